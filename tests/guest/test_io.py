# SPDX-License-Identifier: GPL-2.0
"""Reads, writes, flushes and discards: their results and their cost."""

import math

from fixtures import (KEEP_DIRTY, MKFS, VERIFY, add_files, changes,
                      check_files, dirty, has, recorded_writes, replay,
                      small_cache, untouched)
from harness import Dcd, Device, KiB, MiB, options, wait_for
from stamps import FLUSH, Stamps, blocks, mixed, stamped, synced


@options(once=True)
def test_the_checker_sees_wrong_sectors(g):
    stamps = Stamps(g, g.data)
    stamps.do(blocks(1) * 2)
    stamps.check()
    for wrong in stamped(8193, 1), stamped(8194, 2), bytes(512):
        g.data.write(8193 * 512, wrong)
        assert stamps.missing_from(g.data) == [8193]
        try:
            stamps.check()
        except AssertionError:
            continue
        raise AssertionError("a wrong sector passed")


def test_fio_verify_over_a_wrapping_log(g):
    dcd = Dcd(g, cache=small_cache(g))
    g.fio(filename=dcd, numjobs=2, size="48M", offset_increment="48M",
          **VERIFY)
    status = dcd.status()
    assert status["logged_sectors"] > 4 * status["log_sectors"], status
    assert status["bypassed_writes"] and status["destaged_writes"], status


@options(cpus=2)
def test_concurrent_overwrites(g):
    dcd = Dcd(g, cache=small_cache(g), idle_ms=1)
    stamps = Stamps(g)
    with stamps.churn(jobs=4):
        for keep_recent in "on", "off":
            dcd.set(keep_recent=keep_recent)
            goal = dcd.status()["logged_sectors"] + 20000
            wait_for(lambda: dcd.status()["logged_sectors"] > goal,
                     "the log to wrap", interval=0.5)
    stamps.check_drained(dcd)


def use_file_system(g, kind):
    g.sh(f"{MKFS[kind]} {g.data}")
    add_files(g, g.data, "before")
    dcd = Dcd(g, cache=small_cache(g))
    add_files(g, dcd, "during")
    check_files(g, dcd, kind, "before", "during")
    assert dcd.drain()["logged_writes"]
    dcd.remove()
    check_files(g, g.data, kind, "before", "during")


def test_ext4(g):
    use_file_system(g, "ext4")


def test_xfs(g):
    use_file_system(g, "xfs")


def test_power_cut(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit(mixed(400, letters="wwwwwwudz"))
    stamps.do([("u", 20000, 8), ("u", 21000, 256)])
    assert stamps.missing_from(g.data)
    g.power_cut(seed=1)
    dcd = Dcd(g, **KEEP_DIRTY)
    assert dcd.status()["replayed_records"]
    stamps.check_drained(dcd)


def test_cost_of_a_commit(g):
    dcd, stamps = dirty(g)
    for requests in synced(blocks(50)), [("u", 9999, 1)] * 50:
        with changes(g.data.stats) as data, changes(g.cache.stats) as cache:
            stamps.do(requests)
        has(data, reads=0, writes=0, flushes=0)
        has(cache, reads=0, writes=50, flushes=50)

    with changes(g.data.stats) as data, changes(g.cache.stats) as cache:
        stamps.do([FLUSH] * 10)
    assert not any(data.values()) and not any(cache.values()), (data, cache)

    with changes(g.data.stats) as data, changes(g.cache.stats) as cache:
        stamps.do([("w", 50000, 128), FLUSH, FLUSH])
    has(data, writes=1, flushes=1)
    has(cache, writes=0, flushes=0)


def test_flushes_reach_a_write_through_stack(g):
    g.sh("modprobe brd rd_nr=2 rd_size=16384")
    dcd = Dcd(g, "/dev/ram0", "/dev/ram1", **KEEP_DIRTY)
    Stamps(g).do(synced(blocks(5)))
    has(dcd.status(), flushes=5, records=5)
    dcd.remove()
    g.sh("rmmod brd")


@options(once=True)
def test_concurrent_flushes_share_a_commit(g):
    slow = Device(g, "slow",
                  f"0 {g.cache.sectors} delay {g.cache} 0 0 {g.cache} 0 100")
    dcd = Dcd(g, cache=slow, **KEEP_DIRTY)
    with changes(g.cache.stats) as cache:
        g.fio(filename=dcd, rw="randwrite", bs="4k", fsync=1, numjobs=16,
              number_ios=10)
    assert dcd.status()["flushes"] >= 16 * 9
    assert 9 <= cache["flushes"] <= 40, cache


@options(once=True)
def test_commits_fill_45_percent_of_the_log(g):
    dcd = Dcd(g, cache=small_cache(g, 16 * MiB), **KEEP_DIRTY)
    stamps = Stamps(g)
    count = math.ceil(0.45 * dcd.status()["log_sectors"] / 8)
    stamps.do(synced(blocks(count)))
    has(dcd.status(), dirty_sectors=8 * count, destaged_sectors=0)
    replay(dcd, **KEEP_DIRTY)
    stamps.check()


def test_full_buffer_is_one_write(g):
    """Neighbouring writes may be merged, and a slow guest ages buffers out."""
    dcd = Dcd(g, **KEEP_DIRTY)
    g.cache.set(record=g.shared / "record")
    Stamps(g).commit([("w", 8192 + 200 * n, 120) for n in range(100)])
    writes = list(recorded_writes(g.shared / "record"))
    assert len(writes) <= dcd.status()["records"] < 75, writes
    assert any(offset % (128 * KiB) == 0 and size >= 128 * KiB
               for offset, size in writes), writes


def test_no_write_waits_over_100_ms(g):
    """The guest's own sleeps are the clock, so a slow host does no harm."""
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.do(blocks(1))
    dcd.wait(records=1, flushes=0)
    assert stamps.offset_in(g.cache, 8192)

    stamps.do([step for n in range(60)
               for step in (("w", 9000 + 2 * n, 1), ("s", 0, 0, 26))])
    wait_for(lambda: dcd.status()["records"] >= 1 + 60 / 5, "records", 10)


def test_large_writes_bypass(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    for limit_kb in 64, 8, 1024:
        dcd.set(bypass_kb=limit_kb)
        with changes(dcd.status) as moved, changes(g.data.stats) as data:
            stamps.commit([("w", 8192, 2 * limit_kb - 1)])
        has(moved, logged_sectors=2 * limit_kb - 1, bypassed_writes=0)
        has(data, writes=0)
        with changes(dcd.status) as moved:
            stamps.commit([("w", 8192, 2 * limit_kb)])
        has(moved, logged_writes=0, bypassed_sectors=2 * limit_kb)
        assert not stamps.missing_from(g.data)
    replay(dcd)
    stamps.check_drained(dcd)


@options(once=True)
def test_streams_bypass_and_journals_do_not(g):
    dcd = Dcd(g, **KEEP_DIRTY, sequential_kb=128)
    stamps = Stamps(g)
    one, two = blocks(100, 10000, 8), blocks(100, 20000, 8)
    with changes(dcd.status) as moved:
        stamps.commit([write for pair in zip(one, two) for write in pair])
    assert 2 * 67 <= moved["bypassed_writes"] <= 2 * 69, moved

    with changes(dcd.status) as moved:
        stamps.do(synced(blocks(100, 30000, 8)))
        stamps.do([("u", 40000 + 8 * n, 8) for n in range(100)])
        dcd.set(sequential_kb="off")
        stamps.do(blocks(100, 50000, 8))
    has(moved, logged_writes=300, bypassed_writes=0)
    stamps.check_drained(dcd)


def test_scattered_read_destages_nothing(g):
    stamps = Stamps(g, g.data)
    stamps.commit([("w", 8192, 256)])
    dcd = stamps.device = Dcd(g, **KEEP_DIRTY)
    stamps.commit([("w", 8192 + 5 * n, 3) for n in range(40)])
    replay(dcd, **KEEP_DIRTY)
    stamps.commit([("w", 8193 + 7 * n, 1) for n in range(30)])
    with untouched(g.data, g.cache):
        stamps.check([(8192, 256)])
        has(dcd.status(), reads_ram=1, reads_log=1, reads_data=1)
        stamps.check([request[1:] for request in mixed(200, 8100, 500)])


def test_discard_and_write_zeroes(g):
    dcd, stamps = dirty(g)
    with changes(g.data.stats) as data:
        stamps.commit([("d", 8192, 160), ("z", 8192 + 160, 160),
                       ("d", 8192 + 321, 2), ("z", 8192 + 337, 2)])
    assert data["zeroes"] >= 2, data
    has(dcd.status(), dirty_sectors=800 - 160 - 4, discards=2)
    stamps.commit(mixed(300, span=4096, letters="wwwwudz"))
    replay(dcd, **KEEP_DIRTY)
    stamps.check()

    g.sh(f"blkdiscard {dcd}")
    replay(dcd, **KEEP_DIRTY)
    has(dcd.status(), dirty_sectors=0)
    stamps.allowed = dict.fromkeys(stamps.allowed, {0})
    stamps.check_drained(dcd)


def test_full_log_makes_writers_wait(g):
    dcd = Dcd(g, cache=small_cache(g), throttle="off", **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit([("w", 8192 + 128 * n, 120) for n in range(300)])
    status = dcd.status()
    has(status, state="writeback", logged_writes=300, bypassed_writes=0)
    assert status["throttled_writes"] and status["checkpoints"], status
    stamps.check_drained(dcd, g.data)


@options(once=True)
def test_ram_limit_starts_destaging(g):
    cache = g.add_disk(1024 * MiB)
    dcd = Dcd(g, cache=cache, ram_limit_mb=1, **KEEP_DIRTY)
    load = g.start(f"fio --name=job --filename={dcd} --direct=1 "
                   "--rw=randwrite --bs=60k --io_size=200M")
    while not load.poll(0.3):
        status = dcd.status()
        assert status["index_bytes"] <= MiB, status
    load.wait()
    status = dcd.status()
    has(status, ram_limit_bytes=MiB, bypassed_writes=0)
    assert status["destaged_sectors"], status
