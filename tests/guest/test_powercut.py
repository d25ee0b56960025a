# SPDX-License-Identifier: GPL-2.0
"""Power cuts: many states from each recorded run, each recovered and judged.

docs/reliability.md explains the method and the DCD_CRASH_* variables.
"""

import os
import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

from crash.chain import Chain
from crash.filesystem import LAYOUTS, check_filesystem
from crash.recording import FLUSH, entries
from crash.rounds import LAZY, ROUNDS
from crash.stand import Layout, Stand
from crash.verdict import WrongState, judge_again, seeds
from harness import Dcd, MiB, Skip, options

IGNORE_FLUSH = {"ignore_flush": True}
MIRRORED = Layout(mirrored=True, native_fua=True,
                  options={"drain_if_degraded": "off"})

STATES_PER_SEED = 500


def first_seed(g):
    """Each kernel gets states of its own."""
    return seeds([sum(g.kernel.name.encode())])[0]


def run_rounds(g, layout, **states):
    """Runs a chain of rounds, each with so many states; returns its totals."""
    chain = Chain(Stand(g, layout), first_seed(g))
    for name, count in states.items():
        chain.run(ROUNDS[name], count)
    # A workload itself starts from one state only, whose log may be empty.
    return chain.totals + Counter(replayed_records=chain.recovered_records)


def test_checkpoints(g):
    totals = run_rounds(g, Layout(), mixed=32, wrap=32, commits=16)
    for key in ("overwritten_writes", "bypassed_writes", "discards",
                "destaged_writes", "checkpoints", "replayed_records"):
        assert totals[key], f"the workloads caused no {key}"
    assert totals["logged_sectors"] * 512 > Layout.cache_bytes


def test_bypass(g):
    run_rounds(g, Layout(), bypass=32, slow=16)


@options(once=True)
def test_elevator(g):
    assert run_rounds(g, Layout(), elevator=32)["elevator_sectors"]


@options(once=True)
def test_index(g):
    chain = Chain(Stand(g, Layout()), first_seed(g))
    used = []
    chain.observer = lambda _, recovery: used.append(
        int(recovery.status["indexed_segments"])) or ()
    for _ in range(2):
        chain.run(ROUNDS["index"], 12)
    assert any(used), "no recovery has used the index"


@options(once=True)
def test_large_writes(g):
    run_rounds(g, Layout(native_fua=True), large=24)


@options(once=True)
def test_copy_beside_commits(g):
    assert run_rounds(g, Layout(native_fua=True), copy=16)["through_writes"]


def test_one_disk(g):
    run_rounds(g, Layout(shared=True), mixed=16, fingerprint=16)


@options(once=True)
def test_rotation(g):
    run_rounds(g, Layout(), rotation=32)


def test_native_fua(g):
    run_rounds(g, Layout(native_fua=True), fua=32, mixed=16)


@options(once=True)
def test_fingerprint_and_drain(g):
    run_rounds(g, Layout(native_fua=True), fingerprint=32, drain=32)


@options(once=True)
def test_free_after_overwrite(g):
    run_rounds(g, Layout(), overwrite=32)


@options(once=True)
def test_drain_flushes_bypassed_data(g):
    run_rounds(g, Layout(), bypass_then_drain=16)


@options(once=True)
def test_large_sectors(g):
    run_rounds(g, Layout(data_sector=4096, cache_sector=4096), mixed=16)


@options(once=True)
def test_cut_after_cut(g):
    """Short lives that end with holes in the log: ghosts must stay dead."""
    chain = Chain(Stand(g, Layout()), first_seed(g))
    for _ in range(4):
        chain.run(ROUNDS["holes"], 4)
        chain.run(ROUNDS["brief"], 4)


@options(once=True)
def test_cut_after_a_host_crash(g):
    """The recovery saw records that were only in a disk's volatile cache."""
    chain = Chain(Stand(g, Layout(native_fua=True)), first_seed(g))
    for _ in range(2):
        chain.run(replace(ROUNDS["mixed"], options=LAZY), 2,
                  power_stays_on=True)
        chain.run(ROUNDS["brief"], 12)


@options(once=True)
def test_mirror(g):
    """Both caches together keep every promise, and so does either alone."""
    chain = Chain(Stand(g, MIRRORED), first_seed(g))
    for name, count in dict(mixed=24, holes=8, brief=6, drain=16).items():
        assert chain.run(ROUNDS[name], count)["mirror"] == "paired"
    assert 0 < chain.lone_states < chain.states
    assert chain.recovered_records


@options(long=True, once=True, timeout=1800)
def test_mirror_in_every_round(g):
    for layout in MIRRORED, replace(MIRRORED, native_fua=False, shared=True,
                                    cache_sector=4096):
        with Stand(g, layout) as stand:
            chain = Chain(stand, first_seed(g))
            for round in ROUNDS.values():
                chain.run(round, 16)


def test_rescued_data_is_flushed(g):
    """The log fails, and what RAM held has no other copy than the rescue's."""
    content = random.Random(1).randbytes(48 * 1024)
    dcd = Dcd(g)
    g.data.set(record=g.shared / "record")
    g.cache.vanish()
    g.sh(f"dd of={dcd} bs=48k seek=100 iflag=fullblock oflag=direct",
         stdin=content)
    dcd.wait(state="failed")
    dcd.remove()
    assert [kind for kind, *_ in entries(g.shared / "record")][-1] == FLUSH
    assert g.data.read(100 * len(content), len(content)) == content


def run_filesystem(g, kind, seed, items, states):
    check_filesystem(Stand(g, LAYOUTS[kind]), kind, seed, items, states)


def test_ext4(g):
    run_filesystem(g, "ext4", first_seed(g), items=10, states=8)


def test_xfs(g):
    run_filesystem(g, "xfs", first_seed(g), items=10, states=8)


@options(long=True, timeout=4 * 3600)
def test_many_states(g):
    """Each seed is a layout and a chain of all the rounds, shuffled.

    The 6.1 kernel takes the odd seeds and any other the even ones, unless
    DCD_CRASH_SEED names them.
    """
    layouts = [Layout(), Layout(shared=True), Layout(cache_sector=4096),
               Layout(cache_bytes=16 * MiB, native_fua=True),
               Layout(data_sector=4096), Layout(native_fua=True),
               Layout(data_sector=4096, cache_sector=4096, shared=True)]
    for seed in seeds(range(1 if g.kernel.name == "6.1" else 2, 21, 2)):
        with Stand(g, layouts[seed % len(layouts)]) as stand:
            chain = Chain(stand, seed)
            rng = random.Random(seed)
            while chain.states < STATES_PER_SEED:
                for round in rng.sample(list(ROUNDS.values()), len(ROUNDS)):
                    if chain.states < STATES_PER_SEED:
                        chain.run(round, min(48,
                                             STATES_PER_SEED - chain.states))
        print(f"# seed {seed}: {chain.states} states, none wrong", flush=True)


@options(long=True, timeout=3600)
def test_many_filesystem_states(g):
    for kind, layout in LAYOUTS.items():
        with Stand(g, layout) as stand:
            check_filesystem(stand, kind, first_seed(g), items=120, states=48)


def must_notice_loss(run):
    try:
        run()
    except WrongState as error:
        assert "was durable" in str(error) or "unreadable" in str(error), error
        return
    raise AssertionError("a disk that ignores flushes went unnoticed")


@options(once=True)
def test_checker(g):
    """dm-linear passes, and fails once its disk ignores flushes."""
    chain = Chain(Stand(g, Layout(linear=True, native_fua=True)), seed=1)
    chain.run(ROUNDS["bypass"], 16)
    must_notice_loss(lambda: chain.run(
        replace(ROUNDS["commits"], data=IGNORE_FLUSH), 16))


@options(long=True, once=True)
def test_filesystem_checker(g):
    for kind in "ext4", "xfs":
        with Stand(g, replace(LAYOUTS[kind], linear=True)) as stand:
            check_filesystem(stand, kind, seed=1, items=10, states=8)
            must_notice_loss(lambda: check_filesystem(
                stand, kind, seed=1, items=10, states=8,
                models=[IGNORE_FLUSH]))


@options(long=True, once=True)
def test_kept_state(g):
    if "DCD_CRASH_STATE" not in os.environ:
        raise Skip("DCD_CRASH_STATE names no state")
    faults = judge_again(g, Path(os.environ["DCD_CRASH_STATE"]))
    assert not faults, "\n".join(faults)
