# SPDX-License-Identifier: GPL-2.0
"""What the block layer and the rest of the kernel expect of a target."""

import contextlib
import re

from fixtures import (KEEP_DIRTY, Slice, changes, dirty, has, refused,
                      scsi_disk, untouched)
from harness import Dcd, Device, MiB, Skip, options
from stamps import Stamps, blocks


@contextlib.contextmanager
def read_only(g, disk):
    g.sh(f"blockdev --setro {disk}")
    try:
        with untouched(disk):
            yield
    finally:
        g.sh(f"blockdev --setrw {disk}")


def test_read_only_disks_are_not_written(g):
    for disk in g.data, g.cache:
        dcd, stamps = dirty(g)
        with read_only(g, disk):
            assert not any(stamps.attempt([("w", 0, 8), ("w", 0, 256),
                                           ("d", 8192, 8)]))
            dcd.message("drain")
            g.sh("sleep 1; dmsetup suspend dcd; dmsetup resume dcd")
            stamps.check()
            dcd.remove()
            refused(g, f"{g.data} {g.cache}", "read-only")
        dcd = Dcd(g)
        stamps.check_drained(dcd)
        has(dcd.status(), data_errors=0, cache_errors=0)
        dcd.remove()


@options(once=True)
def test_read_only_cache_is_not_reloaded_writable(g):
    dcd, stamps = dirty(g)
    table = dcd.table()
    dcd.remove()
    with read_only(g, g.cache):
        g.sh(f"dmsetup create dcd --readonly --table '{table}'")
        assert "is read-only" in g.fails(f"dmsetup load dcd --table '{table}'")
        stamps.check()

    # If the resume fails, the device must still know that the cache is dirty.
    g.cache.bad(0, g.cache.sectors, "w")
    g.fails(f"dmsetup load dcd --table '{table}' && dmsetup resume dcd")
    blank = f"0 {dcd.sectors} dcd {g.data} {g.add_disk(8 * MiB)}"
    assert "another cache" in g.fails(f"dmsetup load dcd --table '{blank}'")
    g.cache.heal()
    dcd.reload(table)
    stamps.check_drained(dcd)


@options(once=True)
def test_command_that_the_disk_rejects_fails_no_flush(g):
    """The SCSI driver finds out about WRITE SAME by trying it."""
    limit = "/sys/block/sda/queue/write_zeroes_max_bytes"
    for zeroed in "8M", "0":
        disk = scsi_disk(g, "write_same_length=8")
        g.sh(f"""cd /sys/block/sda/device/scsi_disk/*
            echo writesame >zeroing_mode; echo 4096 >max_write_same_blocks
            [ $(cat {limit}) != 0 ]""")
        dcd = Dcd(g, disk, sectors=65536)
        Stamps(g).do([("w", 30000, 256)])
        g.sh(f"blkdiscard -z -o {zeroed} -l 1M {dcd}; sync {dcd}; "
             f"[ $(cat {limit}) = 0 ]")
        has(dcd.status(), data_errors=0, lost_write_errors=0)
        dcd.remove()
        g.sh("rmmod scsi_debug")


def test_misaligned_write_fails_alone(g):
    """Linux 6.18 and later leave it to the disk's driver to refuse this."""
    dcd, stamps = dirty(g)
    stamps.do([("w", 30000, 256)])
    g.sh(f"direct-io {dcd} misaligned 40000 256")
    stamps.commit([("u", 50000, 256)])
    has(dcd.status(), state="writeback", data_errors=0)


def test_nowait(g):
    dcd = Dcd(g, keep_recent="off", **KEEP_DIRTY)
    linear = Slice(g, "linear", g.add_disk(MiB), MiB)
    if g.run(f"direct-io {linear} nowait 0 8", check=False).status:
        raise Skip("this kernel has no RWF_NOWAIT for block devices")
    # To the log, past it, and past it over logged data.
    for sector, sectors in (8192, 8), (20000, 256), (8000, 256):
        g.sh(f"direct-io {dcd} nowait {sector} {sectors}")
    has(dcd.status(), logged_writes=1, bypassed_writes=2, dirty_sectors=0)


def test_requests_keep_their_cgroup(g):
    """io.stat is fed by the same association as io.max, and needs no clock."""
    def transferred():
        line = re.search(f"^{number} (.*)", g.sh("cat /mnt/cg/job/io.stat"),
                         re.MULTILINE)
        return {key: int(value) for key, value in
                re.findall(r"(\w+)=(\d+)", line[1] if line else "")}

    def in_group(command):
        g.sh(f"echo $$ >/mnt/cg/job/cgroup.procs; {command}")

    dcd = Dcd(g, keep_recent="off", **KEEP_DIRTY)
    Stamps(g).commit(blocks(16, stride=512))
    g.sh("mkdir /mnt/cg; mount -t cgroup2 none /mnt/cg; mkdir /mnt/cg/job; "
         "echo +io >/mnt/cg/cgroup.subtree_control")
    try:
        in_group(f"dd if={dcd} of=/dev/null bs=256k skip=16 count=16 "
                 "iflag=direct")
        in_group(f"dd if=/dev/zero of={dcd} bs=256k seek=16 count=16 "
                 "oflag=direct")
        number = g.sh(f"stat -Lc %Hr:%Lr {g.data}")
        has(transferred(), rbytes=4 * MiB - 16 * 4096, wbytes=4 * MiB)
        number = g.sh(f"stat -Lc %Hr:%Lr {g.cache}")
        has(transferred(), rbytes=16 * 4096)
    finally:
        g.sh("rmdir /mnt/cg/job; echo -io >/mnt/cg/cgroup.subtree_control")


@options(kernels=("6.1", "6.12", "backports"))
def test_hibernation_is_refused(g):
    """Opening /dev/snapshot is the first step of a hibernation."""
    dcd = Dcd(g)
    assert "cannot hibernate" in g.fails("exec 3</dev/snapshot")
    assert "cannot hibernate" in g.fails("echo disk >/sys/power/state")
    dcd.remove()
    assert "about to hibernate" in g.fails(
        f"exec 3</dev/snapshot; dmsetup create dcd --table '{dcd.table()}'")
    Dcd(g)


def test_device_above_that_drops_flushes(g):
    """It was set up while the disks below it had no write cache."""
    data, cache = g.add_disk(16 * MiB), g.add_disk(8 * MiB)
    g.sh(f"for disk in {data} {cache}; do echo write through "
         ">/sys/class/block/$(basename $(realpath $disk))/cache_type; done")
    g.load_module()
    lower = Slice(g, "lower", data, data.size)
    upper = Device(g, "upper", f"0 {lower.sectors} linear {lower} 0")
    assert g.sh(f"cat /sys/dev/block/$(stat -Lc %Hr:%Lr {upper})"
                "/queue/write_cache") == "write through"
    g.sh(f"dcdctl format {cache}; dcdctl attach lower {cache}")
    for _ in range(2):
        stamps = Stamps(g, upper)
        with changes(cache.stats) as moved:
            stamps.do(blocks(8))
        # Each has reached the cache by itself, before it was acknowledged.
        assert moved["writes"] >= 8, moved
        assert "sync_writes=on" in lower.dmsetup("status")
        lower.reload(lower.dmsetup("table"))
