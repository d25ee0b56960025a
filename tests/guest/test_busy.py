# SPDX-License-Identifier: GPL-2.0
"""Where writes go when the server is busy, or when the log is the slower way.

powercut.copy_beside_commits and histories.copies cover a copy beside commits.
"""

import random

from bench.disks import rotating
from fixtures import KEEP_DIRTY, advances, has
from harness import Dcd, MiB, options
from stamps import FLUSH, Stamps, blocks
from test_timing import Drives, check_written, counted


@options(once=True)
def test_many_streams_bypass_the_log(g):
    """Each stream is logged until it has run for `sequential_kb`."""
    streams, length = 40, 24
    dcd, stamps = Dcd(g, sequential_kb=32, **KEEP_DIRTY), Stamps(g)
    rng = random.Random(1)
    stamps.do([("w", 8192 * (1 + stream) + 16 * step, 16)
               for step in range(length)
               for stream in rng.sample(range(streams), streams)])
    assert dcd.status()["bypassed_writes"] > streams * length * 0.7
    stamps.check_drained(dcd)


def test_held_requests_end_at_a_suspend_and_a_reload(g):
    g.cache.set(jitter_us=3000)
    dcd, stamps = Dcd(g, shared_disk="on"), Stamps(g)
    with stamps.churn():
        for flags in "", "--noflush":
            advances(dcd, "held_requests", 3)
            g.sh(f"dmsetup suspend {flags} dcd; dmsetup resume dcd")
        dcd.reload(dcd.table(shared_disk="off"))
    stamps.check_drained(dcd)


def commit_alone(g, cache_drive, **settings):
    """Returns the status after 600 commits, which are all checked."""
    writes = random.Random(1).sample(blocks(100_000), 600)
    with Drives(g, cache_drive, 64 * MiB, **KEEP_DIRTY, **settings) as drives:
        drives.time((write, FLUSH) for write in writes)
        check_written(g, writes)
        return drives.dcd.status()


@counted
def test_lone_writer_goes_round_a_slow_log(g):
    slow = rotating(flush_ns=12_000_000)
    assert commit_alone(g, slow)["detoured_writes"] > 400
    has(commit_alone(g, slow, bypass_kb=64), detoured_writes=0)
    has(commit_alone(g, rotating()), detoured_writes=0)
