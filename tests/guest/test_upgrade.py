# SPDX-License-Identifier: GPL-2.0
"""The module of version 0.1.0, beside today's dcdctl and caches."""

from admin import (LAZY, PATTERN, REFUSED, Line, create, health, refuses,
                   status)
from first_release import RELEASE, SECOND_RELEASE, build_release
from fixtures import untouched
from harness import Dcd, MiB, options
from harness.kernel import KERNELS
from stamps import Stamps, blocks, synced

with_first_release = options(long=True, once=True, kernels=KERNELS,
                             timeout=900)


@with_first_release
def test_first_release_refuses_a_mirrored_cache(g):
    mirror = g.add_disk(8 * MiB)
    Dcd(g, mirror=mirror).remove()
    g.sh("rmmod dm-dcd")
    g.insert_module(build_release(g.kernel))
    for cache in g.cache, mirror:
        assert "newer format" in g.fails(
            f"dmsetup create old --table '0 8 dcd {g.data} {cache}'")


@with_first_release
def test_releases_refuse_a_read_area(g):
    """They would grow the empty log over it. Without it they take the cache.
    """
    plain = g.add_disk(16 * MiB)
    for cache in g.cache, plain:
        Dcd(g, cache=cache, read_area_mb=8).remove()
    dcd = Dcd(g, cache=plain)
    dcd.set(read_area_mb="off")
    dcd.drain()
    dcd.message("writeback")
    dcd.remove()
    for commit in RELEASE, SECOND_RELEASE:
        g.sh("rmmod dm-dcd")
        g.insert_module(build_release(g.kernel, commit))
        line = f"dmsetup create old --table '0 8 dcd {g.data}"
        with untouched(g.cache):
            assert "newer format" in g.fails(f"{line} {g.cache}'")
        g.sh(f"{line} {plain}'; dmsetup remove old")


@with_first_release
def test_old_module_runs_until_the_reboot(g):
    spare = g.add_disk(8 * MiB)
    g.insert_module(build_release(g.kernel))
    tab = Line(g).tab
    health(g, tab, 0)
    assert status(g)["dirty_sectors"] == len(PATTERN) // 512
    with untouched(g.data, spare):
        for command in "replace", "mirror", "attach":
            refuses(g, f"{command} fast {spare} {tab}", REFUSED, "Reboot")
    g.sh(f"dcdctl stop fast {tab}")
    assert g.data.read(0, len(PATTERN)) == PATTERN


@with_first_release
def test_way_back_and_forth(g):
    """A cache that has had a mirror goes back as the manual says,
    and is upgraded again while it is dirty."""
    tab, mirror = f"--tab {g.shared}/dcdtab", g.add_disk(8 * MiB)
    g.sh(f"dcdctl format {mirror}")
    create(g, f"{LAZY},mirror={mirror} {tab}")
    stamps = Stamps(g, "/dev/mapper/fast")
    stamps.do(synced(blocks(900)))
    g.sh(f"dcdctl mirror fast none {tab}; dcdctl drain fast; "
         "dmsetup remove fast; rmmod dm-dcd")

    g.insert_module(build_release(g.kernel))
    old = Dcd(g, name="fast", background_destage="off")
    stamps.do(synced(blocks(100)))
    stamps.check()
    old.remove()
    g.sh("rmmod dm-dcd")

    Dcd(g, name="fast", background_destage="off")
    assert status(g)["dirty_sectors"] == 800
    stamps.check()
