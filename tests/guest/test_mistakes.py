# SPDX-License-Identifier: GPL-2.0
"""An operator's mistakes are refused with a reason, and change no disk."""

import struct

from fixtures import (KEEP_DIRTY, MKFS, SUPERBLOCKS, Slice, add_files,
                      check_files, dirty, has, patch_superblock, refused,
                      scsi_disk, small_cache, untouched)
from harness import Dcd, MiB, mounted, options
from stamps import Stamps, blocks, mixed

CHANGED = "data_check off"


@options(once=True)
def test_arguments_swapped(g):
    def check():
        refused(g, f"{g.cache} {g.data}", "swapped", g.cache.sectors)

    dcd, stamps = dirty(g)
    dcd.remove()
    check()
    g.data.write(1024, b"a file system")
    check()
    g.cache.write(0, bytes(MiB))
    check()


def test_one_device_twice(g):
    number = g.sh(f"stat -Lc %Hr:%Lr {g.data}")
    for alias in g.data, number:
        refused(g, f"{g.data} {alias}", "same|twice|one device")


@options(once=True)
def test_cache_too_small(g):
    cache = small_cache(g, 8 * MiB - 512)
    refused(g, f"{g.data} {cache}", "8 MiB")


@options(once=True)
def test_cache_shrunk(g):
    cache = small_cache(g, 16 * MiB)
    dcd, stamps = dirty(g, g.data, cache)
    dcd.remove()
    cache.resize(16 * MiB - 512)
    refused(g, f"{g.data} {cache}", "shrunk.*restore")
    cache.resize(16 * MiB)
    stamps.check_drained(Dcd(g, cache=cache))


def test_cache_in_use(g):
    one = Slice(g, "one", g.data, 64 * MiB)
    two = Slice(g, "two", g.data, 64 * MiB, 64 * MiB)
    dcd, stamps = dirty(g, one)
    for data in one, two:
        refused(g, f"{data} {g.cache}", "in use", data.sectors)
    dcd.reload(dcd.table(**KEEP_DIRTY))
    for cache in g.cache, Slice(g, "alias", g.cache, g.cache.size):
        refused(g, f"{two} {cache}", "in use", two.sectors)
    stamps.check_drained(dcd, g.data)
    dcd.remove()
    Dcd(g, two)


def test_reload_that_would_strand_dirty_data(g):
    data, other = [Slice(g, f"data{n}", g.data, 64 * MiB, n * 64 * MiB)
                   for n in range(2)]
    dcd, stamps = dirty(g, data)
    with untouched(g.data, g.cache):
        for table in (f"0 {data.sectors} dcd {data} {other}",
                      f"0 {data.sectors} dcd {other} {g.cache}",
                      f"0 8192 dcd {data} {g.cache}"):
            said = g.fails(f"dmsetup reload dcd --table '{table}'")
            assert "drain" in said.lower(), said
    stamps.check_drained(dcd, g.data)


def test_drain_undone_between_load_and_resume(g):
    other = g.add_disk(16 * MiB)
    dcd, stamps = dirty(g)
    dcd.drain()
    g.sh(f"dmsetup reload dcd --table '0 {g.data.sectors} dcd {g.data} "
         f"{other}'; dmsetup message dcd 0 writeback")
    stamps.commit([("w", 8192, 8)])
    for _ in range(2):
        assert "may be dirty" in g.fails("dmsetup resume dcd")
    assert "may be dirty" in g.fails("dmsetup table dcd | dmsetup load dcd")
    dcd.reload(dcd.table())
    stamps.check_drained(dcd)


def test_misaligned_cache(g):
    disk = scsi_disk(g, "physblk_exp=3")
    g.sh(f"addpart {disk} 1 63 20000; addpart {disk} 2 32768 20000")
    refused(g, f"{g.data} {disk}1", "align its partition")
    g.sh(f"dmsetup create dcd --table '0 2048 dcd {g.data} {disk}2'; "
         "dmsetup remove dcd; rmmod scsi_debug")


def test_zoned_device(g):
    g.sh("modprobe null_blk zoned=1 gb=1 zone_size=64")
    refused(g, f"/dev/nullb0 {g.cache}", "zoned")
    refused(g, f"{g.data} /dev/nullb0", "zoned")
    g.sh("rmmod null_blk")


@options(once=True)
def test_newer_format(g):
    version, compat, incompat = 16, 24, 28
    dcd, stamps = dirty(g)
    dcd.remove()
    for copy, field, now in zip(SUPERBLOCKS, (version, incompat), (1, 0)):
        patch_superblock(g.cache, copy, field, 1 << 20)
        refused(g, f"{g.data} {g.cache}", "newer format.*newer dm-dcd")
        patch_superblock(g.cache, copy, field, now)
        patch_superblock(g.cache, copy, compat, 1 << 20)
    stamps.check_drained(Dcd(g))
    assert g.cache.read(compat, 4) == struct.pack("<I", 1 << 20)


@options(once=True)
def test_another_data_disk(g):
    disks = [Slice(g, f"data{n}", g.data, size * MiB, n * 128 * MiB)
             for n, size in enumerate([64, 64, 32, 96])]
    for disk in disks:
        g.sh(f"{MKFS['ext4']} {disk}")
    dcd = Dcd(g, disks[0], **KEEP_DIRTY)
    add_files(g, dcd, "files")
    dcd.remove()
    for disk in disks[1:]:
        refused(g, f"{disk} {g.cache}", "data (disk|device)", disk.sectors)
    refused(g, f"{disks[0]} {g.cache}", "drain", disks[0].sectors // 2)
    check_files(g, Dcd(g, disks[0]), "ext4", "files")


def leave_dirty(g, kind):
    g.sh(f"{MKFS[kind]} {g.data}")
    dcd = Dcd(g, **KEEP_DIRTY)
    with mounted(g, dcd) as path:
        g.sh(f"echo kept >{path}/file")
    assert dcd.status()["dirty_sectors"]
    dcd.remove()


def mount_bare(g, kind):
    leave_dirty(g, kind)
    with mounted(g, g.data):
        pass
    refused(g, f"{g.data} {g.cache}", CHANGED)


def test_ext4_mounted_bare(g):
    mount_bare(g, "ext4")
    dcd = Dcd(g, data_check="off", **KEEP_DIRTY)
    dcd.reload(dcd.table())
    with mounted(g, dcd) as path:
        assert g.sh(f"cat {path}/file") == "kept"


def test_xfs_mounted_bare(g):
    mount_bare(g, "xfs")


@options(once=True)
def test_repaired_bare(g):
    for kind, repair in ("ext4", "e2fsck -fy"), ("xfs", "xfs_repair"):
        g.cache.write(0, bytes(MiB))
        leave_dirty(g, kind)
        g.sh(f"{repair} {g.data}")
        refused(g, f"{g.data} {g.cache}", CHANGED)


@options(once=True)
def test_own_writes_never_look_foreign(g):
    """The disks are copied at any moment of a load on the watched sectors."""
    data, cache = Slice(g, "data", g.data, 8 * MiB), small_cache(g)
    dcd = Dcd(g, data, cache, idle_ms=1)
    copies = []
    with Stamps(g).churn(jobs=1):
        for _ in range(8):
            g.sh("sleep 0.1; dmsetup suspend data; dmsetup suspend cache")
            copies.append((g.data.read(0, 8 * MiB), g.cache.read(0, 8 * MiB)))
            g.sh("dmsetup resume data; dmsetup resume cache")
    for data_copy, cache_copy in copies:
        dcd.remove()
        g.data.write(0, data_copy)
        g.cache.write(0, cache_copy)
        dcd = Dcd(g, data, cache, **KEEP_DIRTY)


def test_drained_cache_attaches_again(g):
    dcd, stamps = dirty(g)
    dcd.drain()
    stamps.commit(mixed(30, span=4096))
    dcd.remove()
    stamps.device = g.data
    stamps.commit(mixed(30, span=4096, seed=2) + blocks(100))
    dcd = stamps.device = Dcd(g)
    has(dcd.status(), state="writeback", dirty_sectors=0)
    stamps.check()
    dcd.remove()
    has(Dcd(g, Slice(g, "other", g.data, MiB, MiB)).status(), dirty_sectors=0)
