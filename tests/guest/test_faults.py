# SPDX-License-Identifier: GPL-2.0
"""Disks that fail requests, vanish or are reset. test_damage.py has rot."""

import time

from faults.gates import Gate
from fixtures import (KEEP_DIRTY, LOG_START, MKFS, SUPERBLOCKS, VICTIM, Slice,
                      advances, changes, dirty, flip, has, raises_event,
                      refused, remove_uncleanly, small_cache, untouched)
from harness import Dcd, MiB, options, wait_for
from stamps import FLUSH, Stamps, blocks, mixed, synced

MAX_LOG_LINES = 100
SPARE_SUPERBLOCK = 256 * 1024


def large_logged_writes(count):
    return [("w", 20000 + 128 * n, 120) for n in range(count)]


@options(once=True)
def test_failed_destage_keeps_the_data(g):
    dcd, stamps = dirty(g, g.data, small_cache(g))
    stamps.commit([("w", VICTIM - 8, 8), ("w", VICTIM + 8, 8)])
    g.data.bad(VICTIM, 8, "w")
    with raises_event(dcd):
        dcd.set(background_destage="on", idle_ms=1)
        status = dcd.wait(dirty_sectors=8, destage="retry")
    assert status["destage_errors"] and status["data_errors"], status
    assert stamps.missing_from(g.data) == list(range(VICTIM, VICTIM + 8))

    start = time.monotonic()
    with changes(g.data.stats) as data:
        advances(dcd, "destage_errors", 2)
        g.sh("sleep 1")
    assert data["errors"] <= 10 + 2 * (time.monotonic() - start), data

    stamps.commit(large_logged_writes(250))
    dcd.reload(dcd.table())
    dcd.message("drain")
    dcd.wait(dirty_sectors=8, state="draining")
    stamps.check()
    g.data.heal()
    stamps.check_drained(dcd)


def test_failed_flush_of_a_destage_keeps_the_data(g):
    dcd, stamps = dirty(g)
    g.data.set(fail_flush=True)
    dcd.message("drain")
    has(dcd.wait(destage="retry"), state="draining", dirty_sectors=800)
    g.data.power_cut(1)
    g.data.heal()
    stamps.check_drained(dcd)


def test_reset_during_destaging(g):
    """The disk drops what it was given, and then fails for a while."""
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit(blocks(1500, stride=1000))
    g.data.set(kind="rotating", fail_delay_us=50000)
    dcd.message("drain")
    wait_for(lambda: g.data.stats()["writes"] > 100, "writes", interval=0.01)
    g.data.outage()
    wait_for(lambda: g.data.stats()["errors"], "an error", interval=0.01)
    g.data.set(kind="nodelay")
    g.data.heal()
    dcd.wait(state="drained")
    assert not stamps.missing_from(g.data)


def reset_unnoticed(g, disk, dcd, sector):
    """Only a read of `sector` learns that the disk has dropped its cache."""
    disk.outage()
    assert Stamps(g, dcd).attempt([("r", sector, 8)]) == [False]
    disk.heal()


def reset_under_a_write(g, disk, dcd):
    """A write that goes to the data disk learns of it."""
    disk.outage()
    assert Stamps(g, dcd).attempt([("w", dcd.sectors - 4096, 256)]) == [False]
    disk.heal()


def leave_records_unflushed(stamps, disk, offset=0):
    """Returns when all of them are written, so that none meets a later outage.
    They need no extra buffer, for which a timer would flush them."""
    def records():
        return disk.read(offset, 16 * MiB).count(b"DM-DCDRC")

    before = records()
    stamps.do(large_logged_writes(40))
    wait_for(lambda: records() == before + 20, "the records")


def test_reset_of_the_cache_loses_nothing(g):
    dcd, stamps = dirty(g, keep_recent="off")
    with changes(dcd.status) as moved:
        leave_records_unflushed(stamps, g.cache)
        reset_unnoticed(g, g.cache, dcd, 8192)
    has(moved, flushes=0)
    stamps.commit([])
    g.cache.outage()
    g.power_cut()
    stamps.check_drained(Dcd(g))


def works_again(stamps):
    """FUA writes go on failing for a moment after a flush has failed."""
    stamps.commit(blocks(5))
    wait_for(lambda: all(stamps.attempt([("u", 70008, 8)])), "a FUA write")


def test_reset_of_the_data_disk_fails_the_next_flush(g):
    """Also after a suspend and a reload, whose own flushes succeed."""
    dcd, stamps = dirty(g)
    Stamps(g).do([("w", 30000, 256)])
    with raises_event(dcd):
        reset_under_a_write(g, g.data, dcd)
    has(dcd.status(), lost_write_errors=1)
    g.sh("dmsetup suspend dcd; dmsetup resume dcd")
    dcd.reload(dcd.table())
    dcd.drain()
    dcd.reload(f"0 {dcd.sectors} dcd {g.data} {g.add_disk(8 * MiB)}")
    # A FUA write may be the rest of the request whose flush has failed.
    assert stamps.attempt([FLUSH, ("u", 70008, 8), FLUSH]) == [
        False, False, True]
    works_again(stamps)
    stamps.check_drained(dcd)


@options(once=True)
def test_reset_of_a_shared_disk_counts_for_both_devices(g):
    disk, size = g.data, g.data.size - 16 * MiB
    data = Slice(g, "data", disk, size)
    cache = Slice(g, "cache", disk, 16 * MiB, offset=size)
    dcd, stamps = dirty(g, data, cache, keep_recent="off")

    # Only the cache device reports it, and a bypass write is gone.
    Stamps(g).do([("w", 30000, 256)])
    disk.outage()
    assert Stamps(g).attempt([("u", 70008, 8)]) == [False]
    disk.heal()
    dcd.wait(state="writeback")
    assert stamps.attempt([FLUSH]) == [False]
    dcd.remove()

    # Only the data device reports it, and unflushed records are gone.
    dcd = Dcd(g, data, cache, keep_recent="off", **KEEP_DIRTY)
    leave_records_unflushed(stamps, disk, size)
    reset_unnoticed(g, disk, dcd, 50000)
    stamps.commit([])
    stamps.check_drained(dcd, disk)


def test_reset_does_not_take_the_logged_version_too(g):
    """A bypass write that the disk drops must not have revoked it."""
    dcd, stamps = dirty(g)
    stamps.do([("w", VICTIM, 256), ("d", 8192, 64)])
    reset_unnoticed(g, g.data, dcd, 50000)
    stamps.commit([])
    stamps.check_drained(dcd)


def test_journal_commit_fails_with_its_flush(g):
    """Device-mapper drops the flush's error, so the write must fail too."""
    dcd = Dcd(g, **KEEP_DIRTY)
    g.sh(f"{MKFS['ext4']} {dcd}; mkdir /mnt/fs; mount {dcd} /mnt/fs; "
         "dd if=/dev/zero of=/mnt/fs/file bs=1M count=1 oflag=direct")
    reset_under_a_write(g, g.data, dcd)
    assert "Aborting journal" in g.fails("sync /mnt/fs/file")


@options(once=True)
def test_read_error_fails_no_fsync_of_another_file(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    g.sh(f"{MKFS['ext4']} {dcd}; mkdir /mnt/fs; mount {dcd} /mnt/fs; "
         "dd of=/mnt/fs/bad bs=1M iflag=fullblock oflag=direct conv=fsync",
         stdin=b"bad!" * (MiB // 4))
    g.data.bad(g.data.read(0, 256 * MiB).index(b"bad!" * 128) // 512, 1, "r")
    g.sh("dd if=/dev/zero of=/mnt/fs/file bs=1M count=1 oflag=direct")
    g.fails("dd if=/mnt/fs/bad of=/dev/null bs=1M iflag=direct")
    g.sh("sync /mnt/fs/file; touch /mnt/fs/more; sync /mnt/fs/more")
    has(dcd.status(), lost_write_errors=0)


@options(once=True)
def test_read_error_fails_no_fua_write_in_flight(g):
    """The first goes straight to the disk. The second is guarded, and meets
    another error at every try."""
    data = Gate(g, "data", g.data)
    dcd = Dcd(g, data, bypass_kb=64, shared_disk="off")
    g.data.bad(50000, 1, "r")
    for _ in range(2):
        with data.holding("w") as write:
            job = g.start(f"stamp-io {dcd}", "u 30000 256 1\n")
            while not job.poll(0.2):
                if write.held():
                    assert Stamps(g).attempt([("r", 50000, 8)]) == [False]
                    write.step()
        assert "error" not in job.wait().out


@options(once=True)
def test_bad_sector_does_not_fail_other_flushes(g):
    """Each retry of the sector would put the bypass writes in doubt."""
    dcd, stamps = dirty(g)
    g.data.bad(VICTIM, 8, "w")
    dcd.message("drain")
    dcd.wait(dirty_sectors=8, destage="retry")
    stamps.do([("w", 30000, 256)])
    advances(dcd, "destage_errors")
    stamps.commit([])
    g.data.heal()
    stamps.check_drained(dcd)


def check_failed(g, dcd, stamps):
    """Nothing is acknowledged until the cache works, and then all is well."""
    dcd.wait(state="failed")
    assert not any(stamps.attempt([FLUSH, ("w", 70000, 8), ("u", 70008, 8),
                                   ("w", 71000, 256), ("d", 72000, 8), FLUSH]))
    g.await_log()
    assert "until the cache works again" in g.log()
    with raises_event(dcd):
        g.cache.heal()
        stamps.commit(blocks(5))
    has(dcd.status(), state="writeback")
    dcd.remove()
    stamps.check_drained(Dcd(g, dcd.data, dcd.cache), g.data)


def lose_a_commit(g, dcd, stamps):
    """With a failing cache, what was in RAM must reach the data disk."""
    unsaved = Stamps(g)
    with raises_event(dcd):
        assert unsaved.attempt([("w", 30000, 24), FLUSH]) == [True, False]
    wait_for(lambda: not unsaved.missing_from(g.data), "the rescue")
    stamps.allowed.update(unsaved.allowed)
    assert dcd.status()["cache_errors"]


def test_failed_log_write(g):
    dcd, stamps = dirty(g)
    g.cache.bad(LOG_START // 512, g.cache.sectors - LOG_START // 512, "w")
    lose_a_commit(g, dcd, stamps)
    check_failed(g, dcd, stamps)


def test_failed_log_flush(g):
    dcd, stamps = dirty(g)
    g.cache.set(fail_flush=True)
    lose_a_commit(g, dcd, stamps)
    check_failed(g, dcd, stamps)


@options(once=True)
def test_flakey_cache(g):
    cache = small_cache(g)
    dcd, stamps = dirty(g, g.data, cache)
    cache.reload(f"0 {cache.sectors} flakey {g.cache} 0 0 1 1 error_writes")
    lose_a_commit(g, dcd, stamps)
    cache.reload(cache.table())
    dcd.wait(state="writeback")
    stamps.check_drained(dcd, g.data)


@options(once=True)
def test_search_for_a_good_place_starts_over(g):
    """The whole log fails for a while, and its last segments for good."""
    dcd, stamps = dirty(g, g.data, small_cache(g))
    g.cache.bad(LOG_START // 512, 56 * 256, "w")
    assert stamps.attempt([("w", 30000, 8), FLUSH, FLUSH, FLUSH]) == [
        True, False, False, False]
    g.cache.heal()
    g.cache.bad(LOG_START // 512 + 35 * 256, 21 * 256, "w")
    wait_for(lambda: all(stamps.attempt([FLUSH])), "a flush")
    remove_uncleanly(dcd, g.cache)
    stamps.check_drained(Dcd(g, cache=dcd.cache), g.data)


def test_full_log_meets_a_long_bad_stretch(g):
    """It is longer than the reserve, so room must be made without a commit."""
    cache = small_cache(g)
    g.cache.bad(LOG_START // 512 + 44 * 256, 12 * 256, "w")
    dcd, stamps = dirty(g, g.data, cache)
    stamps.attempt([("w", 8192, 120), ("w", 0, 8)] * 2
                   + large_logged_writes(80) + blocks(20) + [FLUSH])
    wait_for(lambda: all(stamps.attempt([FLUSH])), "a flush")
    assert dcd.status()["checkpoints"]
    remove_uncleanly(dcd, g.cache)
    stamps.check_drained(Dcd(g, cache=cache), g.data)


def test_bad_places_in_the_log_are_passed(g):
    """On every lap, and replay finds the records beyond them."""
    cache = small_cache(g)
    for first, sectors in (2048, 1), (2048 + 3 * 256 + 100, 1), (6000, 500):
        g.cache.bad(first, sectors, "w")
    stamps = Stamps(g)
    for seed in range(3):
        dcd = Dcd(g, cache=cache, **KEEP_DIRTY)
        stamps.commit(mixed(450, letters="w" * 9 + "u", seed=seed))
        assert dcd.status()["cache_errors"]
        remove_uncleanly(dcd, g.cache)
    stamps.check_drained(Dcd(g, cache=cache))


@options(once=True)
def test_failure_in_the_background_is_made_good(g):
    """The rescue must also leave the fingerprint as the superblock has it."""
    dcd, stamps = dirty(g)
    g.cache.vanish()
    stamps.do([("w", 0, 8)])
    dcd.wait(state="failed")
    g.sh("dmsetup suspend dcd; dmsetup resume dcd")
    assert g.data.read(0, 4096) == bytes(4096)
    check_failed(g, dcd, stamps)


def test_reload_keeps_what_the_cache_failed_to_take(g):
    dcd, stamps = dirty(g)
    g.cache.vanish()
    stamps.do([("w", VICTIM, 8)])
    dcd.wait(state="failed")
    dcd.reload(dcd.table(**KEEP_DIRTY))
    assert stamps.attempt([FLUSH]) == [False]
    g.cache.heal()
    dcd.reload(dcd.table(**KEEP_DIRTY))
    stamps.commit([])
    remove_uncleanly(dcd)
    stamps.check_drained(Dcd(g))


def test_reload_while_the_data_disk_is_away(g):
    dcd, stamps = dirty(g)
    g.data.vanish()
    dcd.reload(dcd.table(**KEEP_DIRTY))
    g.data.heal()
    has(dcd.status(), state="writeback")
    stamps.commit(mixed(20))
    stamps.check_drained(dcd)


@options(once=True)
def test_failed_superblock_write_only_holds_the_tail(g):
    dcd, stamps = dirty(g)
    g.cache.bad(0, LOG_START // 512, "w")
    with raises_event(dcd):
        dcd.set(background_destage="on", idle_ms=1)
        dcd.wait(destage="retry", state="writeback", dirty_sectors=800)
    stamps.commit(blocks(5))
    g.cache.heal()
    stamps.check_drained(dcd)


def test_failed_flush_of_a_bypass_write(g):
    dcd, stamps = dirty(g)
    g.data.set(fail_flush=True)
    assert stamps.attempt([("w", 30000, 256), FLUSH, FLUSH]) == [
        True, False, False]
    g.data.heal()
    works_again(stamps)
    stamps.check_drained(dcd)


@options(once=True)
def test_fua_works_again_two_seconds_after_a_failed_flush(g):
    dcd, stamps = dirty(g)
    Stamps(g).do([("w", 30000, 256)])
    reset_under_a_write(g, g.data, dcd)
    flush, *_, fua = stamps.attempt([FLUSH, ("s", 0, 0, 2100),
                                     ("u", 70008, 8)])
    assert fua and not flush


def test_failed_flush_that_stands_in_for_fua(g):
    """It may have dropped the bypass write before it."""
    dcd, stamps = dirty(g)
    g.data.set(fail_flush=True)
    assert stamps.attempt([("w", 30000, 256), ("u", 40000, 256)]) == [
        True, False]
    g.data.set(fail_flush=False)
    assert stamps.attempt([FLUSH]) == [False]
    works_again(stamps)
    stamps.check_drained(dcd)


def test_drained_device_needs_no_cache(g):
    dcd, stamps = dirty(g)
    dcd.drain()
    g.cache.vanish()
    with untouched(g.cache), changes(g.cache.stats) as cache:
        g.sh("dmsetup suspend dcd; dmsetup resume dcd")
        stamps.commit(mixed(30, letters="wwud"))
    has(cache, errors=0)
    assert "stays drained" in g.fails("dmsetup message dcd 0 writeback")
    dcd.reload(dcd.table())
    has(dcd.status(), state="drained")
    stamps.commit(mixed(30, seed=2))
    g.sh("dcdctl detach dcd")
    assert not stamps.missing_from(g.data)


@options(once=True)
def test_empty_log_drains_without_its_cache(g):
    dcd, stamps = dirty(g)
    dcd.set(background_destage="on", idle_ms=1)
    dcd.wait(dirty_sectors=0, log_used_sectors=0)
    g.cache.vanish()
    stamps.commit([("w", 0, 256)])
    stamps.check_drained(dcd)


def test_failed_bypass_write_keeps_the_logged_version(g):
    dcd, stamps = dirty(g)
    g.data.bad(VICTIM, 1, "w")
    assert stamps.attempt([("w", VICTIM, 256), FLUSH]) == [False, True]
    stamps.check()
    g.data.heal()
    dcd.reload(dcd.table())
    stamps.check_drained(dcd)


def test_read_errors_reach_the_reader(g):
    dcd, stamps = dirty(g, keep_recent="off")
    g.data.bad(VICTIM + 8, 1, "r")
    g.cache.bad(stamps.offset_in(g.cache, 8192) // 512, 1, "r")
    assert stamps.attempt([("r", VICTIM + 8, 8), ("r", VICTIM, 16),
                           ("r", 8192, 8), ("r", VICTIM, 8)]) == [
        False, False, False, True]
    has(dcd.status(), state="writeback", data_errors=2, lost_sectors=8)
    g.data.heal()
    g.cache.heal()
    stamps.check_drained(dcd)


@options(once=True)
def test_failed_table_keeps_its_cache(g):
    dcd, stamps = dirty(g)
    g.cache.vanish()
    assert stamps.attempt([*blocks(1, first=4096), FLUSH]) == [True, False]
    other = f"0 {dcd.sectors} dcd {g.data} {g.add_disk(8 * MiB)}"
    g.fails(f"dmsetup reload dcd --table '{other}'")
    assert "another cache" in g.log()
    g.sh(f"dmsetup reload dcd --table '{other} 2 salvage on'; "
         "dmsetup clear dcd")
    g.cache.heal()
    dcd.reload(dcd.table())
    stamps.allowed = {sector: allowed for sector, allowed
                      in stamps.allowed.items() if sector >= 8192}
    stamps.check_drained(dcd)


@options(once=True)
def test_one_bad_superblock_is_survived(g):
    dcd, stamps = dirty(g)
    for damage in [lambda copy: flip(g.cache, copy + 80),
                   lambda copy: g.cache.write(copy, bytes(4096)),
                   lambda copy: g.cache.bad(copy // 512, 8)]:
        for copy in SUPERBLOCKS:
            g.cache.heal()
            dcd.remove()  # brings a copy that was unwritable up to date
            damage(copy)
            dcd = Dcd(g, **KEEP_DIRTY)
            stamps.check()
            stamps.commit(blocks(3))
    stamps.check_drained(dcd)


@options(once=True)
def test_last_superblock_survives_a_torn_update(g):
    """Only its first sector is new; the fingerprint is still the old one."""
    dcd, stamps = dirty(g)
    g.cache.bad(SUPERBLOCKS[0] // 512, 8)
    old = g.cache.read(SUPERBLOCKS[1] + 512, 3584)
    stamps.commit([("w", 0, 256)])
    dcd.remove()
    assert g.cache.read(SUPERBLOCKS[1] + 512, 3584) != old
    g.cache.write(SUPERBLOCKS[1] + 512, old)
    stamps.check_drained(Dcd(g))


@options(once=True)
def test_outdated_superblock_is_never_believed(g):
    """The spare outvotes it. Without that, the log shows that it is old."""
    dcd, stamps = dirty(g)
    dcd.remove()
    g.cache.bad(SUPERBLOCKS[0] // 512, 8)
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps.commit(blocks(3))
    dcd.remove()
    g.cache.heal()
    g.cache.bad(SUPERBLOCKS[1] // 512, 8)
    g.cache.bad(SPARE_SUPERBLOCK // 512, 8)
    refused(g, f"{g.data} {g.cache} 2 salvage on", "older than the log",
            source=r"dcd: \d+:\d+")
    g.cache.heal()
    g.cache.bad(SUPERBLOCKS[1] // 512, 8)
    stamps.check_drained(Dcd(g))


@options(once=True)
def test_superblock_that_missed_a_checkpoint(g):
    """Its log would bring back a block that was overwritten since."""
    dcd, stamps = dirty(g)
    g.cache.bad(SUPERBLOCKS[0] // 512, 8)
    dcd.drain()
    stamps.commit([("w", VICTIM, 8)])
    dcd.remove()
    g.cache.heal()
    g.cache.bad(SUPERBLOCKS[1] // 512, 8)
    g.sh(f"dcdctl check {g.cache}")
    stamps.check_drained(Dcd(g))


@options(once=True)
def test_two_bad_superblocks_are_refused(g):
    dirty(g)[0].remove()
    for copy in SUPERBLOCKS:
        flip(g.cache, copy + 80)
    refused(g, f"{g.data} {g.cache}", "damaged")
    g.cache.vanish()
    refused(g, f"{g.data} {g.cache}", "cannot read")


def outlive(g, dcd, stamps, vanish, come_back):
    """A disk goes under load: I/O must fail and the device come down."""
    load = g.start(f"fio --name=job --filename={dcd} --direct=1 --offset=64M "
                   "--ioengine=libaio --iodepth=8 --rw=randwrite --bs=32k "
                   "--fsync=8 --time_based --runtime=600")
    advances(dcd, "logged_writes", 20)
    with raises_event(dcd):
        vanish()
        assert "error" in load.wait(check=False).out
    assert load.wait(check=False).status
    assert not any(Stamps(g).attempt([("w", 200000, 256)] * 200))
    assert not all(stamps.attempt([("r", 8192, 16)] * 200 + [FLUSH]))
    g.sh("dmsetup suspend dcd; dmsetup remove dcd")
    assert g.log().count("device-mapper: dcd") < 30
    # The block layer's own lines are limited by time, which varies here.
    assert len([line for line in g.log().splitlines()
                if "I/O error, dev" not in line
                and "callbacks suppressed" not in line]) < MAX_LOG_LINES

    come_back()
    stamps.check_drained(Dcd(g, dcd.data, dcd.cache), g.data)


def test_cache_vanishes(g):
    outlive(g, *dirty(g), g.cache.vanish, g.cache.heal)


def test_data_disk_vanishes(g):
    outlive(g, *dirty(g, g.data, small_cache(g)), g.data.vanish, g.data.heal)


@options(once=True)
def test_data_disk_turns_into_dm_error(g):
    data = Slice(g, "data", g.data, 256 * MiB)
    outlive(g, *dirty(g, data, small_cache(g)),
            lambda: data.reload(f"0 {data.sectors} error"),
            lambda: data.reload(data.table()))


@options(once=True)
def test_full_log_turns_over_beside_flushes(g):
    """No commit may cut the records that are logged again: that costs room.

    Revoke entries wait for the tail, so discards depend on this.
    """
    g.data.bad(20000, g.data.sectors - 20000, "w")
    dcd = Dcd(g, cache=small_cache(g), buffer_age_ms=1, **KEEP_DIRTY)
    stamps = Stamps(g)
    assert not stamps.attempt(large_logged_writes(130))[-1]
    goal = dcd.status()["checkpoints"] + 15

    def has_turned():
        assert all(stamps.attempt([FLUSH] * 2000))
        # Passes stop if they have made room, so that is filled again.
        stamps.attempt(large_logged_writes(131)[-1:])
        return dcd.status()["checkpoints"] >= goal

    wait_for(has_turned, "the tail to move", 60)
    g.data.heal()
    stamps.check_drained(dcd)


@options(once=True)
def test_full_log_works_again_with_its_data_disk(g):
    dcd, stamps = dirty(g, g.data, small_cache(g))
    g.data.vanish()
    results = stamps.attempt(large_logged_writes(130))
    assert all(results[:50]) and not results[-1]
    g.data.heal()
    wait_for(lambda: all(stamps.attempt(synced(blocks(1)))), "room in the log")
    stamps.check_drained(dcd)
