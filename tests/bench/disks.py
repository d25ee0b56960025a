# SPDX-License-Identifier: GPL-2.0
"""The modelled drives, and the shell commands that lay out data and cache.

The commands leave the two devices in $DATA and $CACHE.
"""

import random
import re
from dataclasses import dataclass, field

from harness import Disk, GiB, KiB, MiB, TOP

Settings = dict[str, int]

CONTROL = "/sys/module/modeldisk/parameters/control"
DISK_BYTES = 4 * 10**12 // MiB * MiB
LABEL_BYTES = 4 * MiB  # every system keeps its superblock within this
# Two drives of one model never turn at exactly the same speed.
SPEED_TOLERANCE = 0.0005
RAID5_LETTERS = "acde"


def rotating(rpm: float = 7200, **changes: int) -> Settings:
    return {"size_bytes": DISK_BYTES, "turn_ns": round(60e9 / rpm),
            "track_bytes": 1536 * KiB, "zones": 1, "skew_us": 1000,
            "write_cache": 1, **changes}


def read_profiles() -> dict[str, Settings]:
    """The macros of the model's header, as the fields that each sets."""
    text = (TOP / "tests/model/profiles.h").read_text().replace("\\\n", "")
    macros: dict[str, Settings] = {}
    for name, body in re.findall(r"#define (\w+) (.+)", text):
        macros[name] = {}
        for item in body.split(","):
            key, _, value = item.strip(". \t").partition(" = ")
            macros[name] |= {key: int(value)} if value else macros[key]
    return macros


MACROS = read_profiles()
# A drive uses its media cache only while its write cache is off.
PROFILES = {
    name.removeprefix("PROFILE_").lower().replace("_", "-"):
    rotating(write_cache=int("media_cache_ns" not in fields), **fields)
    for name, fields in MACROS.items() if name.startswith("PROFILE_")}
SATA = rotating(**MACROS["SATA_COSTS"])
SSD = {"size_bytes": 64 * GiB, "read_ns": 90_000, "write_ns": 40_000,
       "flush_ns": 1_000_000, "mb_per_s": 500, "write_cache": 1}
NVME = {"size_bytes": 64 * GiB, "read_ns": 90_000, "write_ns": 10_000,
        "mb_per_s": 2000}
# For rows that measure only RAM and CPU time.
INSTANT = {"size_bytes": DISK_BYTES, "mb_per_s": 10**9, "write_cache": 1}


@dataclass(frozen=True)
class Layout:
    """With `shared`, the cache lies just before the data on the data drive.
    With `raid1`, two such drives are mirrored, partition by partition.
    With `mirrored` too, only the data is, and the second cache is $MIRROR.
    With `raid5`, the data lies on an array of four drives, and with `journal`
    too, the cache is that array's write journal."""
    data_drive: Settings = field(default_factory=rotating)
    cache_drive: Settings = field(default_factory=rotating)
    data_bytes: int = 15 * GiB
    cache_bytes: int = GiB
    cache_offset: int = 0
    shared: bool = False
    raid1: bool = False
    mirrored: bool = False
    raid5: bool = False
    journal: bool = False
    scheduler: str = "none"
    more_drives: str = ""  # the letters of further data drives

    def drives(self) -> dict[str, Settings]:
        """By the letter in the name of the device."""
        more = RAID5_LETTERS if self.raid5 else self.more_drives
        return {"a": self.data_drive, "b": self.cache_drive,
                **dict.fromkeys(more, self.data_drive)}

    def arrays(self) -> list[int]:
        """The numbers of the partitions that md mirrors."""
        return [] if not self.raid1 else [2] if self.mirrored else [1, 2]


def control(verb: str, letter: str, settings: Settings = {}) -> str:
    """A command for the driver of the modelled disks."""
    words = "".join(f" {key}={value}" for key, value in settings.items())
    return f"echo '{verb} {letter}{words}' >{CONTROL}"


def add_partition(disk: str, number: int, offset: int, size: int) -> str:
    """The kernel is told of it directly: no table is written."""
    return f"addpart {disk} {number} {offset // 512} {size // 512}"


def partition(layout: Layout, first: str, second: str) -> list[str]:
    cache_disk = first if layout.shared else second
    data_offset = layout.cache_bytes if layout.shared else 0
    return [add_partition(cache_disk, 1, layout.cache_offset,
                          layout.cache_bytes),
            add_partition(first, 2, data_offset, layout.data_bytes),
            f"CACHE={cache_disk}1 DATA={first}2"]


def make_raid5(layout: Layout) -> list[str]:
    members = " ".join(f"/dev/model{letter}" for letter in RAID5_LETTERS)
    member_kib = layout.data_bytes // (len(RAID5_LETTERS) - 1) // KiB
    return [add_partition("/dev/modelb", 1, 0, layout.cache_bytes),
            "CACHE=/dev/modelb1 DATA=/dev/md5",
            "mdadm --create $DATA --quiet --run --level=5 --chunk=512 "
            f"--raid-devices={len(RAID5_LETTERS)} --assume-clean "
            f"--bitmap=none --size={member_kib} {members}"
            + " --write-journal $CACHE" * layout.journal]


class ModelledDisks:
    """New drives for each run, each with a phase and a speed of its own."""

    modelled = True

    def set_up(self, layout: Layout, seed: int) -> list[str]:
        dice = random.Random(seed)
        commands = []
        for letter, drive in layout.drives().items():
            settings = {**drive, "seed": dice.getrandbits(32)}
            if turn_ns := drive.get("turn_ns"):
                settings["phase_ns"] = dice.randrange(turn_ns)
                settings["turn_ns"] += round(
                    turn_ns * dice.uniform(-1, 1) * SPEED_TOLERANCE)
            commands.append(control("add", letter, settings))
            if layout.scheduler != "none":
                commands.append(f"echo {layout.scheduler} "
                                f">/sys/block/model{letter}/queue/scheduler")
        if layout.raid5:
            return commands + make_raid5(layout)
        commands += partition(layout, "/dev/modela", "/dev/modelb")
        if layout.raid1:
            commands += partition(layout, "/dev/modelb", "/dev/modela")
            commands += [
                f"mdadm --create /dev/md{n} --quiet --run --level=1 "
                "--raid-devices=2 --assume-clean --metadata=1.2 "
                f"--data-offset=1M /dev/modela{n} /dev/modelb{n}"
                for n in layout.arrays()]
            commands.append(
                "CACHE=/dev/modela1 MIRROR=/dev/modelb1 DATA=/dev/md2"
                if layout.mirrored else "CACHE=/dev/md1 DATA=/dev/md2")
        return commands

    def tear_down(self, layout: Layout) -> list[str]:
        arrays = [5] if layout.raid5 else layout.arrays()
        return [*(f"mdadm --quiet --stop /dev/md{n}" for n in arrays),
                *(control("remove", letter) for letter in layout.drives())]


class RealDisks:
    """One or two of the host's devices. A layout gives only the sizes."""

    modelled = False

    def __init__(self, disks: list[Disk]) -> None:
        self.disks = disks

    def set_up(self, layout: Layout, seed: int) -> list[str]:
        first, second = self.disks[0], self.disks[-1]
        shared = first is second
        cache_bytes = min(layout.cache_bytes,
                          second.size // (2 if shared else 1) // MiB * MiB)
        room = (first.size - cache_bytes * shared) // MiB * MiB
        fitted = Layout(data_bytes=min(layout.data_bytes, room),
                        cache_bytes=cache_bytes, shared=shared)
        return [
            f"A=$(readlink -f {first}) B=$(readlink -f {second})",
            # This also removes the partitions of the previous run.
            *(f"wipefs -afq {disk}; blockdev --rereadpt {disk}"
              for disk in self.disks),
            *partition(fitted, "${A}", "${B}"),
            *(f"dd if=/dev/zero of={device} bs={LABEL_BYTES} count=1 "
              "conv=fsync" for device in ("$DATA", "$CACHE"))]

    def tear_down(self, layout: Layout) -> list[str]:
        return []
