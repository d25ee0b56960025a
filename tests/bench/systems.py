# SPDX-License-Identifier: GPL-2.0
"""The systems that are compared, and how each is put over the bed's disks."""

import functools
import subprocess

from .bed import Bed
from harness import Dcd, Device, MiB
from harness.common import script


class Unavailable(Exception):
    """The system cannot run on this kernel."""


class System:
    """The bare data disk."""

    data_offset = 0  # where the system's sector 0 lies on the data disk
    learns = False  # it may measure the disks as it starts

    def attach(self, bed: Bed, block_bytes: int) -> str:
        """Return the device, which must take writes of `block_bytes`."""
        return str(bed.data)

    def detach(self, bed: Bed) -> None:
        bed.guest.tear_down()


class Writecache(System):
    def attach(self, bed: Bed, block_bytes: int) -> str:
        return str(Device(bed.guest, "peer", f"0 {bed.data.sectors} writecache"
                          f" s {bed.data} {bed.cache} {block_bytes} 0"))


@functools.cache
def writeboost_module(kernel: str) -> str | None:
    try:
        return script("build-writeboost", kernel)
    except subprocess.CalledProcessError:
        return None


class Writeboost(System):
    def attach(self, bed: Bed, block_bytes: int) -> str:
        module = writeboost_module(bed.guest.kernel.name)
        if not module:
            raise Unavailable("does not build")
        bed.guest.sh("[ -d /sys/module/dm_writeboost ] || { modprobe -qa "
                     f"crc32c libcrc32c || true; insmod {module}; }}")
        return str(Device(bed.guest, "peer", f"0 {bed.data.sectors} writeboost"
                          f" {bed.data} {bed.cache} 2 writeback_threshold 70"))


class Bcache(System):
    data_offset = 8192

    def attach(self, bed: Bed, block_bytes: int) -> str:
        # It refuses a cache of 512 buckets or fewer.
        buckets = "--bucket 64k" if bed.cache.size <= 64 * MiB else ""
        return bed.guest.sh(f"""
            [ -d /sys/fs/bcache ] || modprobe bcache
            make-bcache --writeback {buckets} -B {bed.data} -C {bed.cache} >&2
            echo {bed.cache} >/sys/fs/bcache/register
            echo {bed.data} >/sys/fs/bcache/register
            until [ -e /sys/block/bcache*/bcache/cache ]; do sleep 0.05; done
            cd /sys/block/bcache*
            echo 0 >bcache/cache/congested_read_threshold_us
            echo 0 >bcache/cache/congested_write_threshold_us
            echo /dev/${{PWD##*/}}""", timeout=60)

    def detach(self, bed: Bed) -> None:
        super().detach(bed)
        bed.guest.sh("""
            for stop in /sys/block/bcache*/bcache /sys/fs/bcache/*-*; do
                echo 1 >$stop/stop
            done
            while set -- /sys/block/vd*/vd*/bcache; [ -e $1 ]; do
                sleep 0.05
            done
            sleep 0.1""", timeout=60)


class DmDcd(System):
    learns = True
    device: Dcd

    def __init__(self, **options: object) -> None:
        self.options = options

    def attach(self, bed: Bed, block_bytes: int = 4096) -> str:
        self.device = Dcd(bed.guest, bed.data, bed.cache,
                          **self.options)  # type: ignore[arg-type]
        return str(self.device)


RIVALS = {"bare": System(), "dm-writecache": Writecache(), "bcache": Bcache(),
          "dm-writeboost": Writeboost()}
