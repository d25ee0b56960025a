# SPDX-License-Identifier: GPL-2.0
"""The test bed: one guest with two disks, laid out afresh for each figure."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterator

from harness import Disk, GiB, Guest, MiB, Model
from harness.common import make, new_log_dir
from harness.kernel import Kernel

DISK_BYTES = 16 * GiB
DATA_BYTES = 15 * GiB
LABEL_BYTES = 4 * MiB  # every system keeps its superblock within this


@dataclass(frozen=True)
class Layout:
    """The cache is on a second disk, or behind the data if `shared`."""
    shared: bool = False
    data_kind: str = "rotating"
    cache_kind: str = "rotating"
    cache_bytes: int = GiB
    cache_offset: int = 0
    geometry: dict[str, float] = field(default_factory=dict)  # the cache's
    large: bool = False  # the cache disk is an image file of just that size


@dataclass(frozen=True)
class Partition:
    disk: Disk
    number: int
    offset: int
    size: int

    def __str__(self) -> str:
        return f"{self.disk}{self.number}"

    @property
    def sectors(self) -> int:
        return self.size // 512

    def add_command(self) -> str:
        """The kernel is told of it directly: no table is written."""
        return (f"addpart {self.disk} {self.number} {self.offset // 512} "
                f"{self.sectors}; "
                f"ln -sf $(readlink {self.disk}){self.number} {self}")


class Bed:
    """With `real` disks there is no model, and nothing is ever untimed."""

    data: Partition
    cache: Partition
    layout: Layout

    def __init__(self, kernel: Kernel, cpus: int = 1,
                 real: list[Disk] | None = None) -> None:
        make("rig", "build/bench/load")
        self.real = bool(real)
        self.stretch = 1.0  # of every time limit
        self.seed = 1
        self._disks: list[Disk] = real or [Model("a", DISK_BYTES),
                                           Model("b", DISK_BYTES)]
        self.guest = Guest(kernel, new_log_dir("bench") / "console.log", cpus,
                           disks=self._disks)
        self._on = False
        self._partitions: list[Partition] = []

    def close(self) -> None:
        self.guest.close()

    def _cache_disk(self, layout: Layout) -> Disk:
        if not layout.large:
            return self._disks[0 if layout.shared else 1]
        image = Path(self.guest.shared, "large.img")
        disk = self.guest.attach(Model("large", layout.cache_bytes,
                                       file=image))
        image.unlink()
        return disk

    def _partition(self) -> None:
        wanted = [self.data, self.cache]
        if self._partitions != wanted:
            self.guest.sh("\n".join(
                [f"delpart {old.disk} {old.number}" for old in self._partitions
                 if old.disk in self.guest.disks]
                + [new.add_command() for new in wanted]))
            self._partitions = wanted

    def lay_out(self, layout: Layout) -> None:
        """Empty disks, with no delays until timed() is called."""
        for disk in list(self.guest.disks):
            if disk not in self._disks:
                self.guest.remove_disk(disk)
            elif isinstance(disk, Model):
                disk.reset()
        if not self._on:
            self.guest.boot()
            self._on = True
            # The kernel has read their partition tables.
            for disk in self._disks if self.real else []:
                self.guest.sh(f"wipefs -af {disk}; blockdev --rereadpt {disk}")
        self.layout = layout
        first, second = self._disks[0], self._cache_disk(layout)
        cache_bytes = min(layout.cache_bytes, second.size // MiB * MiB)
        room = first.size - (cache_bytes if layout.shared else 0)
        self.data = Partition(first, 1, 0, min(DATA_BYTES, room // MiB * MiB))
        self.cache = Partition(
            second, 2, self.data.size if layout.shared
            else layout.cache_offset, cache_bytes)
        self._partition()
        if self.real:
            for part in self.data, self.cache:
                self.guest.sh(f"dd if=/dev/zero of={part} bs={LABEL_BYTES} "
                              "count=1 oflag=direct conv=fsync")

    def timed(self, on: bool = True) -> None:
        """Turn the models' delays on or off."""
        for disk, kind in ((self.cache.disk, self.layout.cache_kind),
                           (self.data.disk, self.layout.data_kind)):
            if isinstance(disk, Model):
                disk.set(kind=kind if on else "nodelay")
        if on and isinstance(self.cache.disk, Model):
            self.cache.disk.set(**self.layout.geometry)

    @contextlib.contextmanager
    def untimed(self) -> Iterator[None]:
        self.timed(False)
        yield
        self.timed()

    def power_cut(self) -> None:
        self.guest.power_cut(self.seed)
        self._partitions = []
        self._partition()

    def abandon(self) -> None:
        """After a failure: the next figure gets a new boot."""
        self.guest.power_cut(boot=False)
        self._on = False
        self._partitions = []

    def count(self, counter: str, disk: Disk | None = None) -> int:
        """One of QEMU's counters, such as wr_bytes, for one disk or all."""
        return sum(entry["stats"][counter]
                   for entry in self.guest.qemu.qmp("query-blockstats")
                   if not disk or entry["node-name"] == f"node-{disk.name}")
