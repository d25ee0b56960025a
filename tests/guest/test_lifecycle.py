# SPDX-License-Identifier: GPL-2.0
"""Activation, suspension, reloading, draining and removal."""

from fixtures import (KEEP_DIRTY, LOG_START, advances, changes, dirty, has,
                      raises_event, refused, remove_uncleanly, small_cache,
                      untouched)
from harness import Dcd, GiB, MiB, options
from stamps import Stamps, blocks, mixed


@options(once=True)
def test_activation_costs_little_on_a_huge_cache(g):
    def activate():
        with changes(cache.stats) as cost:
            dcd = Dcd(g, cache=cache, **KEEP_DIRTY)
        assert cost["write_sectors"] <= 64, cost
        return dcd, cost["read_sectors"] * 512

    cache = g.add_disk(2048 * GiB)
    stamps = Stamps(g)
    with untouched(g.data):
        for remove in Dcd.remove, remove_uncleanly, None:
            dcd, read = activate()
            assert read < 16 * MiB
            status = dcd.status()
            assert status["ram_bytes"] <= 16 * MiB, status
            has(status, log_sectors=1024 * GiB // 512)
            if remove:
                remove(dcd)

    stamps.commit([("w", 8192 + 128 * n, 120) for n in range(300)])
    live = dcd.status()["log_used_sectors"] * 512
    remove_uncleanly(dcd)
    assert activate()[1] < live + 16 * MiB
    stamps.check()


@options(once=True)
def test_only_the_first_mib_must_be_blank(g):
    g.cache.write(LOG_START - 1, b"\xff" * (2 * MiB))
    refused(g, f"{g.data} {g.cache}", "not blank.*zero")
    g.cache.write(LOG_START - 1, b"\0")
    dcd, stamps = dirty(g)
    remove_uncleanly(dcd)

    g.cache.write(0, bytes(LOG_START))
    remove_uncleanly(Dcd(g))
    has(Dcd(g).status(), dirty_sectors=0, replayed_records=0)


def test_removal_keeps_dirty_data(g):
    dcd, stamps = dirty(g)
    with untouched(g.data):
        stamps.do(blocks(3, first=0))
        dcd.remove()
        dcd = Dcd(g, **KEEP_DIRTY)
    has(dcd.status(), dirty_sectors=824)
    stamps.check_drained(dcd)


def test_removal_while_destaging(g):
    g.data.set(kind="rotating")
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.commit(blocks(1000, stride=2000))
    dcd.message("drain")
    advances(dcd, "destaged_writes")
    dcd.remove()
    g.data.set(kind="nodelay")
    stamps.check_drained(Dcd(g))


def test_suspend_commits_and_quiesces(g):
    """The first time, no pass commits the writes in the suspend's place."""
    dcd = Dcd(g, idle_ms=1, **KEEP_DIRTY)
    stamps = Stamps(g)
    for first, flags in (20000, "--noflush"), (0, ""), (9000, "--nolockfs"):
        stamps.do(blocks(20, first)
                  + [("w", first + 256 * n, 128) for n in range(2, 18)])
        dcd.dmsetup("suspend", flags)
        with untouched(g.data, g.cache):
            for disk in g.data, g.cache:
                disk.power_cut(first)
            g.sh("sleep 0.5")
        dcd.dmsetup("resume")
        stamps.check()
        dcd.set(background_destage="on")
    dcd.wait(dirty_sectors=0)
    stamps.check_drained(dcd)


@options(once=True)
def test_suspend_makes_writes_durable(g):
    """A resume would find them in RAM, so the guest is not resumed."""
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    stamps.do(blocks(20))
    dcd.dmsetup("suspend", "--noflush")
    g.cache.outage()
    g.power_cut()
    g.cache.heal()
    Dcd(g, **KEEP_DIRTY)
    stamps.check()


def test_suspend_under_load(g):
    dcd = Dcd(g, cache=small_cache(g))
    stamps = Stamps(g)
    with stamps.churn():
        for flags in ["", "--noflush"] * 4:
            advances(dcd, "logged_writes", 100)
            g.sh(f"dmsetup suspend {flags} dcd; dmsetup resume dcd")
    stamps.check_drained(dcd)


def test_refused_reload_leaves_the_device_running(g):
    dcd, stamps = dirty(g)
    with untouched(g.data, g.cache):
        g.fails(f"dmsetup reload dcd --table '{dcd.table(colour='red')}'")
        g.sh(f"dmsetup reload dcd --table '{dcd.table()}'; dmsetup clear dcd")
    stamps.commit(mixed(50))
    stamps.check_drained(dcd)


def test_writes_between_load_and_resume(g):
    dcd, stamps = dirty(g)
    g.sh(f"dmsetup reload dcd --table '{dcd.table(**KEEP_DIRTY)}'")
    stamps.commit(mixed(100, span=4096))
    dcd.drain()
    dcd.message("writeback")
    stamps.do(mixed(100, span=4096, seed=2))
    dcd.dmsetup("resume")
    stamps.check_drained(dcd)


def test_read_only(g):
    dcd, stamps = dirty(g)
    remove_uncleanly(dcd)
    with untouched(g.data, g.cache):
        dcd = Dcd(g, flags="--readonly", idle_ms=1)
        has(dcd.status(), state="readonly", dirty_sectors=800)
        assert not any(Stamps(g).attempt(
            [("w", 8192, 8), ("w", 8192, 256), ("d", 8192, 8)]))
        assert "read-only" in g.fails("dmsetup message dcd 0 drain").lower()
        g.sh("sleep 0.5; dmsetup suspend dcd; dmsetup resume dcd")
        stamps.check()
    dcd.reload(dcd.table())
    stamps.commit(blocks(5))
    stamps.check_drained(dcd)


def test_read_only_does_not_format(g):
    with untouched(g.data, g.cache):
        dcd = Dcd(g, flags="--readonly")
        Stamps(g).check([(0, 64)])
        dcd.remove()


def test_drain_under_load(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    with stamps.churn():
        for _ in range(3):
            dcd.message("writeback")
            advances(dcd, "logged_writes", 200)
            with raises_event(dcd):
                has(dcd.drain(), dirty_sectors=0, log_used_sectors=0)
            with untouched(g.cache):
                advances(dcd, "bypassed_writes", 50)
    has(dcd.status(), state="drained", dirty_sectors=0)
    g.data.power_cut(1)
    assert not stamps.missing_from(g.data)


def test_drain_returns_at_once_and_can_be_called_off(g):
    data = small_cache(g)
    cache = g.data
    dcd, stamps = dirty(g, data, cache)
    data.dmsetup("suspend")
    dcd.message("drain")
    has(dcd.status(), state="draining", dirty_sectors=800)
    dcd.message("writeback")
    has(dcd.status(), state="writeback")
    data.dmsetup("resume")
    stamps.commit(blocks(10))
    has(dcd.status(), logged_writes=110)
    stamps.check_drained(dcd, g.cache)


@options(once=True)
def test_enlarged_cache_is_used_once_empty(g):
    cache = small_cache(g)
    dcd, stamps = dirty(g, g.data, cache)
    cache.resize(16 * MiB)
    dcd.reload(dcd.table(**KEEP_DIRTY))
    has(dcd.status(), log_sectors=7 * MiB // 512)
    stamps.check_drained(dcd)
    dcd.reload(dcd.table(**KEEP_DIRTY))
    has(dcd.status(), log_sectors=15 * MiB // 512)
    stamps.commit(mixed(100))
    dcd.reload(dcd.table())
    stamps.check_drained(dcd)
