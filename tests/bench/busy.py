# SPDX-License-Identifier: GPL-2.0
"""Workloads of a busy server, where something else runs beside the commits.

The figure is that of the commits. The metric `beside` is that of the other.
"""

from typing import Any, Mapping

from harness import GiB, KiB, MiB

from .filesystems import MOUNT, set_up
from .run import Figure, Run, Workload, figure_of
from .systems import System
from .workloads import make_dirty, timed

Job = Mapping[str, object]

COPY: dict[str, Any] = {"bytes": MiB, "order": "stride", "flush_every": 32,
                        "offset": 8 * GiB}
LIGHT = {"pause_max_us": 100_000}


def both(run: Run, commits: Job, other: Job, ramp_s: float,
         seconds: float,
         paths: tuple[str, str] = ("$DEVICE", "$DEVICE")) -> None:
    times = {"ramp_ms": run.ms(ramp_s), "ms": run.ms(seconds)}
    run.sh(run.load_command("other", "blocks", paths[1], **other, **times)
           + " &", "other=$!",
           run.load_command("load", "blocks", paths[0], **commits, **times),
           "wait $other")


def figure_of_both(run: Run) -> Figure:
    notes = run.execute()
    return figure_of(notes["load"], beside=float(notes["other"]["rate"]))


def commits_beside(commits: Job, other: Job, ramp_s: float,
                   seconds: float) -> Workload:
    def measure(run: Run) -> Figure:
        run.attach()
        both(run, commits, other, ramp_s, seconds)
        return figure_of_both(run)
    return Workload(measure, "writes/s")


def beside_copy(ramp_s: float) -> Workload:
    return commits_beside({"dsync": 1, "span": 8 * GiB}, COPY, ramp_s, 4)


def beside_cp(run: Run) -> Figure:
    """The same in files on ext4. The copy goes through the page cache."""
    table, copy = f"{MOUNT}/table", f"{MOUNT}/copy"
    set_up(run, populate=f"dd if=/dev/zero of={table} bs=1M count=64; "
           f"touch {copy}")
    both(run, {"flush_every": 1},
         {**COPY, "offset": 0, "span": 8 * GiB, "buffered": 1}, 2, 4,
         (table, copy))
    return figure_of_both(run)


def beside_readers(threads: int) -> Workload:
    return commits_beside({"flush_every": 1},
                          {"reads": 100, "threads": threads}, 0, 10)


def during_drain(run: Run) -> Figure:
    """The mean latencies of a light committer and a light reader."""
    drains = type(run.system) is not System
    if drains:
        make_dirty(run, 256 * MiB, 2 * GiB)
        run.sh("(")
        run.system.drain(run)
        run.sh(") &", "drain=$!")
    else:
        run.attach()
    both(run, {"flush_every": 1, **LIGHT}, {"reads": 100, **LIGHT}, 1, 8)
    if drains:
        run.sh("wait $drain")
    notes = run.execute()
    return figure_of(notes["load"], float(notes["load"]["mean_ms"]),
                     beside=float(notes["other"]["read_mean_ms"]))


def streams(count: int) -> Workload:
    """The ramp leaves out the first seconds, which an empty cache absorbs."""
    size = 32 * KiB

    def measure(run: Run) -> Figure:
        run.attach()
        run.blocks(threads=count, bytes=size, order="streams",
                   ramp_ms=run.ms(6), ms=run.ms(8))
        note = run.execute()["load"]
        return figure_of(note, float(note["rate"]) * size / MiB)
    return Workload(measure, "MiB/s")


BUSY = {
    "beside": beside_copy(0),
    "beside-long": beside_copy(6),
    "beside-cp": Workload(beside_cp, "writes/s"),
    "copy": timed("MiB/s", 4, **COPY),
    "readers": beside_readers(2),
    "reader": beside_readers(1),
    "busy-drain": Workload(during_drain, "ms"),
    "streams24": streams(24),
    "streams128": streams(128),
}
