# SPDX-License-Identifier: GPL-2.0
"""Power cuts: many states from each recorded run, each recovered and judged.

docs/reliability.md explains the method and the DCD_CRASH_* variables.
"""

import os
from dataclasses import replace
from pathlib import Path

from crash.chain import Chain
from crash.filesystem import LAYOUTS, check_filesystem
from crash.rounds import ROUNDS
from crash.stand import Layout, Stand
from crash.verdict import WrongState, judge_again
from harness import Skip, options

IGNORE_FLUSH = {"ignore_flush": True}


def must_notice_loss(run):
    try:
        run()
    except WrongState as error:
        assert "was durable" in str(error) or "unreadable" in str(error), error
        return str(error)
    raise AssertionError("a disk that ignores flushes went unnoticed")


@options(once=True)
def test_checker(g):
    """dm-linear passes, and fails once its disk ignores flushes."""
    chain = Chain(Stand(g, Layout(linear=True)), seed=1)
    chain.run(ROUNDS["bypass"], 16)
    must_notice_loss(lambda: chain.run(
        replace(ROUNDS["fua"], data=IGNORE_FLUSH), 16))


@options(long=True, once=True)
def test_filesystem_checker(g):
    for kind in "ext4", "xfs":
        stand = Stand(g, replace(LAYOUTS[kind], linear=True))
        check_filesystem(stand, kind, seed=1, items=10, states=16)
        must_notice_loss(lambda: check_filesystem(
            stand, kind, seed=1, items=10, states=16, models=[IGNORE_FLUSH]))
        g.tear_down()


@options(long=True, once=True)
def test_kept_state(g):
    if "DCD_CRASH_STATE" not in os.environ:
        raise Skip("DCD_CRASH_STATE names no state")
    faults = judge_again(g, Path(os.environ["DCD_CRASH_STATE"]))
    assert not faults, "\n".join(faults)
