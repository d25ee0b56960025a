# SPDX-License-Identifier: GPL-2.0
"""The systems that are compared, and how each is put over $DATA and $CACHE."""

import functools
import subprocess
from pathlib import Path

from harness import KiB, MiB
from harness.common import script as run_script

from .disks import Layout, control
from .script import Script

DCD = "dm-dcd"
BARE = "bare"
PROBE = "dcdctl probe"
IDEAL = "ideal placer"
SECTORS = "$(blockdev --getsz $DATA)"


class Unavailable(Exception):
    """The system cannot run on this kernel."""


def create_device(script: Script, name: str, table: str) -> None:
    script.sh(f'dmsetup create {name} --table "{table}"',
              f"dmsetup mknodes {name}")


def wait_until(condition: str) -> str:
    return f"until {condition}; do usleep 50000; done"


class System:
    """The bare data disk."""

    data_offset = 0  # where the system's sector 0 lies on the data disk
    mount_options = ""

    def prepare_ext4(self, script: Script) -> str:
        """Return further options for mkfs.ext4."""
        return ""

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        """Set $DEVICE, which must take writes of `block_bytes`."""
        script.sh("DEVICE=$DATA")

    def hold(self, script: Script) -> None:
        """Keep dirty data in the cache for as long as there is room."""

    def release(self, script: Script) -> None:
        """Undo `hold`."""
        raise NotImplementedError

    def drain(self, script: Script) -> None:
        """Write all dirty data to the data disk, and wait for that."""
        raise NotImplementedError


class Probe(System):
    """No system, but what `dcdctl probe` predicts for dm-dcd."""


class ExternalJournal(System):
    """ext4 on the bare data disk, with its journal on the cache disk."""

    JOURNAL_BLOCKS = 256 * MiB // 4096

    def __init__(self, data_mode: str) -> None:
        self.mount_options = f"journal_path=$CACHE,data={data_mode}"

    def prepare_ext4(self, script: Script) -> str:
        script.sh("mkfs.ext4 -qF -O journal_dev -b 4096 $CACHE "
                  f"{self.JOURNAL_BLOCKS}")
        return "-J device=$CACHE"


class MdJournal(System):
    """md's RAID5 with the cache as its write-back journal."""

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        script.sh("echo write-back >/sys/block/${DATA##*/}/md/journal_mode",
                  "DEVICE=$DATA")


class Mapped(System):
    """A device-mapper target. Its device is called `top`."""

    def create(self, script: Script, target: str) -> None:
        script.sh(f'TABLE="0 {SECTORS} {target}" DEVICE=/dev/mapper/top')
        create_device(script, "top", "$TABLE")
        script.at_end("dmsetup remove top")

    def message(self, script: Script, text: str) -> None:
        script.sh(f"dmsetup message top 0 {text}")


class Writecache(Mapped):
    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        script.bed.load_modules("dm-writecache")
        self.create(script, f"writecache s $DATA $CACHE {block_bytes} 0")

    def drain(self, script: Script) -> None:
        self.message(script, "flush")


class DmCache(Mapped):
    """In writeback mode, with the chunk size and the policy that LVM uses."""

    METADATA_SECTORS = 8 * MiB // 512
    CHUNK_SECTORS = 64 * KiB // 512

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        script.bed.load_modules("dm-cache-smq")
        start = self.METADATA_SECTORS
        create_device(script, "metadata", f"0 {start} linear $CACHE 0")
        create_device(script, "chunks", f"0 $(($(blockdev --getsz $CACHE) - "
                      f"{start})) linear $CACHE {start}")
        script.at_end("dmsetup remove metadata chunks")
        self.create(script, "cache /dev/mapper/metadata /dev/mapper/chunks "
                    f"$DATA {self.CHUNK_SECTORS} 2 metadata2 writeback smq 0")


@functools.cache
def writeboost_module(kernel: str) -> Path | None:
    try:
        return Path(run_script("build-writeboost", kernel))
    except subprocess.CalledProcessError:
        return None


class Writeboost(Mapped):
    """With its default threshold of 0 it writes back only when it is full."""

    def __init__(self, threshold: int) -> None:
        self.threshold = threshold

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        module = writeboost_module(script.bed.guest.kernel.name)
        if not module:
            raise Unavailable("does not build")
        script.bed.load_modules("crc32c", "libcrc32c", module)
        self.create(script, "writeboost $DATA $CACHE 2 writeback_threshold "
                    f"{self.threshold}")

    def hold(self, script: Script) -> None:
        self.message(script, "writeback_threshold 0")

    def drain(self, script: Script) -> None:
        self.message(script, "drop_caches")


class Bcache(System):
    data_offset = 8192

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        script.bed.load_modules("bcache")
        script.bed.copy_programs("make-bcache")
        # It refuses a cache of 512 buckets or fewer.
        buckets = "--bucket 64k" if layout.cache_bytes <= 256 * MiB else ""
        script.sh(
            f"make-bcache --writeback {buckets} -B $DATA -C $CACHE >&2",
            "echo $CACHE >/sys/fs/bcache/register",
            "echo $DATA >/sys/fs/bcache/register",
            wait_until("[ -e /sys/block/bcache*/bcache/cache ]"),
            "cd /sys/block/bcache*",
            "DEVICE=/dev/${PWD##*/} BCACHE=$PWD/bcache",
            "cd /",
            "echo 0 >$BCACHE/cache/congested_read_threshold_us",
            "echo 0 >$BCACHE/cache/congested_write_threshold_us")
        script.at_end(
            "echo 1 >$BCACHE/cache/stop",
            "echo 1 >$BCACHE/stop || true",
            *(wait_until(f"[ ! -e /sys/class/block/${{{name}##*/}}/bcache ]")
              for name in ("DATA", "CACHE")),
            # It closes the disks a little after it has left sysfs.
            "usleep 100000")

    def hold(self, script: Script) -> None:
        script.sh("echo 0 >$BCACHE/writeback_running")

    def drain(self, script: Script) -> None:
        script.sh("echo 0 >$BCACHE/writeback_percent",
                  "echo 0 >$BCACHE/writeback_delay",
                  "echo 1 >$BCACHE/writeback_running",
                  wait_until("read left <$BCACHE/dirty_data; "
                             "[ $left = 0.0k ]"))


class DmDcd(Mapped):
    STATUS = "dmsetup status --noflush top"

    def __init__(self, **options: object) -> None:
        self.options = options

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        script.bed.load_modules(script.bed.guest.kernel.module)
        words = [str(word) for pair in self.options.items() for word in pair]
        words += ["mirror", "$MIRROR"] * layout.mirrored
        self.create(script, " ".join(
            ["dcd $DATA $CACHE", *([str(len(words)), *words] * bool(words))]))
        script.at_end(f"echo status $({self.STATUS})")

    def hold(self, script: Script) -> None:
        self.message(script, "set background_destage off")

    def release(self, script: Script) -> None:
        self.message(script, "set background_destage on")

    def drain(self, script: Script) -> None:
        # The count of events is read first, so that none can be missed.
        count_events = "events=$(dmsetup info -c --noheadings -o events top)"
        self.message(script, "drain")
        script.sh(f"until {count_events}; {self.STATUS} | "
                  "grep -q state=drained; do "
                  "dmsetup wait --noflush top $events; done")


class IdealPlacer(DmDcd):
    """dm-dcd as if each record lay just where the cache's head is anyway."""

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.options["placement"] = "off"

    def attach(self, script: Script, layout: Layout, block_bytes: int) -> None:
        script.sh(control("set", "b", {"ideal_placer": 1}))
        super().attach(script, layout, block_bytes)


# Those that take every small write into their cache, and can be drained.
WRITE_CACHES: dict[str, System] = {
    "dm-writecache": Writecache(),
    "bcache": Bcache(),
    "dm-writeboost 70": Writeboost(70),
}
PEERS: dict[str, System] = {
    **WRITE_CACHES,
    "dm-writeboost": Writeboost(0),
    "dm-cache": DmCache(),
}
READ_CACHES = {name: PEERS[name] for name in ("bcache", "dm-cache")}
EXT4_PEERS: dict[str, System] = {
    "ext4 journal": ExternalJournal("ordered"),
    "ext4 data=journal": ExternalJournal("journal"),
}
RAID5_PEERS: dict[str, System] = {"md journal": MdJournal()}
