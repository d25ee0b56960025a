# SPDX-License-Identifier: GPL-2.0
"""Holds `dcdctl advise` to the gains in docs/performance.json.

A row's workload runs on the bare disk while advise watches and blktrace
records. The row's gain, which is dm-dcd's published figure over the bare
disk's, must lie in the range that advise gives for the row's kind of cache,
both live and from the trace.
"""

import argparse
import contextlib
import functools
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
WIDEST = 5

START_WATCHING = f"""
grep -q debugfs /proc/mounts || mount -t debugfs none /sys/kernel/debug
rm -rf /tmp/watch; mkdir /tmp/watch
blktrace -d $DATA -D /tmp/watch -o data >&2 &
blktrace=$!
until [ -e /tmp/watch/data.blktrace.0 ]; do usleep 1000; done
{DCDCTL} advise --json --time 1h $DATA >/tmp/watch/live 2>/tmp/watch/said &
advise=$!
until [ -s /tmp/watch/said ]; do usleep 1000; done
"""


@dataclass(frozen=True)
class Case:
    """One load on the bare disk, and the published rows that have it."""
    rows: tuple[str, ...]
    verdict: str = "gain"
    kind: str = "write"
    live_verdict: str = ""  # if that is another
    latency: str = ""  # the metric to compare, if not the row's rate


QUICK = (
    Case(("physical.sync1", "ssd.sync1", "nvme.sync1", "physical+sata.sync1",
          "physical.steady1")),
    Case(("physical.sync16", "ssd.sync16", "physical.steady16")),
    Case(("physical.ext4-files", "ssd.ext4-files")),
    Case(("physical.sync128k", "ssd.sync128k")),
    Case(("raid5.sync1",)),
    Case(("physical.seqwrite",), "none"),
    # Counters do not show that these reads never repeat, so an SSD may help.
    Case(("physical.randread",), "none", "read", live_verdict="maybe"),
)
MORE = (
    *(Case((name,)) for name in (
        "physical.paced", "physical.sqlite", "physical.sqlite-wal",
        "physical.mail", "physical.xfs-files", "physical.untar", "wide.sync1",
        "wide.sync16", "mirrored.sync1", "sweep.64k")),
    Case(("physical.beside", "ssd.beside"), "maybe"),
    Case(("physical.burst",), "maybe"),
    Case(("physical.mixed",), latency="mean_ms"),
    Case(("physical.mixed",), kind="read", latency="read_mean_ms"),
)


def as_note(command: str) -> str:
    return f"""{command} | tr -d '[]{{}}" ' | tr ,: ' ='"""


class WatchedRun(Run):
    """It is watched from the start of the first load to the end of all."""

    watching = False

    def load_command(self, name: str, kind: str, path: str, /,
                     **options: object) -> str:
        if not self.watching and name != "tree":
            self.watching = True
            self.sh(START_WATCHING)
        return super().load_command(name, kind, path, **options)

    def execute(self) -> Notes:
        from_trace = f"{DCDCTL} advise --json --trace"
        self.sh("kill $advise $blktrace", "wait $advise $blktrace")
        self.note("live", as_note("cat /tmp/watch/live"))
        self.note("trace", as_note(f"{from_trace} /tmp/watch/*.blktrace.*"))
        self.note("text", as_note(
            f"blkparse -D /tmp/watch -i data | {from_trace} -"))
        return super().execute()


def watch(bed: Bed, row: Row) -> Notes:
    bed.copy_files([DCDCTL, *libraries(DCDCTL)])
    bed.copy_programs("blktrace", "blkparse")
    run = WatchedRun(bed, row.layout, System(), seed=1, stretch=0.5)
    row.workload.measure(run)
    return run.notes


def advised_range(advice: Note, name: str, kind: str) -> tuple[float, float]:
    drive = {"ssd": "ssd", "raid5": "ssd", "nvme": "nvme"}.get(
        name.split(".")[0], "disk")
    low, high = (float(advice[f"{drive}_{kind}_gain_{end}"])
                 for end in ("low", "high"))
    if "steady" in name:
        low = float(advice["sustained_write_gain_low"])
    return low, high


@functools.cache
def published_gain(case: Case, name: str) -> float:
    published = results.load(FIGURES)
    ours, bare = (published[name, system].mean(case.latency or "value")
                  for system in (DCD, BARE))
    assert ours and bare
    return bare / ours if case.latency else ours / bare


def holds(advice: Note, case: Case, name: str) -> bool:
    low, high = advised_range(advice, name, case.kind)
    open_ended = "steady" in name or (case.verdict, case.kind) == (
        "maybe", "write")
    return (low <= published_gain(case, name) <= high
            and (open_ended or high <= low * WIDEST))


def judge(notes: Notes, case: Case, name: str) -> bool:
    wanted = {"live": case.live_verdict or case.verdict, "trace": case.verdict}
    line = f"# {name}: measured {published_gain(case, name):.2f}"
    for source in wanted:
        low, high = advised_range(notes[source], name, case.kind)
        line += (f"; {source} {low:.2f} to {high:.2f} "
                 f"({notes[source]['verdict']})")
    print(line, flush=True)
    return notes["text"] == notes["trace"] and all(
        holds(notes[source], case, name)
        and notes[source]["verdict"] == verdict
        for source, verdict in wanted.items())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="more rows")
    parser.add_argument("--kernel", "-k", default="6.1")
    parser.add_argument("rows", nargs="*", help="only the loads of these rows")
    args = parser.parse_args()
    cases = [case for case in QUICK + MORE
             if {*case.rows} & {*args.rows}
             or args.all or (case in QUICK and not args.rows)]
    make("build/dcdctl")
    verdicts, live = {}, {}
    with contextlib.closing(Bed(Kernel(args.kernel))) as bed:
        for case in cases:
            notes = watch(bed, rows_named(case.rows[0])[0])
            live[case] = notes["live"]
            for name in case.rows:
                verdicts[f"{name}.{case.kind}s"] = judge(notes, case, name)
    one, many, *_, stream, _ = QUICK
    if {one, many, stream} <= set(live):
        verdicts["notices_advice_for_another_load"] = not any(
            holds(live[watched], other, other.rows[0]) for watched, other in
            ((one, many), (many, one), (one, stream), (stream, one)))
    for name, passed in verdicts.items():
        print("ok" if passed else "not ok", name)
    return int(not verdicts or not all(verdicts.values()))
