# SPDX-License-Identifier: GPL-2.0
"""The target among other disks and layers."""

import itertools
import random

from fixtures import (KEEP_DIRTY, MKFS, VERIFY, Slice, add_files, advances,
                      check_files, dirty, has, refused, replay, small_cache)
from harness import Dcd, GiB, MiB, options
from stamps import Stamps, blocks, mixed


def test_sector_size_pairings(g):
    def activate():
        for n, (data, cache) in enumerate(pairs):
            yield Dcd(g, Slice(g, f"data{n}", data, 16 * MiB, n * 16 * MiB),
                      Slice(g, f"cache{n}", cache, 8 * MiB, n * 8 * MiB),
                      name=f"dcd{n}", **KEEP_DIRTY), data.sector

    pairs = list(itertools.product(
        [g.data, g.add_disk(64 * MiB, sector=4096)],
        [g.cache, g.add_disk(64 * MiB, sector=4096)]))
    volumes = []
    for dcd, sector in activate():
        assert g.sh(f"blockdev --getss --getpbsz {dcd}").split() == [
            str(sector)] * 2
        volumes.append(Stamps(g, dcd))
        volumes[-1].commit(mixed(150, span=4096, unit=sector // 512,
                                 letters="wwwwwwwwudz"))
    g.power_cut(seed=2)
    for stamps, (dcd, _) in zip(volumes, activate()):
        assert dcd.status()["dirty_sectors"]
        stamps.check()
        dcd.drain()
        dcd.remove()
        stamps.device = dcd.data
        stamps.check()


@options(once=True)
def test_xfs_keeps_its_sector_size(g):
    g.sh(f"{MKFS['xfs']} -s size=512 {g.data}")
    dcd = Dcd(g, cache=g.add_disk(64 * MiB, sector=4096), keep_recent="off")
    add_files(g, dcd, "files")
    check_files(g, dcd, "xfs", "files")


@options(once=True)
def test_dirty_log_needs_its_sector_size(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    Stamps(g).commit([("w", 8193, 1)])
    dcd.remove()
    refused(g, f"{g.add_disk(GiB, sector=4096)} {g.cache}", "sector|block")


@options(once=True)
def test_data_disk_over_2_tib(g):
    data = g.add_disk(20 << 40)
    dcd = Dcd(g, data, **KEEP_DIRTY)
    stamps = Stamps(g)
    for first in 0, (1 << 32) - 512, (1 << 35) - 512, data.sectors - 1024:
        stamps.commit(mixed(40, first, 1024, letters="wwwwwdz"))
    stamps.commit([("w", data.sectors - 1, 1)])
    replay(dcd, **KEEP_DIRTY)
    stamps.check_drained(dcd)


def test_odd_sized_data_disk(g):
    dcd = Dcd(g, sectors=101, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit([("w", 90, 11)])
    replay(dcd)
    stamps.check([(0, 101)])
    dcd.drain()
    assert not stamps.missing_from(g.data)
    assert g.data.read(101 * 512, 4096) == bytes(4096)


def test_table_swaps_under_fio_verify(g):
    cache = small_cache(g)
    dcd = Dcd(g, cache=cache)
    linear = f"0 {dcd.sectors} linear {g.data} 0"
    dcd.reload(linear)
    stamps = Stamps(g)
    fio = g.start(f"fio --name=job --filename={dcd} --direct=1 --offset=64M "
                  "--size=24M " + " ".join(f"--{key}={value}"
                                           for key, value in VERIFY.items()))
    with stamps.churn(jobs=1):
        for swaps in itertools.count():
            if swaps >= 3 and fio.poll():
                break
            for table in dcd.table(**KEEP_DIRTY), dcd.table(bypass_kb=16):
                dcd.reload(table)
                advances(dcd, "logged_writes", 30)
            dcd.drain()
            dcd.reload(linear)
    fio.wait()
    assert not stamps.missing_from(g.data)


def test_data_disk_grows_while_dirty(g):
    data = Slice(g, "data", g.data, 8 * MiB)
    dcd, stamps = dirty(g, data)
    data.resize(16 * MiB)
    dcd.sectors = data.sectors
    dcd.reload(dcd.table(**KEEP_DIRTY))
    stamps.commit(blocks(10, data.sectors - 152))
    dcd.remove()
    data.resize(32 * MiB)
    dcd = Dcd(g, data, **KEEP_DIRTY)
    stamps.commit(blocks(10, data.sectors - 152))
    has(dcd.status(), dirty_sectors=960)
    stamps.check_drained(dcd, g.data)


def test_two_targets_in_one_table(g):
    halves = [(Slice(g, f"data{n}", g.data, 4 * MiB, n * 4 * MiB),
               Slice(g, f"cache{n}", g.cache, 8 * MiB, n * 8 * MiB))
              for n in range(2)]
    table = "\n".join(f"{n * 8192} 8192 dcd {data} {cache}"
                      for n, (data, cache) in enumerate(halves))
    dcd = Dcd(g, *halves[0])
    dcd.reload(table)
    stamps = Stamps(g)
    stamps.commit(mixed(200, letters="wwwwwudz") + [("w", 8190, 4)])
    dcd.reload(table)
    stamps.check()


@options(once=True)
def test_raid5_as_the_data_disk(g):
    members = " ".join(str(Slice(g, f"member{n}", g.data, 32 * MiB,
                                 n * 32 * MiB)) for n in range(3))
    g.sh("modprobe raid456; MDADM_NO_UDEV=1 mdadm -q --create /dev/md0 --run "
         f"--level=5 --chunk=64 --assume-clean --raid-devices=3 {members}")
    dcd = Dcd(g, "/dev/md0", small_cache(g))
    limits = "blockdev --getiomin --getioopt"
    assert g.sh(f"{limits} {dcd}") == g.sh(f"{limits} /dev/md0")
    stamps = Stamps(g)
    with stamps.churn():
        advances(dcd, "checkpoints", 2)
        dcd.reload(dcd.table())
    dcd.drain()
    dcd.remove()
    stamps.device = "/dev/md0"
    stamps.check()


@options(once=True)
def test_lvm_on_top(g):
    def lvm(device, *commands):
        config = (f'devices {{ filter = [ "a|^{device}$|", "r|.*|" ] '
                  "obtain_device_list_from_udev = 0 } "
                  "activation { udev_sync = 0 udev_rules = 0 }")
        g.sh("export LVM_SYSTEM_DIR=$PWD; cat >lvm.conf; "
             + "; ".join(commands), stdin=config)

    volume = "/dev/mapper/group-volume"
    dcd = Dcd(g, **KEEP_DIRTY)
    lvm(dcd, f"vgcreate group {dcd}", "lvcreate -y -L 64M -n volume group")
    g.sh(f"{MKFS['ext4']} {volume}")
    add_files(g, volume, "files")
    lvm(dcd, "vgchange -an group")
    assert dcd.drain()["destaged_sectors"]
    dcd.remove()
    lvm(g.sh(f"realpath {g.data}"), "vgchange -ay group")
    check_files(g, volume, "ext4", "files")


@options(once=True, memory_mb=192)
def test_swapping_under_memory_pressure(g):
    """Memory can only be freed by writing through the log."""
    dcd = Dcd(g, cache=small_cache(g), sequential_kb="off", bypass_kb=1024)
    swap = Slice(g, "swap", dcd, 256 * MiB)
    (g.shared / "chunk").write_bytes(random.Random(1).randbytes(MiB))
    # Ballast that cannot be swapped leaves too little for the files. The debug
    # kernel needs more to work in, because it holds freed memory back.
    spare_mib = 32 if g.kernel.name == "debug" else 16
    g.sh(f"""mkswap {swap}; mkdir /mnt/ballast /mnt/files
        mount -t ramfs ramfs /mnt/ballast
        mount -t tmpfs tmpfs /mnt/files
        cp {g.shared}/chunk /mnt/ballast; cd /mnt/ballast
        swapon {swap}
        swappiness=$(cat /proc/sys/vm/swappiness)
        echo 200 >/proc/sys/vm/swappiness
        free_kb=$(sed -n 's/MemAvailable: *//p' /proc/meminfo | tr -d ' kB')
        ballast_mib=$((free_kb / 1024 - {spare_mib}))
        dd if=/dev/zero of=ballast bs=1M count=$ballast_mib
        chunks=$(yes chunk | head -n {spare_mib + 16})
        cat $chunks >../files/file
        cat $chunks | cmp - ../files/file
        rm ballast ../files/file
        echo $swappiness >/proc/sys/vm/swappiness
        swapoff {swap}""")
    status = dcd.status()
    assert status["logged_sectors"] > status["log_sectors"], status
    has(status, state="writeback", bypassed_writes=0)
