# SPDX-License-Identifier: GPL-2.0
"""Holds `dcdctl advise` to the gains in docs/performance.json.

A row's workload runs on the bare disk while advise watches. The row's gain,
which is dm-dcd's published figure over the bare disk's, must lie in the range
that advise gives for the row's kind of cache.
"""

import argparse
import contextlib
from dataclasses import dataclass

from harness.common import BUILD, make
from harness.kernel import Kernel

from . import results
from .bed import Bed, libraries
from .publish import FIGURES, rows_named
from .rows import Row
from .run import Run
from .script import Note, Notes
from .systems import BARE, DCD, System

DCDCTL = BUILD / "dcdctl"
# A range that is wider than this says too little to count as right.
WIDEST = 4.2


@dataclass(frozen=True)
class Case:
    """One load on the bare disk, and the published rows that have it."""
    rows: tuple[str, ...]
    verdict: str = "gain"
    kind: str = "write"


QUICK = (
    Case(("physical.sync1", "ssd.sync1", "nvme.sync1", "physical+sata.sync1",
          "physical.steady1")),
    Case(("physical.sync16", "ssd.sync16", "physical.steady16")),
    Case(("physical.ext4-files", "ssd.ext4-files")),
    Case(("physical.sync128k", "ssd.sync128k")),
    Case(("raid5.sync1",)),
    Case(("physical.seqwrite",), "none"),
    # Counters do not show that these reads never repeat, so an SSD may help.
    Case(("physical.randread",), "maybe", "read"),
)
MORE = (
    *(Case((name,)) for name in (
        "physical.paced", "physical.sqlite", "physical.sqlite-wal",
        "physical.mail", "physical.xfs-files", "physical.untar", "wide.sync1",
        "wide.sync16", "mirrored.sync1", "mirrored.sync16", "sweep.64k")),
    Case(("physical.beside", "ssd.beside"), "maybe"),
    Case(("physical.burst",), "maybe"),
)


class WatchedRun(Run):
    """advise watches from the first load to the end of the last."""

    def load_command(self, name: str, kind: str, path: str, /,
                     **options: object) -> str:
        if not self.watching:
            self.watching = True
            self.sh("rm -f /tmp/said",
                    f"{DCDCTL} advise --json --time 1h $DATA "
                    ">/tmp/advice 2>/tmp/said &", "advise=$!",
                    "until [ -s /tmp/said ]; do usleep 1000; done")
        return super().load_command(name, kind, path, **options)

    watching = False

    def execute(self) -> Notes:
        self.sh("kill $advise", "wait $advise")
        self.note("advice", "tr -d '[]{}\" ' </tmp/advice | tr ,: ' ='")
        return super().execute()


def watch(bed: Bed, row: Row) -> Note:
    bed.copy_files([DCDCTL, *libraries(DCDCTL)])
    run = WatchedRun(bed, row.layout, System(), seed=1, stretch=0.5)
    row.workload.measure(run)
    return run.notes["advice"]


def advised_range(advice: Note, name: str, kind: str) -> tuple[float, float]:
    drive = {"ssd": "ssd", "raid5": "ssd", "nvme": "nvme"}.get(
        name.split(".")[0], "disk")
    low, high = (float(advice[f"{drive}_{kind}_gain_{end}"])
                 for end in ("low", "high"))
    if "steady" in name:
        low = float(advice["sustained_write_gain_low"])
    return low, high


def published_gain(name: str) -> float:
    published = results.load(FIGURES)
    ours, bare = (published[name, system].mean() for system in (DCD, BARE))
    assert ours and bare
    return ours / bare


def holds(advice: Note, case: Case, name: str) -> bool:
    low, high = advised_range(advice, name, case.kind)
    open_ended = "steady" in name or (case.verdict, case.kind) == (
        "maybe", "write")
    return (low <= published_gain(name) <= high
            and (open_ended or high <= low * WIDEST))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="more rows")
    cases = QUICK + MORE if parser.parse_args().all else QUICK
    make("build/dcdctl")
    verdicts, advice = {}, {}
    with contextlib.closing(Bed(Kernel("6.1"))) as bed:
        for case in cases:
            said = advice[case] = watch(bed, rows_named(case.rows[0])[0])
            for name in case.rows:
                low, high = advised_range(said, name, case.kind)
                print(f"# {name}: measured {published_gain(name):.2f}, "
                      f"advised {low:.2f} to {high:.2f} ({said['verdict']})",
                      flush=True)
                verdicts[name] = (holds(said, case, name)
                                  and said["verdict"] == case.verdict)
    one, many, *_, stream, _ = QUICK
    verdicts["notices_advice_for_another_load"] = not any(
        holds(advice[watched], other, other.rows[0]) for watched, other in
        ((one, many), (many, one), (one, stream), (stream, one)))
    for name, passed in verdicts.items():
        print("ok" if passed else "not ok", name)
    return int(not all(verdicts.values()))
