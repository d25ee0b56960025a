# SPDX-License-Identifier: GPL-2.0
"""The read area: what it holds, its size, its life, and its faults."""

import json
import struct

from admin import health, new_boot
from areas import BASE, MIB, OLD, SHELF, Area, runs
from faults.gates import Gate
from fixtures import Slice, changes, flip, has, refused, untouched
from harness import Dcd, GiB, KiB, MiB, options, wait_for
from stamps import blocks, stamped

ONE_MIB = runs(BASE, MIB)
AREA_FEATURE = 8


def has_feature(cache):
    return bool(struct.unpack("<I", cache.read(28, 4))[0] & AREA_FEATURE)


def flash(g, size):
    """A disk that says that it does not rotate."""
    disk = g.add_disk(size)
    set_rotational(g, disk, 0)
    return disk


def set_rotational(g, disk, value):
    g.sh(f"echo {value} >/sys/block/$(basename $(realpath {disk}))"
         "/queue/rotational")


def test_hits_spare_the_data_disk(g):
    area = Area(g)
    area.load(ONE_MIB)
    with changes(g.cache.stats) as cache:
        area.hits([*ONE_MIB, (BASE + 3, 2), (BASE + 255, 300)])
    assert cache["reads"] >= len(ONE_MIB)

    # A read is widened to whole blocks, which are served before their write.
    area.misses([(BASE + MIB + 7, 2)])
    area.hits([(BASE + MIB, 16)])
    has(area.dcd.status(), read_area_bytes=MiB + 8 * KiB, read_area_loads=258,
        read_area_limit_bytes=8 * MiB)

    # The log is asked first, and the area has the rest of the read.
    area.stamps.commit([("w", BASE + 8, 8)])
    has(area.read([(BASE, 24)]), read_area_hits=2, read_area_misses=0)


@options(once=True)
def test_ram_cache_is_the_first_level(g):
    area = Area(g, read_cache_mb=1, read_ahead_kb="off")
    area.load(runs(BASE, 3 * MIB))
    area.hits(ONE_MIB[:2])
    has(area.read(ONE_MIB[:2]), read_cache_hits=2, read_area_hits=0)


@options(once=True)
def test_write_policies(g):
    area = Area(g, bypass_kb=64)
    area.load(ONE_MIB)
    for number, (policy, destaged, bypassed, replaced) in enumerate([
            ("invalidate", False, False, False),
            ("update", True, False, True), ("load", True, True, True)]):
        cached = BASE + 2 * number * SHELF
        fresh = cached + 2 * MIB
        area.dcd.set(read_cache_writes=policy)
        writes = {(cached, 16): replaced, (cached + SHELF, SHELF): replaced,
                  (fresh, 16): destaged, (fresh + SHELF, SHELF): bypassed}
        area.stamps.commit([("w", *place) for place in writes])
        area.destage()
        for place, hit in writes.items():
            (area.hits if hit else area.misses)([place])


@options(once=True)
def test_unaligned_writes_keep_whole_blocks(g):
    area = Area(g, read_cache_writes="load", bypass_kb=64)
    area.load(ONE_MIB)
    # Parts of blocks that are on the cache, and then of those in RAM.
    for sectors in 130, 131:
        area.stamps.commit([("w", BASE + 7, sectors)])
        area.dcd.wait(read_area_bytes=MiB)
        area.hits([(BASE, SHELF)])
    # Each write of a stream completes the block that the one before began.
    stream = BASE + 2 * MIB
    area.stamps.commit([("w", stream + 7 + 128 * n, 128) for n in range(4)])
    area.hits([(stream + 8, 504)])
    # A discard ends the wait of the stream's last, partial block.
    area.stamps.do([("d", stream + 512, 2), ("w", stream + 519, 129)])
    area.read([(stream + 512, 8)])


@options(once=True)
def test_scans_leave_the_hot_blocks(g):
    area = Area(g, read_area_mb=2)
    hot = runs(BASE, MIB // 2)
    area.load(hot)
    area.hits(3 * hot)
    with changes(area.dcd.status) as moved:
        g.sh(f"dd if={area.dcd} of=/dev/null bs=256k skip=256 count=96 "
             "iflag=direct")
    assert moved["read_area_written_bytes"] < 4 * MiB
    area.hits(hot)

    # A new working set does get in, and the hot blocks are carried over.
    new = runs(BASE + 2 * MIB, MIB // 2, 32)
    wait_for(lambda: area.read(hot + new)["read_area_misses"] == 0,
             "the new blocks to be hit")
    assert area.dcd.status()["read_area_loads_unused"] >= len(new) * 4


@options(once=True)
def test_kept_blocks_survive_the_rewrite_of_their_shelf(g):
    area = Area(g, read_area_mb=1)
    area.load(runs(BASE, 7 * SHELF))
    hot = [(at, 32) for at in range(BASE, BASE + 7 * SHELF, 64)]
    area.hits(3 * hot)
    area.load(runs(BASE + 2 * MIB, SHELF))
    area.hits(hot + runs(BASE + 2 * MIB, SHELF))
    area.misses([(BASE + 32, 32)])
    has(area.dcd.status(), read_area_errors=0)


@options(once=True)
def test_daily_limit(g):
    area = Area(g, read_area_daily_mb=1)
    # The hints count too, and may be saved at any time.
    area.load(ONE_MIB[:7])
    area.misses(runs(BASE + MIB, MIB))
    area.misses(2 * runs(BASE + 2 * MIB, MIB))
    area.hits(ONE_MIB[:7])
    area.dcd.reload(area.dcd.table(**area.settings))
    area.dcd.message("purge")
    area.dcd.wait(read_area="on")
    area.misses(2 * ONE_MIB)
    assert area.dcd.status()["read_area_written_bytes"] < SHELF * 512
    area.dcd.set(read_area_daily_mb=2)
    area.load(ONE_MIB[:7])


def test_suspend_and_reload_keep_it_and_a_drain_does_not(g):
    data = Slice(g, "data", g.data, 16 * MiB)
    area = Area(g, data)
    dcd = area.dcd
    area.load(ONE_MIB)
    dcd.dmsetup("suspend")
    dcd.dmsetup("resume")
    area.hits(ONE_MIB)
    data.resize(32 * MiB)
    dcd.sectors = data.sectors
    dcd.reload(dcd.table(**area.settings))
    area.hits(ONE_MIB)

    has(dcd.drain(), read_area="off", read_area_bytes=0, read_area_ram_bytes=0)
    area.write_bare(BASE, MIB, OLD + 1)
    with untouched(g.cache):
        area.misses(2 * ONE_MIB)
    area.write_bare(BASE, MIB, OLD + 2)
    dcd.message("writeback")
    dcd.wait(read_area="on", read_area_bytes=MiB)
    area.hits(ONE_MIB)


@options(once=True)
def test_drain_on_suspend_empties_it(g):
    area = Area(g, drain_on_suspend="on")
    area.load(ONE_MIB)
    area.dcd.dmsetup("suspend")
    area.write_bare(BASE, MIB, OLD + 1)
    area.dcd.dmsetup("resume")
    area.read(ONE_MIB)


@options(once=True)
def test_read_only_table_leaves_the_cache_alone(g):
    area = Area(g)
    area.load(ONE_MIB)
    area.hits(ONE_MIB)
    area.dcd.remove()
    with untouched(g.cache):
        area.start("off", flags="--readonly")
        area.misses(2 * ONE_MIB)
        area.dcd.remove()


def test_hints_warm_it_with_what_the_data_disk_has_now(g):
    area = Area(g)
    hot = [(BASE + 3 * MIB - at, 16) for at in range(0, 2 * MIB, 128)]
    area.misses(hot + runs(BASE, SHELF))
    area.hits(hot)
    area.dcd.remove()

    area.write_bare(BASE, 4 * MIB, OLD + 1)
    has(area.start(), read_area_warmed=2 * len(hot),
        read_area_bytes=len(hot) * 8 * KiB)
    area.hits(hot)
    area.misses(runs(BASE, SHELF))

    area.dcd.message("purge")
    area.dcd.wait(read_area="on")
    area.dcd.remove()
    has(area.start(), read_area_warmed=0)
    area.misses(hot)


@options(once=True)
def test_hints_outlive_a_power_cut(g):
    area = Area(g)
    area.load(ONE_MIB)
    area.hits(ONE_MIB)
    nr_blocks = g.cache.size - 4 * KiB + 12
    wait_for(lambda: g.cache.read(nr_blocks, 4) == struct.pack("<I", 256),
             "the hints to be saved")
    area.stamps.commit(blocks(1))
    g.power_cut()
    area.write_bare(BASE, MIB, OLD + 1)
    has(area.start(), read_area_warmed=256)
    area.hits(ONE_MIB)


def test_resize_while_in_use(g):
    area = Area(g)
    dcd = area.dcd
    log_sectors = dcd.status()["log_sectors"]
    with area.stamps.churn(BASE + 8 * MIB, jobs=1):
        area.stamps.commit(blocks(50))
        dcd.set(read_area_mb=56)
        has(dcd.wait(state="writeback", read_area="on"),
            read_area_limit_bytes=56 * MiB, log_sectors=7 * MIB)
        area.stamps.check(2 * ONE_MIB)
        area.stamps.commit(blocks(50))

        # These two need no drain.
        dcd.set(read_area_mb=2)
        has(dcd.wait(read_area_limit_bytes=2 * MiB), log_sectors=7 * MIB)
        dcd.set(read_area_mb="off")
        has(dcd.status(), state="writeback", read_area="off")
    area.misses(2 * ONE_MIB)
    assert "no room for the log" in g.fails(
        "dmsetup message dcd 0 set read_area_mb 57")

    dcd.drain()
    dcd.message("writeback")
    has(dcd.status(), read_area="none", read_area_reserved_bytes=0)
    assert dcd.status()["log_sectors"] > log_sectors
    assert not has_feature(g.cache)

    dcd.reload(dcd.table(**area.settings))
    has(dcd.wait(state="writeback", read_area="on"), log_sectors=log_sectors)
    area.stamps.commit(blocks(50))
    g.power_cut()
    area.start()
    area.stamps.check_drained(area.dcd)


@options(once=True)
def test_defaults(g):
    def reserved(cache, **settings):
        dcd = Dcd(g, cache=cache, **settings)
        size = dcd.status()["read_area_reserved_bytes"]
        dcd.remove()
        assert has_feature(cache) == bool(size)
        return size

    def formatted(cache):
        g.sh(f"dcdctl format --force {cache}")
        return json.loads(g.sh(f"dcdctl inspect --json {cache}"))[
            "read_area_sectors"] * 512

    new_boot(g)
    small, usual, huge = (flash(g, size) for size in
                          (2 * GiB - MiB, 2 * GiB, 512 * GiB))
    assert reserved(small) == formatted(small) == 0
    assert reserved(usual) == reserved(usual) == formatted(usual) == GiB
    # The guest has a GiB of RAM.
    assert 8 * GiB < reserved(huge) == formatted(huge) < 16 * GiB

    # A cache keeps its layout, whatever it has become since.
    set_rotational(g, usual, 1)
    assert reserved(usual) == GiB
    assert formatted(usual) == 0
    set_rotational(g, usual, 0)
    assert reserved(usual) == 0
    set_rotational(g, usual, 1)
    usual.write(0, bytes(MiB))
    assert reserved(usual) == 0

    refused(g, f"{g.data} {g.cache} 2 read_area_mb 57", "room for 56")
    assert reserved(g.cache, read_area_mb=56) == reserved(g.cache) == 56 * MiB
    # A cache that has been in use starts all the same.
    assert reserved(g.cache, read_area_mb=57) == 32 * MiB


def test_mirror_uses_both_areas(g):
    mirror = g.add_disk(64 * MiB)
    area = Area(g, mirror=mirror, read_area_mb=2, drain_if_degraded="off")
    has(area.dcd.status(), read_area_limit_bytes=4 * MiB)
    three_mib = runs(BASE, 3 * MIB)
    area.load(three_mib)
    with changes(g.cache.stats) as one, changes(mirror.stats) as other:
        area.hits(three_mib)
    assert one["reads"] == other["reads"] == len(three_mib) // 2

    mirror.vanish()
    area.read(three_mib)
    area.stamps.commit(blocks(1))
    area.read(three_mib)
    area.dcd.wait(mirror="degraded", read_area_limit_bytes=2 * MiB)
    wait_for(lambda: area.read(ONE_MIB)["read_area_hits"] == len(ONE_MIB),
             "hits on the cache that is left")


@options(once=True)
def test_unplugged_cache_does_not_shrink_its_partner(g):
    mirror = Slice(g, "mirror", g.add_disk(64 * MiB), 64 * MiB)
    dcd = Area(g, mirror=mirror, drain_if_degraded="off").dcd
    before = dcd.drain()
    mirror.resize(4 * KiB)
    dcd.message("writeback")
    has(dcd.status(), mirror="degraded", log_sectors=before["log_sectors"],
        read_area_reserved_bytes=before["read_area_reserved_bytes"])


@options(once=True)
def test_resize_that_cannot_drain_goes_on_logging(g):
    data = Gate(g, "data", g.data)
    area = Area(g, data, keep_recent="off")
    dcd = area.dcd
    area.stamps.commit(blocks(2))
    with data.holding("w") as destage:
        dcd.set(read_area_mb=16)
        destage.wait()
        has(dcd.status(), state="draining", resizing=1)
        dcd.set(read_area_mb=8)
        has(dcd.status(), state="writeback", resizing=0)

    area.stamps.commit(blocks(2, first=BASE + 8 * MIB))
    area.stamps.commit(blocks(1))
    flip(g.cache, area.stamps.offset_in(g.cache, BASE + 8 * MIB) + 100)
    dcd.set(read_area_mb=16)
    has(dcd.wait(state="writeback", resizing=0), lost_sectors=8,
        read_area_reserved_bytes=8 * MiB)


@options(once=True)
def test_hits_do_not_excuse_failing_writes(g):
    area = Area(g)
    area.load(ONE_MIB)
    g.cache.bad(57 * MIB, 6 * MIB, "w")
    for run in runs(BASE + MIB, 3 * MIB):
        area.read([run, ONE_MIB[0]])
    area.dcd.wait(read_area="failed", timeout=20)


def test_rot_and_old_data_are_misses(g):
    area = Area(g, bypass_kb=64)
    area.load(ONE_MIB)
    flip(g.cache, area.offset_of(BASE + 9) + 100)
    # Another block's copy, as after a misdirected write.
    g.cache.write(area.offset_of(BASE + SHELF),
                  g.cache.read(area.offset_of(BASE), 4 * KiB))
    # An older version of the block itself, as after a write that was lost.
    third = BASE + 2 * SHELF
    area.stamps.commit([("w", third, SHELF)])
    wait_for(lambda: area.dcd.status()["read_area_written_bytes"]
             >= MiB + SHELF * 512, "the new version to be written")
    g.cache.write(area.offset_of(third),
                  b"".join(stamped(third + n, OLD) for n in range(8)))

    has(area.read(ONE_MIB), read_area_misses=3, read_area_errors=3,
        checksum_errors=0, cache_errors=0)
    has(area.read(ONE_MIB), read_area_errors=0)
    area.hits(ONE_MIB)

    # A write to a part of a rotten block must not give the rot a checksum.
    fourth = BASE + 3 * SHELF
    flip(g.cache, area.offset_of(fourth) + 100)
    area.stamps.commit([("w", fourth + 1, 135)])
    area.read(3 * [(fourth, 8)])


@options(once=True)
def test_its_failure_costs_only_speed(g):
    area = Area(g)
    area.load(runs(BASE, 3 * MIB))
    g.cache.bad(area.offset_of(BASE) // 512, 8)
    has(area.read(ONE_MIB), read_area_misses=1, read_area_errors=1)
    area.hits(ONE_MIB[1:])

    g.cache.bad(56 * MIB, 8 * MIB)
    area.read(runs(BASE, 4 * MIB))
    area.dcd.wait(read_area="failed", read_area_bytes=0)
    area.stamps.commit(blocks(20))
    area.read(None)
    has(area.dcd.status(), state="writeback", lost_write_errors=0)
    health(g, "dcd", 1)
    assert "'dmsetup message dcd 0 purge'" in g.sh("dcdctl status dcd")

    g.cache.heal()
    area.dcd.message("purge")
    area.dcd.wait(read_area="on")
    area.load(ONE_MIB)
    area.hits(ONE_MIB)


@options(once=True)
def test_bad_sector_beside_a_read_is_not_its_error(g):
    area = Area(g)
    g.data.bad(BASE + 7, 1, "r")
    area.misses(2 * [(BASE, 7)])
    assert area.stamps.attempt([("r", BASE, 8)]) == [False]


@options(once=True)
def test_it_does_not_hide_a_write_that_the_data_disk_dropped(g):
    area = Area(g, read_cache_writes="load", bypass_kb=64)
    area.stamps.do([("w", BASE, SHELF)])
    area.hits([(BASE, SHELF)])
    g.data.outage()
    assert area.stamps.attempt([("r", BASE + MIB, 8)]) == [False]
    g.data.heal()
    area.stamps.allowed.update((at, {OLD}) for at in range(BASE, BASE + SHELF))
    area.misses([(BASE, SHELF)])


@options(once=True)
def test_dcdctl_shows_it(g):
    area = Area(g)
    area.load(ONE_MIB)
    area.hits(ONE_MIB[:2])
    g.sh("dcdctl set dcd read_area_mb=off")
    area.dcd.wait(read_area_ram_bytes=0)
    said = g.sh("dcdctl status dcd")
    for phrase in ("off; 8.0 MiB is set aside",
                   "hit by 20% of 10 reads; 1.0 MiB",
                   "(never used): 256 (192)"):
        assert phrase in said, said
    metrics = g.sh("dcdctl status --prometheus dcd")
    for line in ('dcd_read_area_hits_total{device="dcd"} 2',
                 f'dcd_read_area_unused_bytes_total{{device="dcd"}} '
                 f'{192 * 4096}'):
        assert line in metrics.splitlines(), metrics

    g.sh("dcdctl set dcd read_area_mb=16M")
    area.dcd.wait(read_area="on", read_area_limit_bytes=16 * MiB)
    reader = g.start(f"while [ ! -e stop ]; do dd if={area.dcd} of=/dev/null "
                     f"bs=4k skip={BASE // 8} count=64 iflag=direct; done")
    heading, line = g.sh("dcdctl watch -c 1 dcd; touch stop").splitlines()
    reader.wait()
    assert dict(zip(heading.split(), line.split()))["hit%"] == "100"
