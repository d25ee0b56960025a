# SPDX-License-Identifier: GPL-2.0
"""When data is destaged, and with how much I/O."""

import random

from fixtures import (KEEP_DIRTY, Slice, changes, dirty, has, recorded_writes,
                      small_cache)
from harness import Dcd, KiB, MiB, options, wait_for
from stamps import Stamps, blocks, mixed


def fill_to(dcd, stamps, percent, first):
    status = dcd.status()
    sectors = status["log_sectors"] * percent // 100
    count = (sectors - status["log_used_sectors"]) // 124
    stamps.commit([("w", first + 128 * n, 120) for n in range(count)])


def test_idle_disks_get_clean_and_then_rest(g):
    def counters():
        return [g.data.stats(), g.cache.stats()]

    def at_rest():
        before = counters()
        g.sh("sleep 3")
        return counters() == before

    dcd = Dcd(g, max_age_s=1)
    stamps = Stamps(g)
    stamps.commit(mixed(100))
    has(dcd.wait(dirty_sectors=0, log_used_sectors=0, destage="none"),
        state="writeback")
    assert not stamps.missing_from(g.data)
    assert at_rest()


@options(once=True)
def test_idle_ms(g):
    dcd = Dcd(g, idle_ms=3600000, max_age_s="off")
    stamps = Stamps(g)
    stamps.commit(blocks(10))
    g.sh("sleep 1.5")
    has(dcd.status(), dirty_sectors=80, destaged_sectors=0)
    dcd.set(idle_ms=10)
    dcd.wait(dirty_sectors=0)
    assert not stamps.missing_from(g.data)


@options(once=True)
def test_old_data_leaves_a_busy_log(g):
    dcd = Dcd(g, idle_ms="off", max_age_s="off", opportunistic="off",
              high_watermark=100, low_watermark=100)
    stamps = Stamps(g)
    stamps.commit(blocks(50))
    load = g.start(f"stamp-io {dcd}",
                   "r 50000 8 0\nu 60000 8 1\ns 0 0 20\n" * 10000)
    g.sh("sleep 1.5")
    has(dcd.status(), destaged_sectors=0)
    dcd.set(max_age_s=1)
    wait_for(lambda: not stamps.missing_from(g.data), "the old data", 60)
    assert not load.poll()


@options(once=True)
def test_fixed_watermarks(g):
    dcd = Dcd(g, cache=small_cache(g, 16 * MiB), idle_ms="off",
              opportunistic="off", high_watermark=50, low_watermark=20)
    stamps = Stamps(g)
    fill_to(dcd, stamps, 35, 8192)
    g.sh("sleep 1")
    has(dcd.status(), destaged_sectors=0, high_watermark=50, low_watermark=20)
    fill_to(dcd, stamps, 55, 50000)
    wait_for(lambda: dcd.status()["checkpoints"], "a pass")
    status = dcd.wait(destage="none")
    assert status["log_used_sectors"] <= 0.25 * status["log_sectors"], status
    stamps.check_drained(dcd)


@options(once=True)
def test_idle_data_disk_is_used_beside_commits(g):
    cache = small_cache(g, 16 * MiB)
    g.sh(f"cd /sys/dev/block/$(stat -Lc %Hr:%Lr {cache}); "
         "echo 0 >queue/rotational")
    dcd = Dcd(g, cache=cache, idle_ms=3000, max_age_s="off",
              opportunistic="off", high_watermark=100, low_watermark=1)
    stamps = Stamps(g)
    g.start(f"stamp-io {dcd}", "w 4096 8 1\ns 0 0 200\n" * 5000)
    fill_to(dcd, stamps, 10, 8192)
    g.sh("sleep 3")
    has(dcd.status(), opportunistic_sectors=0)
    dcd.set(opportunistic="on")
    wait_for(lambda: dcd.status()["opportunistic_sectors"], "spare destaging")
    stamps.check_drained(dcd)


@options(once=True)
def test_data_in_ram_is_not_read_back(g):
    for keep_recent in "on", "off":
        dcd, stamps = dirty(g, keep_recent=keep_recent)
        with changes(g.cache.stats) as cache:
            status = dcd.drain()
        assert not stamps.missing_from(g.data)
        if keep_recent == "on":
            has(cache, reads=0)
            assert status["destage_kept_sectors"] >= 800, status
        else:
            has(status, destage_read_sectors=800)
            has(cache, read_sectors=800)
        dcd.remove()


@options(once=True)
def test_overwritten_data_is_not_destaged(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit(blocks(40) * 10 + [("w", 8193, 2), ("d", 8208, 8)])
    with changes(g.data.stats) as data:
        has(dcd.drain(), destaged_sectors=39 * 8)
    has(data, write_sectors=39 * 8)
    assert not stamps.missing_from(g.data)


def test_destaging_sorts_and_merges(g):
    """64 runs of 32 KiB, written block by block in random order."""
    dcd = Dcd(g, sequential_kb="off", **KEEP_DIRTY)
    stamps = Stamps(g)
    requests = [write for run in range(64)
                for write in blocks(8, 8192 + 4096 * run, 8)]
    random.Random(1).shuffle(requests)
    stamps.commit(requests)
    g.data.set(record=g.shared / "record")
    stamps.check_drained(dcd)
    writes = list(recorded_writes(g.shared / "record"))
    assert [size for _, size in writes] == [32 * KiB] * 64, writes
    # A batch is in flight at once, so its writes may arrive in any order.
    offsets = [offset for offset, _ in writes]
    travel = sum(abs(b - a) for a, b in zip(offsets, offsets[1:]))
    assert travel < 10 * (max(offsets) - min(offsets)), offsets


@options(once=True)
def test_whole_stripes_are_written_without_reading(g):
    """A lone block comes first, so that no batch ends on a stripe by luck."""
    members = " ".join(str(Slice(g, f"member{n}", g.data, 16 * MiB,
                                 n * 16 * MiB)) for n in range(4))
    g.sh("modprobe raid456; MDADM_NO_UDEV=1 mdadm -q --create /dev/md0 --run "
         f"--level=5 --chunk=64 --assume-clean --raid-devices=4 {members}")
    # When md runs out of these, it starts on rows that are not complete yet.
    g.sh("echo 1024 >/sys/block/md0/md/stripe_cache_size")
    dcd = Dcd(g, "/dev/md0", sequential_kb="off", **KEEP_DIRTY)
    stripe = 3 * 64 * KiB // 512
    stamps = Stamps(g)
    stamps.commit([("w", 30 * stripe, 8),
                   *(("w", 32 * stripe + 64 * n, 64) for n in range(6 * 36))])
    with changes(g.data.stats) as disks:
        dcd.drain()
    # Only the lone block needs two others for its parity.
    has(disks, read_sectors=16)
    dcd.remove()
    stamps.device = "/dev/md0"
    stamps.check()
