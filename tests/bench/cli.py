# SPDX-License-Identifier: GPL-2.0
"""Measure dm-dcd beside its peers. docs/performance.md has the method."""

import argparse
import contextlib
import fnmatch
import sys
import time
from pathlib import Path

from harness.common import BUILD, script
from harness.kernel import Kernel

from . import plot, publish, real, report, results, trace
from .bed import Bed
from .disks import RealDisks
from .measure import Meter
from .results import Results
from .rows import HEADLINES, Row, modelled_rows, real_rows, replay_rows
from .systems import DmDcd

Work = list[tuple[Row, list[str]]]  # each row with the systems to run


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/benchmark",
                                     description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help="a row (physical.sync1), "
        "either half of its name, or a wildcard (default: the headline rows)")
    add("--all", action="store_true", help="every row, if none is named")
    add("--list", "-l", action="store_true", help="only name the rows")
    add("--system", "-s", action="append", help="only this system of each "
        "row; may be repeated or be a wildcard")
    add("--option", "-o", action="append", default=[], metavar="KEY=VALUE",
        help="add an option to dm-dcd's table line")
    add("--module", type=Path, metavar="FILE",
        help="use this dm-dcd.ko instead of building one")
    add("--repeats", "-n", type=int, metavar="N",
        help="runs of each figure (default: 2 to 5, by row, but 1 "
        "for the headline rows when none is named)")
    add("--stretch", type=float, default=1, metavar="F",
        help="multiply the time limits by F")
    add("--status", action="store_true",
        help="print dm-dcd's status after each run")
    add("--replay", type=Path, metavar="LOG", help="replay this fio log; the "
        "rows are then called physical.replay, ssd.replay and so on")
    add("--kernel", "-k", help="(default: each row's own, mostly 6.1)")
    add("--data", type=Path, metavar="DEVICE",
        help="use and OVERWRITE this real data disk, instead of the models")
    add("--cache", type=Path, metavar="DEVICE", help="the same for the cache "
        "(default: a part of the --data disk)")
    add("--cpus", type=int, default=1, help="of the guest, with --data")
    add("--resume", type=Path, metavar="JSON", help="keep the results in this "
        "file, and make only the runs that it lacks")
    add("--load", nargs="+", type=Path, metavar="JSON",
        help="take the figures from earlier runs instead of measuring")
    add("--publish", action="store_true", help="merge the figures into "
        "docs/performance.json, and rewrite the tables and plots")
    args = parser.parse_args()
    if args.cache and not args.data:
        parser.error("--cache needs --data")
    if args.cpus != 1 and not args.data:
        parser.error("--cpus needs --data: counted time has one CPU")
    if not all("=" in option for option in args.option):
        parser.error("an --option is KEY=VALUE")
    if args.stretch <= 0 or (args.repeats is not None and args.repeats < 1):
        parser.error("--stretch and --repeats must be above zero")
    if not (args.rows or args.all or args.replay or args.data or args.publish):
        args.repeats = args.repeats or 1
    return args


def known_rows(args: argparse.Namespace) -> list[Row]:
    if not args.replay:
        return real_rows() if args.data else modelled_rows()
    try:
        return replay_rows(trace.parse_fio_log(args.replay.read_text()),
                           bool(args.data))
    except (OSError, ValueError) as error:
        sys.exit(f"cannot replay {args.replay}: {error}")


def default_patterns(args: argparse.Namespace) -> list[str]:
    if args.all or args.list or args.load or args.data:
        return ["*"]
    return ["physical.replay"] if args.replay else list(HEADLINES)


def choose(rows: list[Row], patterns: list[str],
           systems: list[str]) -> Work:
    def named(row: Row, pattern: str) -> bool:
        return (fnmatch.fnmatchcase(row.name, pattern)
                or pattern in row.name.split(".", 1))

    def labels(row: Row) -> list[str]:
        return [label for label in row.systems
                if any(fnmatch.fnmatchcase(label, each) for each in systems)]

    chosen: dict[str, Row] = {}
    for pattern in patterns:
        matches = {row.name: row for row in rows if named(row, pattern)}
        if not matches:
            sys.exit(f"no row is called '{pattern}': see --list")
        chosen.update(matches)
    work = [(row, labels(row)) for row in chosen.values() if labels(row)]
    if not work:
        sys.exit("none of these rows has such a system")
    return work


def open_bed(args: argparse.Namespace, name: str, work: Work) -> Bed:
    disks = args.data and RealDisks(real.confirm(
        [args.data, args.cache] if args.cache else [args.data]))
    script("setup")
    kernel = Kernel(name)
    if args.module:
        kernel.module = args.module.resolve()
    elif any(isinstance(row.systems[label], DmDcd)
             for row, labels in work for label in labels):
        kernel.build_module()
    return Bed(kernel, disks, args.cpus)


def by_kernel(args: argparse.Namespace, work: Work) -> dict[str, Work]:
    groups: dict[str, Work] = {}
    for row, labels in work:
        groups.setdefault(args.kernel or row.kernel, []).append((row, labels))
    return groups


def measure(args: argparse.Namespace, kernel: str, work: Work, cells: Results,
            path: Path) -> None:
    """Adds to the cells, and saves them after each run."""
    with contextlib.closing(open_bed(args, kernel, work)) as bed:
        meter = Meter(bed, dict(word.split("=", 1) for word in args.option),
                      args.stretch, args.status)
        for row, labels in work:
            for label in labels:
                new = meter.new_cell(row, label)
                cell = cells.setdefault((row.name, label), new)
                if (cell.machine, cell.changes) != (new.machine, new.changes):
                    sys.exit(f"{path} has {row.name} with other settings")
                cell.error = ""
                while (len(cell.runs) < (args.repeats or row.runs)
                       and not cell.error):
                    meter.add_run(row, cell)
                    results.save(path, cells)


def read_results(paths: list[Path]) -> Results:
    cells: Results = {}
    for path in paths:
        try:
            cells.update(results.load(path))
        except (OSError, ValueError, TypeError, KeyError) as error:
            sys.exit(f"cannot read results from {path}: {error}")
    return cells


def main() -> int:
    args = parse_arguments()
    work = choose(known_rows(args), args.rows or default_patterns(args),
                  args.system or ["*"])
    rows = [row for row, _ in work]
    if args.list:
        for row, labels in work:
            print(f"{row.name:28}{'; '.join(labels)}")
        return 0

    path = args.resume or BUILD / time.strftime("bench/%Y%m%d-%H%M%S.json")
    cells = read_results(args.load or [path] * path.exists())
    interrupted = False
    if not args.load:
        try:
            for kernel, part in by_kernel(args, work).items():
                measure(args, kernel, part, cells, path)
        except KeyboardInterrupt:
            interrupted = True
        print(f"Results: {path}\n", file=sys.stderr)
    cells = {(row.name, label): cells[row.name, label] for row, labels in work
             for label in labels if (row.name, label) in cells}
    if not args.load and cells:
        path.with_suffix(".svg").write_text(plot.overview(rows, cells))
    print(report.text(rows, cells))
    if args.publish:
        publish.merge(cells)
    return int(interrupted or any(cell.error == "failed"
                                  for cell in cells.values()))
