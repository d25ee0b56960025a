# SPDX-License-Identifier: GPL-2.0
"""Measure dm-dcd beside its peers. docs/performance.md has the method."""

import argparse
import fnmatch
import os
import sys
import time
import traceback
import zlib
from pathlib import Path

from . import plot
from . import real
from . import report
from . import results
from .bed import Bed
from harness import TOP, CommandError, GuestError
from harness.common import BUILD, script
from harness.kernel import Kernel
from harness.qemu import have_kvm
from .host import MAX_STOLEN_PERCENT, StolenTime
from .results import Result
from .rows import LAYOUTS, Row, modelled_rows, real_rows
from .systems import RIVALS, DmDcd, System, Unavailable
from .workloads import Figure, Run

DOCS = TOP / "docs"
TAKES = 3
PLOT_TITLE = ("dm-dcd beside the bare disk and its peers, on {} disks. "
              "Longer is faster; each chart has its own scale.")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/benchmark",
                                     description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help="a row (physical.sync1), "
        "either half of its name, or a wildcard (default: all)")
    add("--list", "-l", action="store_true", help="only name the rows")
    add("--system", "-s", action="append", help="only this system of each "
        "row; may be repeated or be a wildcard")
    add("--option", "-o", action="append", default=[], metavar="KEY=VALUE",
        help="add an option to dm-dcd's table line")
    add("--repeats", "-n", type=int, metavar="N", help="runs of each figure "
        "(default: 3 for the three layouts' rows, else 1; 1 with --system)")
    add("--stretch", type=float, default=1, metavar="F",
        help="multiply the time limits by F")
    add("--status", action="store_true",
        help="print dm-dcd's status after each figure")
    add("--kernel", "-k", default="6.1")
    add("--cpus", type=int, default=1)
    add("--data", type=Path, metavar="DEVICE",
        help="use and OVERWRITE this real data disk, instead of the models")
    add("--cache", type=Path, metavar="DEVICE", help="the same for the cache "
        "(default: a part of the --data disk)")
    add("--publish", action="store_true",
        help="merge the rows into docs/performance.{json,md,svg}")
    add("--load", nargs="+", type=Path, metavar="JSON",
        help="take the rows from earlier runs instead of measuring")
    args = parser.parse_args()
    if args.cache and not args.data:
        parser.error("--cache needs --data")
    if not all("=" in option for option in args.option):
        parser.error("an --option is KEY=VALUE")
    return args


def choose(rows: list[Row], patterns: list[str]) -> list[Row]:
    def named(row: Row, pattern: str) -> bool:
        return (fnmatch.fnmatchcase(row.name, pattern)
                or pattern in row.name.split(".", 1))

    for pattern in patterns:
        if not any(named(row, pattern) for row in rows):
            sys.exit(f"no row is called '{pattern}': see --list")
    return [row for row in rows
            if any(named(row, pattern) for pattern in patterns or ["*"])]


class Bench:
    def __init__(self, args: argparse.Namespace, bed: Bed) -> None:
        self.args = args
        self.bed = bed
        self.broken = False
        with open("/proc/cpuinfo") as info:
            cpu = next((line.partition(":")[2].strip() for line in info
                        if line.startswith("model name")), "unknown CPU")
        release = (bed.guest.kernel.dir / "vmlinuz").resolve().name
        self.machine = (
            f"{'Real' if bed.real else 'Modelled'} disks; Linux "
            f"{release.removeprefix('vmlinuz-')} on {args.cpus} "
            f"{'KVM' if have_kvm() else 'emulated'} CPU; "
            f"host: {cpu}, {os.cpu_count()} cores")

    def figure(self, row: Row, label: str, system: System) -> Figure:
        bed = self.bed
        bed.lay_out(row.layouts.get(label, row.layout))
        row.workload.prepare(bed, system)
        bed.timed(system.learns)
        device = system.attach(bed, row.workload.block_bytes)
        bed.timed()
        run = Run(bed, system, device)
        stolen = StolenTime()
        figure = row.workload.run(run) | {"stolen_percent": stolen.percent()}
        if self.args.status and isinstance(system, DmDcd):
            print(run.dcd.dmsetup("status --noflush"), file=sys.stderr)
        bed.timed(False)
        system.detach(bed)
        bed.guest.check_log()
        return {key: float(f"{value:.5g}") for key, value in figure.items()}

    def calm_figure(self, row: Row, label: str, system: System) -> Figure:
        """The first undisturbed take, or else the last."""
        for _ in range(TAKES):
            figure = self.figure(row, label, system)
            if figure["stolen_percent"] <= MAX_STOLEN_PERCENT:
                break
            print(f"{row.name} {label}: disturbed; the host's hypervisor took "
                  f"{figure['stolen_percent']:.0f}% of a core",
                  file=sys.stderr)
        return figure

    def attempt(self, row: Row, label: str, result: Result) -> None:
        start = time.monotonic()
        system = row.systems[label]
        try:
            figure = self.calm_figure(row, label, system)
            result.figures[label].append(figure)
            words = " ".join(f"{key}={report.number(value)}"
                             for key, value in figure.items())
        except Unavailable as reason:
            words = result.errors[label] = str(reason)
        except (CommandError, GuestError, TimeoutError):
            result.errors[label] = "failed"
            words = (f"failed; see {self.bed.guest.console}\n"
                     + traceback.format_exc(limit=0))
            self.broken |= isinstance(system, DmDcd)
            self.bed.abandon()
        print(f"{row.name} {label} ({time.monotonic() - start:.1f} s): "
              f"{words}", file=sys.stderr)

    def measure(self, row: Row, labels: list[str]) -> Result:
        args = self.args
        result = Result(row.name, row.workload.unit, row.targets, self.machine,
                        labels == list(row.systems) and not args.option,
                        {label: [] for label in labels})
        for system in row.systems.values():
            if isinstance(system, DmDcd):
                system.options.update(o.split("=", 1) for o in args.option)
        thrice = row.repeated and not args.system
        for repeat in range(args.repeats or (3 if thrice else 1)):
            for label in labels:
                if repeat and (label in result.errors or not args.repeats
                               and far_behind(result, label)):
                    continue
                # Within a round, every system gets the same requests.
                self.bed.seed = zlib.crc32(f"{row.name} {repeat}".encode())
                self.attempt(row, label, result)
        return result


def far_behind(result: Result, label: str) -> bool:
    """Whether a rival has no chance of being the best one."""
    best = max(result.median(rival) or 0 for rival in RIVALS)
    return label in RIVALS and (result.median(label) or 0) < best / 2


def systems_of(row: Row, patterns: list[str] | None) -> list[str]:
    return [label for label in row.systems
            if any(fnmatch.fnmatchcase(label, pattern)
                   for pattern in patterns or ["*"])]


def measure(args: argparse.Namespace, rows: list[Row],
            path: Path) -> tuple[list[Result], bool]:
    """Returns the rows, and whether all were measured without a fault."""
    work = [(row, labels) for row in rows
            if (labels := systems_of(row, args.system))]
    if not work:
        sys.exit("none of these rows has such a system")
    disks = args.data and real.confirm(
        [args.data, args.cache] if args.cache else [args.data])
    script("setup")
    kernel = Kernel(args.kernel)
    if any(isinstance(row.systems[label], DmDcd)
           for row, labels in work for label in labels):
        kernel.build_module()
    bench = Bench(args, Bed(kernel, args.cpus, disks))
    bench.bed.stretch = args.stretch
    measured = []
    try:
        for row, labels in work:
            measured.append(bench.measure(row, labels))
            results.save(path, measured)
    except KeyboardInterrupt:
        bench.broken = True
    finally:
        bench.bed.close()
    return measured, not bench.broken


def draw(path: Path, rows: list[Result]) -> None:
    real_ones = report.in_groups(rows, "real")
    if shown := real_ones or report.in_groups(rows, *LAYOUTS):
        path.write_text(plot.svg(
            shown, PLOT_TITLE.format("real" if real_ones else "modelled")))


def publish(new: list[Result]) -> None:
    path = DOCS / "performance.json"
    rows = {row.name: row
            for row in (results.load(path) if path.exists() else [])}
    for row in new:
        if not row.standard:
            print(f"{row.name} is left out: it ran with --system or --option")
        elif row.disturbed:
            print(f"{row.name} is left out: the host was disturbed")
        else:
            rows[row.name] = row
    merged = [rows[row.name] for row in modelled_rows() if row.name in rows]
    results.save(path, merged)
    report.fill(DOCS / "performance.md", merged)
    draw(DOCS / "performance.svg", merged)


def main() -> int:
    args = parse_arguments()
    rows = choose(real_rows(not args.cache) if args.data else modelled_rows(),
                  args.rows)
    if args.list:
        for row in rows:
            print(f"{row.name:28}{'; '.join(row.systems)}")
        return 0
    sound = True
    if args.load:
        measured = list({row.name: row for path in args.load
                         for row in results.load(path)}.values())
    else:
        path = BUILD / time.strftime("bench/%Y%m%d-%H%M%S.json")
        measured, sound = measure(args, rows, path)
        draw(path.with_suffix(".svg"), measured)
        print(f"Results: {path}\n", file=sys.stderr)
    if not args.system:
        print(report.text(measured))
    if args.publish and measured:
        publish(measured)
    return 0 if sound else 1
