# SPDX-License-Identifier: GPL-2.0
"""The disks of a power-cut test: recorded ones, and slots to recover in."""

import contextlib
import os
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from harness import GiB, Image, MiB, TOP

from .recording import Recording

SLOTS = 16
MODEL = {"kind": "ssd", "jitter_us": 0, "ignore_flush": False}
ERROR_COUNTERS = ("cache_errors", "data_errors", "destage_errors",
                  "checksum_errors")


@dataclass
class Layout:
    data_bytes: int = 4 * MiB
    cache_bytes: int = 8 * MiB
    data_sector: int = 512
    cache_sector: int = 512
    shared: bool = False  # one disk for both
    native_fua: bool = False  # FUA makes no other write durable
    options: dict = field(default_factory=dict)  # for every table line
    linear: bool = False  # dm-linear instead of dcd, to test the checker


@dataclass
class Recovery:
    verdict: str  # ok, refused or unreadable
    status: dict
    content: bytes  # what the target held
    bare: bytes | None  # the data disk after a drain, if there was one

    def faults(self):
        if self.verdict != "ok":
            yield f"the state is {self.verdict}"
        yield from status_faults(self.status)


def parse_status(words):
    return dict(word.split("=", 1) for word in words)


def status_faults(status):
    if status.get("state") == "failed":
        yield "the target has failed"
    for key in ERROR_COUNTERS:
        if int(status.get(key, 0)):
            yield f"{key}={status[key]} with healthy disks"


class RamImage(Image):
    def __init__(self, name, size, sector):
        with open(os.memfd_create(name), "wb") as file:
            file.truncate(size)
            super().__init__(name, f"/proc/self/fd/{file.fileno()}", sector)
        self.path = Path(f"/proc/{os.getpid()}/fd/{self.fd}")


class Stand:
    def __init__(self, g, layout):
        self.g = g
        self.layout = layout
        # The models are large so that a seek within the image is short.
        self.disks = [g.add_disk(16 * GiB, sector=layout.data_sector)]
        if not layout.shared:
            self.disks.append(g.add_disk(16 * GiB, sector=layout.cache_sector))
        self.marks = g.cache
        # Slots are plain files: they are quick, and nothing is recorded there.
        # Each starts with room for what the recoveries read.
        self.pools = {sector: self._add_pool(sector) for sector in
                      sorted({layout.data_sector, layout.cache_sector})}
        self.out = self.pools[layout.data_sector]
        self.places = {"live": (
            (self.disks[0], 0),
            (self.disks[-1], layout.data_bytes if layout.shared else 0))}
        for slot in range(SLOTS):
            at = (SLOTS + slot) * layout.data_bytes + slot * layout.cache_bytes
            self.places[slot] = (
                (self.out, at),
                (self.pools[layout.cache_sector], at + layout.data_bytes))
        if layout.native_fua:
            g.insert_module(g.kernel.build_test_module(
                "dm-fua-twin", TOP / "tests/crash/fua"))
        self._create_slices()
        if not layout.linear:
            g.load_module()

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        """Makes room for another stand in the same test."""
        if not error:
            self.g.tear_down()
            for disk in [*self.disks, *self.pools.values()]:
                self.g.remove_disk(disk)

    def _add_pool(self, sector):
        size = SLOTS * (2 * self.layout.data_bytes + self.layout.cache_bytes)
        return self.g.attach(RamImage(f"pool{sector}", size, sector))

    def _create_slices(self):
        targets = {"live": "fua-twin"} if self.layout.native_fua else {}
        sizes = {"data": self.layout.data_bytes,
                 "cache": self.layout.cache_bytes}
        specs = [f"{role}-{name},,,rw,0 {size // 512} "
                 f"{targets.get(name, 'linear')} {disk} {at // 512}"
                 for name, places in self.places.items()
                 for (role, size), (disk, at) in zip(sizes.items(), places)]
        self.g.sh(f"dmsetup create --concise '{';'.join(specs)}'; "
                  "dmsetup mknodes")

    def table(self, place, **options):
        start = f"0 {self.layout.data_bytes // 512}"
        if self.layout.linear:
            return f"{start} linear /dev/mapper/data-{place} 0"
        extra = os.environ.get("DCD_CRASH_OPTIONS", "").split()
        options = {"shared_disk": "on" if self.layout.shared else "off",
                   **self.layout.options, **options,
                   **dict(zip(extra[::2], extra[1::2]))}
        words = " ".join(f"{key} {value}" for key, value in options.items())
        return (f"{start} dcd /dev/mapper/data-{place} "
                f"/dev/mapper/cache-{place} {2 * len(options)} {words}")

    def _put(self, place, image, patches):
        (data, data_at), (cache, cache_at) = self.places[place]
        view = memoryview(image)
        data.write(data_at, view[:self.layout.data_bytes])
        cache.write(cache_at, view[self.layout.data_bytes:])
        for offset, patch in patches:
            if offset < self.layout.data_bytes:
                data.write(data_at + offset, patch)
            else:
                cache.write(cache_at + offset - self.layout.data_bytes, patch)

    def record(self, image, command, models=({}, {}), unflushed=()):
        """Runs a command on the live disks, which start as `image`, with the
        writes `unflushed` in their caches.

        `models` has settings for the data disk and the cache. A flush must
        take some time, or no mark could show that a promise came before its
        end. Returns the recording and the command's result.
        """
        self._put("live", image, [(w.offset, w.data) for w in unflushed])
        if unflushed:
            # QEMU passes a flush on only if it has seen a write.
            self.g.sh("; ".join(
                f"dd if=/dev/zero of={disk} bs=4k seek=1M count=1 oflag=direct"
                for disk in self.disks))
        disks = [*self.disks, self.marks]
        paths = [self.g.shared / f"{disk.name}.record" for disk in disks]
        with contextlib.ExitStack() as stack:
            for disk, settings in zip(self.disks, models):
                disk.set(**{**MODEL, **settings})
            for disk, path in zip(disks, paths):
                path.write_bytes(b"")
                disk.set(record=path)
                stack.callback(disk.set, record=None)
            result = self.g.run(command, check=False)
        recorded = [(path, start, disk.sector) for path, start, disk in
                    zip(paths, (0, self.layout.data_bytes), self.disks)]
        return Recording(image, unflushed, self.layout.data_bytes, recorded,
                         paths[-1]), result

    def content(self, slot):
        size = self.layout.data_bytes
        return self.out.read(slot * size, size)

    def recover(self, states, command=""):
        """Recovers up to SLOTS (image, patches, whether to drain).

        `command` stands in for reading every sector: see recover.c.
        """
        args, drains = [], []
        for slot, (image, patches, drain) in enumerate(states):
            self._put(slot, image, patches)
            drains.append(drain)
            args += ["drain" if drain and not self.layout.linear else "keep",
                     self.table(slot)]
        lines = self.g.sh(shlex.join(
            ["crash-recover", str(self.out), command, *args])).splitlines()
        assert len(lines) == len(drains), lines
        return [Recovery(verdict, parse_status(words), self.content(slot),
                         self.out.read(self.places[slot][0][1],
                                       self.layout.data_bytes)
                         if drains[slot] else None)
                for slot, (verdict, *words)
                in enumerate(map(str.split, lines))]

    def recover_cuts(self, recording, cuts, drain, command=""):
        """Yields (cut, recovery); drain() says whether to drain too."""
        for first in range(0, len(cuts), SLOTS):
            batch = cuts[first:first + SLOTS]
            yield from zip(batch, self.recover(
                ((*recording.parts(cut), drain()) for cut in batch),
                command))
