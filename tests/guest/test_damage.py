# SPDX-License-Identifier: GPL-2.0
"""Log sectors that rot or cannot be read cost those sectors, and no more."""

import struct

from fixtures import (KEEP_DIRTY, LOG_START, SUPERBLOCKS, VICTIM, advances,
                      changes, dirty, flip, has, patch_superblock,
                      raises_event, refused, remove_uncleanly, small_cache)
from harness import Dcd, MiB, options
from stamps import Stamps, blocks, synced

FROM_DISK = {"keep_recent": "off"}
AT_RESUME = r"dcd: \d+:\d+"
OTHER = 8192 + 20 * 16  # another of the blocks of dirty()
INCOMPAT_FEATURES, NR_SEGMENTS, HEAD_SEGMENT = 28, 64, 96


def features(g):
    return struct.unpack("<I", g.cache.read(INCOMPAT_FEATURES, 4))[0]


def rot(g, stamps, sector):
    flip(g.cache, stamps.offset_in(g.cache, sector) + 100)


def make_unreadable(g, stamps, sector, header=False):
    g.cache.bad(stamps.offset_in(g.cache, sector) // 512 - 8 * header, 1, "r")


def check_lost(dcd, stamps, *lost):
    """These blocks read as errors, and everything else reads right."""
    sectors = {first + n for first in lost for n in range(8)}
    assert not any(stamps.attempt([("r", first, 8) for first in lost]))
    has(dcd.status(), lost_sectors=len(sectors))
    assert sorted(dcd.message("list_lost").splitlines()) == sorted(
        f"{first} 8" for first in lost)
    lines = {sector // 8 * 8 for sector in stamps.allowed.keys() - sectors}
    stamps.check([(line, 8) for line in sorted(lines)[:400]])


def given_up(stamps, first):
    stamps.allowed.update(dict.fromkeys(range(first, first + 8), {0}))


def fill_the_log_twice(dcd, stamps):
    """Rewrites of dirty blocks, which cannot get past the log."""
    with changes(dcd.status) as moved:
        stamps.commit([("w", 20000 + 128 * (n % 20), 120) for n in range(250)])
    has(moved, bypassed_writes=0)
    assert moved["checkpoints"]


def test_rot_costs_one_block(g):
    cache = small_cache(g)
    dcd, stamps = dirty(g, g.data, cache, **FROM_DISK)
    assert not features(g)
    rot(g, stamps, VICTIM)
    with raises_event(dcd):
        fill_the_log_twice(dcd, stamps)
    assert features(g)
    check_lost(dcd, stamps, VICTIM)

    for remove in Dcd.remove, lambda dcd: remove_uncleanly(dcd, g.cache):
        remove(dcd)
        said = g.run(f"dcdctl check {cache}", check=False).err
        assert f"sectors {VICTIM}+8 are lost" in said, said
        dcd = Dcd(g, cache=cache, **KEEP_DIRTY)
        check_lost(dcd, stamps, VICTIM)
        fill_the_log_twice(dcd, stamps)

    dcd.message("drain")
    dcd.wait(state="draining", destage="retry", dirty_sectors=8)
    stamps.commit([("w", VICTIM, 3)])
    has(dcd.status(), lost_sectors=5)
    assert dcd.message("list_lost") == f"{VICTIM + 3} 5"
    stamps.commit([("d", VICTIM + 3, 5)])
    stamps.check_drained(dcd, g.data)
    assert not features(g)


@options(once=True)
def test_rot_in_every_segment_stops_nothing(g):
    cache = small_cache(g)
    dcd = Dcd(g, cache=cache, **KEEP_DIRTY, **FROM_DISK)
    stamps = Stamps(g)
    stamps.commit(blocks(31 * 20))
    victims = [first for _, first, _ in blocks(20, stride=31 * 16)]
    for victim in victims:
        rot(g, stamps, victim)
    fill_the_log_twice(dcd, stamps)
    dcd.remove()
    dcd = Dcd(g, cache=cache)
    check_lost(dcd, stamps, *victims)


def test_unreadable_data_comes_back(g):
    """Also when the log has gone round meanwhile, and after a crash."""
    cache = small_cache(g)
    dcd, stamps = dirty(g, g.data, cache, **FROM_DISK)
    make_unreadable(g, stamps, VICTIM)
    fill_the_log_twice(dcd, stamps)
    check_lost(dcd, stamps, VICTIM)
    remove_uncleanly(dcd, g.cache)
    dcd = Dcd(g, cache=cache, **KEEP_DIRTY)
    fill_the_log_twice(dcd, stamps)
    check_lost(dcd, stamps, VICTIM)
    g.cache.heal()
    stamps.check_drained(dcd, g.data)
    has(dcd.status(), lost_sectors=0)


@options(once=True)
def test_unreadable_sector_spares_its_neighbours(g):
    dcd = Dcd(g, **KEEP_DIRTY, **FROM_DISK)
    stamps = Stamps(g)
    stamps.commit([("w", 8192 + 2 * n, 1) for n in range(8)])
    make_unreadable(g, stamps, 8196)
    del stamps.allowed[8196]
    for _ in range(2):
        stamps.check([(8192, 4), (8197, 16)])
        dcd.remove()
        dcd = Dcd(g, **KEEP_DIRTY)
    dcd.message("drain")
    dcd.wait(dirty_sectors=1, lost_sectors=1)
    assert not stamps.missing_from(g.data)


def test_damage_to_overwritten_data_costs_nothing(g):
    dcd, stamps = dirty(g)
    rot(g, stamps, VICTIM)
    make_unreadable(g, stamps, OTHER)
    stamps.do(synced([("w", VICTIM, 8), ("w", OTHER, 128), ("w", 30000, 8)]))
    remove_uncleanly(dcd)
    g.sh(f"dcdctl check {g.cache} || [ $? = 6 ]")
    dcd = Dcd(g)
    has(dcd.status(), lost_sectors=0, state="writeback")
    stamps.check_drained(dcd)


@options(once=True)
def test_damaged_header_loses_nothing_while_running(g):
    dcd, stamps = dirty(g, **FROM_DISK)
    flip(g.cache, stamps.offset_in(g.cache, VICTIM) - 4096 + 24)
    stamps.check_drained(dcd)


def test_missing_record_needs_consent(g):
    for remove, damage in [
            (remove_uncleanly, lambda data: flip(g.cache, data - 4096 + 24)),
            (Dcd.remove, lambda data: g.cache.bad(data // 512 - 8, 1, "r"))]:
        dcd, stamps = dirty(g)
        remove(dcd)
        damage(stamps.offset_in(g.cache, VICTIM))
        refused(g, f"{g.data} {g.cache}", "salvage", source=AT_RESUME)

        dcd = Dcd(g, salvage="on")
        dcd.wait(state="drained")
        given_up(stamps, VICTIM)
        assert not stamps.missing_from(g.data)
        assert not features(g)
        dcd.remove()
        Dcd(g).remove()
        g.data.reset()
        g.cache.reset()


def test_salvage_covers_only_what_it_saw(g):
    """The data disk is read-only at first, so the log stays as it is."""
    dcd, stamps = dirty(g)
    dcd.remove()
    flip(g.cache, stamps.offset_in(g.cache, VICTIM) - 4096 + 24)
    rot(g, stamps, VICTIM + 16)
    g.sh("dmsetup create dcd --notable; "
         f"dmsetup load dcd --table '{dcd.table(salvage='on')}'; "
         f"blockdev --setro {g.data}; dmsetup resume dcd || failed=1; "
         f"dmsetup remove dcd; blockdev --setrw {g.data}; [ -z $failed ]")
    for first in VICTIM, VICTIM + 16:
        given_up(stamps, first)

    make_unreadable(g, stamps, OTHER, header=True)
    refused(g, f"{g.data} {g.cache}", "salvage", source=AT_RESUME)
    g.cache.heal()
    make_unreadable(g, stamps, OTHER)
    dcd = Dcd(g, **KEEP_DIRTY)
    check_lost(dcd, stamps, OTHER)
    g.cache.heal()
    stamps.check_drained(dcd)


@options(once=True)
def test_lost_data_is_given_up_only_on_request(g):
    dcd, stamps = dirty(g, salvage="on", **FROM_DISK)
    rot(g, stamps, VICTIM)
    check_lost(dcd, stamps, VICTIM)
    dcd.reload(dcd.dmsetup("table"))
    check_lost(dcd, stamps, VICTIM)

    rot(g, stamps, OTHER)
    dcd.set(salvage="on")
    given_up(stamps, VICTIM)
    dcd.message("drain")
    dcd.wait(dirty_sectors=8, destage="retry")
    check_lost(dcd, stamps, OTHER)
    dcd.set(salvage="on")
    given_up(stamps, OTHER)
    stamps.check_drained(dcd)


@options(once=True)
def test_salvage_empties_the_read_cache(g):
    """A file system check must see what a reboot would leave."""
    dcd, stamps = dirty(g, read_cache_mb=8, **FROM_DISK)
    stamps.check([(VICTIM, 8)])
    rot(g, stamps, VICTIM)
    dcd.message("drain")
    dcd.wait(lost_sectors=8, dirty_sectors=8)
    dcd.set(salvage="on")
    given_up(stamps, VICTIM)
    stamps.check([(VICTIM, 8)])


@options(once=True)
def test_salvage_of_a_log_without_a_free_segment(g):
    """Release 0.1.0 left such a log when damage held its tail."""
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit([("w", VICTIM, 8)]
                  + [("w", 20000 + 128 * n, 120) for n in range(130)])
    dcd.remove()
    head, = struct.unpack("<Q", g.cache.read(HEAD_SEGMENT, 8))
    for copy in SUPERBLOCKS:
        patch_superblock(g.cache, copy, NR_SEGMENTS, head)
    rot(g, stamps, VICTIM)

    dcd = Dcd(g)
    dcd.wait(lost_sectors=8, destage="retry")
    has(dcd.status(), checkpoints=0)
    dcd.set(salvage="on")
    dcd.wait(lost_sectors=0)
    given_up(stamps, VICTIM)
    stamps.check_drained(dcd)


@options(once=True)
def test_salvage_spares_what_reads_well_again(g):
    dcd, stamps = dirty(g, **FROM_DISK)
    make_unreadable(g, stamps, VICTIM)
    check_lost(dcd, stamps, VICTIM)
    dcd.dmsetup("suspend")
    g.cache.heal()
    dcd.set(salvage="on")
    dcd.dmsetup("resume")
    stamps.check_drained(dcd)


@options(once=True)
def test_recover_from_a_worn_out_cache(g):
    """First it fails its writes, and then it also says that it is read-only.

    Some of the data lies in the fingerprint, where the second run finds the
    first one's writes.
    """
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit(blocks(10, first=0) + blocks(1000, first=MiB))
    dcd.remove()
    g.cache.bad(0, g.cache.sectors, "w")
    try:
        for _ in range(2):
            result = g.run(f"dcdctl recover {g.data} {g.cache}")
            assert "never be replayed" in result.err, result
            assert not stamps.missing_from(g.data)
            g.data.write(MiB * 512, bytes(4096))
            g.sh(f"blockdev --setro {g.cache}")
    finally:
        g.sh(f"blockdev --setrw {g.cache}")


@options(once=True)
def test_lost_piece_in_a_log_that_cannot_be_destaged(g):
    """Moving the other data must leave room for the lost piece's entry."""
    dcd, stamps = dirty(g, g.data, small_cache(g), **FROM_DISK)
    rot(g, stamps, VICTIM)
    g.data.bad(0, g.data.sectors, "w")
    results = stamps.attempt([("w", 20000 + 128 * n, 120) for n in range(130)])
    assert not results[-1]
    advances(dcd, "checkpoints", 4)
    g.data.heal()
    dcd.message("drain")
    dcd.wait(dirty_sectors=8, lost_sectors=8)
    dcd.set(salvage="on")
    given_up(stamps, VICTIM)
    stamps.check_drained(dcd, g.data)


@options(long=True, once=True, timeout=300)
def test_overwrite_of_a_lost_piece_ends_while_the_log_is_stuck(g):
    """The tail keeps moving, but no pass makes room for the revoke entry."""
    dcd, stamps = dirty(g, g.data, small_cache(g), **FROM_DISK)
    rot(g, stamps, VICTIM)
    g.data.bad(20000, g.data.sectors - 20000, "w")
    results = stamps.attempt([("w", 20000 + 128 * n, 120) for n in range(260)])
    assert not results[-1]
    # This pins a second segment, which takes the room that revokes have left.
    dcd.dmsetup("suspend")
    rot(g, stamps, 20000)
    dcd.dmsetup("resume")
    dcd.wait(lost_sectors=16)
    advances(dcd, "checkpoints", 4)
    assert stamps.attempt([("w", VICTIM, 8)]) == [False]
    g.data.heal()
    stamps.commit([("w", VICTIM, 8), ("w", 20000, 8)])
    stamps.check_drained(dcd, g.data)


@options(once=True)
def test_unreadable_stretch_stops_no_flush(g):
    """It is longer than the log can step over, so it holds up the tail."""
    dcd = Dcd(g, cache=small_cache(g), **KEEP_DIRTY, **FROM_DISK)
    stamps = Stamps(g)
    stamps.commit(blocks(31 * 20))
    g.cache.bad(LOG_START // 512, 17 * 256, "r")
    dcd.set(background_destage="on", idle_ms=1)
    others = Stamps(g)
    while dcd.status()["destage"] != "retry":
        others.do(synced(blocks(2, first=100000)))
    with changes(dcd.status) as moved:
        advances(dcd, "destage_read_sectors", 2 * 256)
    has(moved, records=0)
    g.cache.heal()
    stamps.check_drained(dcd, g.data)
