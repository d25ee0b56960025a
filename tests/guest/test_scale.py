# SPDX-License-Identifier: GPL-2.0
"""More dirty data than RAM sorts: the elevator, streams and large writes."""

import itertools
import random

from fixtures import (KEEP_DIRTY, changes, flip, has, recorded_writes, replay,
                      small_cache)
from harness import Dcd, MiB, options, wait_for
from stamps import FLUSH, Stamps, blocks, mixed, synced

SMALL_BUDGET = {"pass_mb": 1, "keep_recent": "off", "sequential_kb": "off"}
FIRST = 8192


def scattered(g, count, stride=16, **settings):
    """A device with `count` dirty blocks, which were written in no order."""
    dcd = Dcd(g, **{**KEEP_DIRTY, **SMALL_BUDGET, **settings})
    stamps = Stamps(g)
    writes = blocks(count, FIRST, stride)
    random.Random(1).shuffle(writes)
    stamps.commit(writes)
    return dcd, stamps


def test_a_crossing_takes_more_than_ram_holds(g):
    """The data disk is slow, or reading all of the log would not pay."""
    dcd, stamps = scattered(g, 1500, pass_mb=2)
    resting_bytes = dcd.status()["ram_bytes"]
    g.data.set(kind="rotating", rpm=1200, record=g.shared / "record")
    status = dcd.drain()
    assert not stamps.missing_from(g.data)
    has(status, destaged_sectors=1500 * 8, pending_sectors=0)
    assert status["elevator_sectors"] > 1000 * 8, status
    assert status["ram_bytes"] <= resting_bytes, status
    # A pass would start its next crossing after 512 blocks. If the cache is
    # slow, the elevator leaves some of the later ones to a second crossing.
    offsets = [offset for offset, _ in recorded_writes(g.shared / "record")]
    crossing = list(itertools.takewhile(lambda pair: pair[1] > pair[0] - MiB,
                                        itertools.pairwise(offsets)))
    assert len(crossing) > 700, len(crossing)


def test_elevator_under_writes_and_reads(g):
    dcd = Dcd(g, cache=small_cache(g), **SMALL_BUDGET, high_watermark=40,
              low_watermark=30)
    stamps = Stamps(g)
    for seed in range(6):
        stamps.commit(mixed(250, FIRST, 24576, letters="wwwwwwud", seed=seed))
        stamps.check()
    assert dcd.status()["elevator_sectors"]
    replay(dcd, **SMALL_BUDGET)
    stamps.check_drained(dcd)


@options(once=True)
def test_elevator_leaves_damage_to_a_pass(g):
    dcd, stamps = scattered(g, 1000)
    flip(g.cache, stamps.offset_in(g.cache, FIRST + 16 * 500))
    dcd.message("drain")
    status = dcd.wait(dirty_sectors=8, lost_sectors=8)
    assert status["elevator_sectors"], status
    assert stamps.missing_from(g.data) and all(
        sector // 8 == FIRST // 8 + 1000
        for sector in stamps.missing_from(g.data))


def in_order(first, sectors, step=256):
    return [(at, step) for at in range(first, first + sectors, step)]


def test_stream_reads_the_log_in_order(g):
    dcd, stamps = scattered(g, 1024, stride=8, pass_mb=8)
    with changes(g.cache.stats) as cache, changes(dcd.status) as status:
        stamps.check(in_order(FIRST, 8192))
    assert status["stream_sectors"] > 7000, status
    assert cache["reads"] < 400, cache


def test_stream_sees_later_writes(g):
    """They land within the window after that has been loaded."""
    dcd, stamps = scattered(g, 1024, stride=8, pass_mb=8)
    stamps.commit([*(("r", *run) for run in in_order(FIRST, 2048)),
                   *mixed(60, FIRST + 2048, 6144, letters="wwwud")])
    stamps.check(in_order(FIRST + 2048, 6144))
    assert dcd.status()["stream_sectors"] > 2048


@options(once=True)
def test_stream_gives_its_memory_back(g):
    dcd, _ = scattered(g, 1024, stride=8, pass_mb=8)
    before = dcd.status()["ram_bytes"]
    during = g.sh(f"dd if={dcd} of=/dev/null bs=128k skip={FIRST // 256} "
                  "count=8 iflag=direct; dmsetup status --noflush dcd")
    assert int(during.split(" ram_bytes=")[1].split()[0]) > before + 2 * MiB
    wait_for(lambda: dcd.status()["ram_bytes"] <= before, "the window to go")


def test_stream_reports_damage(g):
    dcd, stamps = scattered(g, 1024, stride=8, pass_mb=8)
    flip(g.cache, stamps.offset_in(g.cache, FIRST + 4096))
    results = stamps.attempt([("r", *run) for run in in_order(FIRST, 8192)])
    assert [n for n, ok in enumerate(results) if not ok] == [16]
    has(dcd.status(), lost_sectors=8)


def scattered_on_flash(g):
    g.sh(f"echo 0 >/sys/block/$(basename $(readlink -f {g.cache}))"
         "/queue/rotational")
    return scattered(g, 1024, stride=8, pass_mb=8)


def test_large_reads_of_flash_are_not_read_ahead(g):
    """Each has several lists of runs, with fragments and holes among them."""
    dcd, stamps = scattered_on_flash(g)
    stamps.commit(mixed(60, FIRST, 8192, letters="wwwuz"))
    with changes(dcd.status) as status:
        stamps.check(in_order(FIRST, 8192, step=512))
    has(status, stream_sectors=0, reads_log=16, checksum_errors=0)
    with changes(dcd.status) as status:
        stamps.check(in_order(FIRST, 8192, step=64))
    assert status["stream_sectors"] > 2048, status


def test_damage_in_any_list_fails_its_read_alone(g):
    dcd, stamps = scattered_on_flash(g)
    reads = in_order(FIRST, 8192, step=512)
    flip(g.cache, stamps.offset_in(g.cache, reads[2][0]))
    flip(g.cache, stamps.offset_in(g.cache, reads[5][0] + 504))
    g.cache.bad(stamps.offset_in(g.cache, reads[9][0]) // 512, 1, "r")
    results = stamps.attempt([("r", *run) for run in reads])
    assert [n for n, ok in enumerate(results) if not ok] == [2, 5, 9]
    stamps.check([run for run, ok in zip(reads, results) if ok])
    has(dcd.status(), lost_sectors=24)


@options(once=True)
def test_large_writes_that_nobody_waits_for_bypass(g):
    writes = [("w", FIRST + 512 * n, 256) for n in range(40)]
    dcd = Dcd(g, **KEEP_DIRTY)
    Stamps(g).do([*writes, FLUSH, *synced(writes[:4])])
    has(dcd.status(), logged_writes=0)
