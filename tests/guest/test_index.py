# SPDX-License-Identifier: GPL-2.0
"""The index saves an activation from reading the log, and is never believed
when it is damaged or out of date."""

import struct

from fixtures import (KEEP_DIRTY, LOG_START, SUPERBLOCKS, changes, flip, has,
                      patch_superblock, remove_uncleanly, small_cache)
from harness import Dcd, KiB, MiB, options
from stamps import Stamps, blocks, mixed

FIRST = 8192
VICTIM = FIRST + 128 * 130  # is written once, in a segment with a digest
INDEX = 640 * KiB  # of a small cache
INDEX_GENERATION = 144  # the field's offset in the superblock
SETTINGS = {**KEEP_DIRTY, "sequential_kb": "off", "keep_recent": "off"}


def fill(stamps, mib):
    """Writes whose records take half a segment each. No two overlap."""
    for n in range(0, mib * 16, 32):
        stamps.do([("u", FIRST + 128 * m, 120) for m in range(n, n + 32)])


def indexed(g):
    """A stopped cache of 16 MiB, whose log has digests for most segments."""
    cache = small_cache(g, 16 * MiB)
    dcd = Dcd(g, cache=cache, **SETTINGS)
    stamps = Stamps(g)
    stamps.commit(mixed(50, FIRST, letters="wwwud"))
    fill(stamps, 10)
    stamps.commit(mixed(50, FIRST, letters="wwwud", seed=2))
    dcd.remove()
    # This closes the last segments, and adds their digests.
    Dcd(g, cache=cache, **SETTINGS).remove()
    return cache, stamps


def start(g, cache, **more):
    dcd = Dcd(g, cache=cache, **SETTINGS, **more)
    return dcd, dcd.status()


def test_activation_reads_the_index(g):
    cache, stamps = indexed(g)
    with changes(g.cache.stats) as disk:
        dcd, status = start(g, cache)
    assert status["indexed_segments"] >= 56, status
    assert disk["read_sectors"] < status["log_used_sectors"] / 2, disk
    stamps.check()
    dcd.remove()

    dcd, whole = start(g, cache, salvage="on")
    has(whole, indexed_segments=0, dirty_sectors=status["dirty_sectors"],
        replayed_records=status["replayed_records"])
    stamps.check_drained(dcd)


@options(once=True)
def test_clean_stop_completes_the_index(g):
    """This cache is too large to have its index in the first MiB."""
    cache = small_cache(g, 56 * MiB)
    dcd = Dcd(g, cache=cache, **SETTINGS)
    stamps = Stamps(g)
    fill(stamps, 34)
    dcd.remove()
    dcd, status = start(g, cache)
    assert status["indexed_segments"] >= 34 * 8 - 4, status
    stamps.check([(FIRST + 4096 * n, 256) for n in range(17)])


@options(once=True)
def test_no_digest_hides_the_twin_of_the_last_record(g):
    """Side 1 is not read where there is a digest, and nothing but its twin
    could show that an unreadable last record was ever there."""
    mirror = g.add_disk(40 * MiB)
    dcd, stamps = Dcd(g, mirror=mirror, **SETTINGS), Stamps(g)
    fill(stamps, 32)
    # Each start begins a segment, and digests are written four at a time.
    for write in blocks(4, first=100000):
        stamps.commit([write])
        dcd.remove()
        twin = (stamps.offset_in(mirror, write[1]) - LOG_START) // (128 * KiB)
        dcd, status = start(g, g.cache, mirror=mirror)
        assert 200 < status["indexed_segments"] <= twin, (twin, status)


def test_damaged_index_costs_only_time(g):
    cache, stamps = indexed(g)
    index = g.cache.read(INDEX, 112 * KiB)
    dcd, before = start(g, cache)
    dcd.remove()
    # That start may have added digests, for which memory was short before.
    g.cache.write(INDEX, index)
    sealed = [at for at in range(10 * KiB, len(index), KiB)
              if any(index[at:at + 8])]
    flip(g.cache, INDEX + sealed[0] + 100)
    g.cache.write(INDEX + sealed[10], index[sealed[11]:][:KiB])
    dcd, status = start(g, cache)
    has(status, indexed_segments=before["indexed_segments"] - 2)
    stamps.check()
    dcd.remove()

    g.cache.bad(INDEX // 512 + 8, 1, "r")
    dcd, status = start(g, cache)
    has(status, indexed_segments=0, dirty_sectors=before["dirty_sectors"])
    stamps.check_drained(dcd)


def test_index_of_another_generation_is_ignored(g):
    """A release without the index leaves that field as it finds it."""
    cache, stamps = indexed(g)
    old, = struct.unpack("<I", g.cache.read(INDEX_GENERATION + 4, 4))
    dcd, _ = start(g, cache)
    stamps.commit(blocks(20, FIRST))
    dcd.remove()
    for copy in SUPERBLOCKS:
        patch_superblock(g.cache, copy, INDEX_GENERATION + 4, old)
    dcd, status = start(g, cache)
    has(status, indexed_segments=0)
    stamps.check_drained(dcd)


def test_digests_do_not_outlive_a_shorter_log(g):
    """Salvage moves the head back, so segments with digests are used again.

    After a crash, nothing would show that the old digests hide new records.
    """
    cache, stamps = indexed(g)
    g.cache.write(LOG_START + 2 * MiB, bytes(14 * MiB - LOG_START))
    dcd, _ = start(g, cache, salvage="on")
    dcd.wait(state="drained")
    dcd.message("writeback")
    stamps = Stamps(g)
    stamps.commit(blocks(100, FIRST + 32768))
    remove_uncleanly(dcd, g.cache)
    dcd, status = start(g, cache)
    has(status, indexed_segments=0, dirty_sectors=800)
    stamps.check()


@options(once=True)
def test_wipe_leaves_a_blank_cache(g):
    cache, _ = indexed(g)
    dcd, _ = start(g, cache)
    dcd.drain()
    dcd.remove()
    assert any(g.cache.read(INDEX, KiB))
    g.sh(f"dcdctl wipe {cache}")
    assert not any(g.cache.read(0, LOG_START))


def test_rot_behind_the_index_is_an_error(g):
    cache, stamps = indexed(g)
    flip(g.cache, stamps.offset_in(g.cache, VICTIM))
    g.cache.write(LOG_START + 30 * 128 * KiB, bytes(512))
    dcd, status = start(g, cache)
    has(status, lost_sectors=0)
    dcd.message("drain")
    dcd.wait(dirty_sectors=8, lost_sectors=8)
    assert stamps.attempt([("r", VICTIM, 8)]) == [False]
    assert sorted(stamps.missing_from(g.data)) == [*range(VICTIM, VICTIM + 8)]


def test_known_damage_is_counted_after_a_stop(g):
    cache, stamps = indexed(g)
    flip(g.cache, stamps.offset_in(g.cache, VICTIM))
    dcd, status = start(g, cache)
    has(status, lost_sectors=0)
    assert stamps.attempt([("r", VICTIM, 8)]) == [False]
    dcd.remove()
    _, status = start(g, cache)
    has(status, lost_sectors=8)
