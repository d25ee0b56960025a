# SPDX-License-Identifier: GPL-2.0
"""tests/run: host tests, then guest tests, and one count of both."""

import argparse
import collections
import contextlib
import fnmatch
import re
import subprocess
import sys
import textwrap
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from .cases import Case, Skip, discover, select
from .channel import GuestError
from .common import TOP, make, new_log_dir, script
from .guest import Guest
from .kernel import KERNELS, Kernel

HOST_TIMEOUT_S = 600
DEBUG_SLOWDOWN = 4


class Machine(NamedTuple):
    """Tests for the same machine can share a boot."""
    kernel: Kernel
    cpus: int
    memory_mb: int
    counted: bool


class Tally:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.passed = 0
        self.failed: list[str] = []

    def add(self, ok: bool, name: str, note: str = "",
            details: str = "") -> None:
        with self._lock:
            if ok:
                self.passed += 1
            else:
                self.failed.append(name)
            print("ok" if ok else "not ok", name, note, flush=True)
            if details:
                print(textwrap.indent(details.rstrip(), "#   "), flush=True)


def run_host_test(program: str, tally: Tally) -> None:
    name = Path(program).name
    result = subprocess.run(
        ["timeout", str(HOST_TIMEOUT_S), TOP / program], cwd=TOP, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    verdicts = re.findall(r"^(ok|not ok) (.*)$", result.stdout, re.MULTILINE)
    output = result.stdout[-8000:]
    for verdict, check in verdicts:
        tally.add(verdict == "ok", f"{name}.{check}",
                  details="" if verdict == "ok" else output)
    explained = any(verdict != "ok" for verdict, _ in verdicts)
    if not verdicts or (result.returncode and not explained):
        tally.add(False, name, f"(exit status {result.returncode})", output)


class GuestTests:
    """Hands tests to workers, each with one guest, in as few boots as can be.

    A guest whose test failed is not used again.
    """

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._lock = threading.Lock()
        self._logs = new_log_dir("test")
        self._waiting: dict[Machine, list[Case]] = {}
        self._boots: collections.Counter[Machine] = collections.Counter()

    def add(self, machine: Machine, case: Case) -> None:
        self._waiting.setdefault(machine, []).append(case)

    def _next_boot(self) -> tuple[Machine, Case, Path] | None:
        with self._lock:
            wanted = [key for key, cases in self._waiting.items() if cases]
            if not wanted:
                return None
            machine = min(wanted, key=lambda key: self._boots[key])
            self._boots[machine] += 1
            console = f"{self._boots.total():02}-{machine.kernel.name}.log"
            return machine, self._waiting[machine].pop(0), self._logs / console

    def _next_case(self, machine: Machine) -> Case | None:
        with self._lock:
            cases = self._waiting[machine]
            return cases.pop(0) if cases else None

    def _ends_group(self, machine: Machine, case: Case) -> bool:
        with self._lock:
            return all(other.group != case.group
                       for other in self._waiting[machine][:1])

    def _run_case(self, machine: Machine, guest: Guest, case: Case) -> bool:
        kernel = guest.kernel.name
        name = f"{case} [{kernel}]"
        slowdown = DEBUG_SLOWDOWN if kernel == "debug" else 1
        start = time.monotonic()
        skipped = None
        try:
            guest.begin_test(str(case), case.timeout * slowdown)
            try:
                case.function(guest)
            except Skip as reason:
                skipped = reason
            guest.end_test()
            # A scan takes longer than most tests do.
            if self._ends_group(machine, case):
                guest.check_leaks()
        except Exception as error:
            details = traceback.format_exc()
            log = guest.log().splitlines()[-40:]
            if isinstance(error, (GuestError, TimeoutError)):
                log += guest.describe_cpus()
                guest.dump_tasks()
            self._tally.add(False, name, details="\n".join([
                details, *log, f"console log: {guest.console}",
                f"repeat: tests/run --kernel {kernel} --cpus {guest.cpus} "
                f"{case}"]))
            return False
        if skipped:
            print(f"# skipped {name}: {skipped}", flush=True)
        else:
            self._tally.add(True, name, f"({time.monotonic() - start:.1f} s)")
        return True

    def _work(self) -> None:
        case: Case | None
        while boot := self._next_boot():
            machine, case, console = boot
            with Guest(machine.kernel, console, machine.cpus,
                       machine.memory_mb) as guest:
                guest.counted = machine.counted
                while case and self._run_case(machine, guest, case):
                    case = self._next_case(machine)

    def run(self, jobs: int) -> None:
        workers = [threading.Thread(target=self._work, daemon=True)
                   for _ in range(jobs)]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tests/run", description="Run dm-dcd's tests.")
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME",
        help="a test, a file of tests without test_ and .py, a host test "
        "program, or a wildcard (default: all but the long ones)")
    add("--kernel", "-k", action="append", metavar="K",
        help=f"{', '.join(KERNELS)}, backports or debug; may be repeated "
        f"(default: {' and '.join(KERNELS)})")
    add("--cpus", type=int, choices=(1, 2),
        help="CPUs of each guest (default: 1, or 2 on the debug kernel)")
    add("--jobs", "-j", type=int, metavar="N",
        help="guests at a time (default: one per kernel)")
    add("--long", action="store_true", help="include the long tests")
    add("--no-host", action="store_true", help="leave out the host tests")
    add("--repeat", type=int, default=1, metavar="N",
        help="run each guest test N times")
    add("--list", "-l", action="store_true", help="only name the tests")
    return parser.parse_args()


def choose(args: argparse.Namespace) -> tuple[list[str], list[Case]]:
    known = discover()
    programs = [] if args.no_host else make("list-host-tests").split()
    host: list[str] = []
    cases: list[Case] = []
    for name in args.names or ["*"]:
        some_host = [program for program in programs
                     if fnmatch.fnmatchcase(Path(program).name, name)]
        some_cases = select(known, name, args.long)
        if not some_host and not some_cases:
            sys.exit(f"no test is called '{name}': see tests/run --list")
        host += [program for program in some_host if program not in host]
        cases += [case for case in some_cases if case not in cases]
    return host, cases


def prepare_kernel(name: str) -> Kernel:
    kernel = Kernel(name)
    if (TOP / "Kbuild").exists():
        kernel.build_module()
    return kernel


def run_guest_tests(args: argparse.Namespace, cases: list[Case],
                    tally: Tally) -> None:
    make("rig")
    with ThreadPoolExecutor() as pool:
        kernels = list(pool.map(prepare_kernel, args.kernel or KERNELS))
    tests = GuestTests(tally)
    for case in cases * args.repeat:
        suitable = [kernel for kernel in kernels
                    if not case.kernels or kernel.name in case.kernels]
        for kernel in suitable[:1] if case.once else suitable:
            debug = kernel.name == "debug"
            cpus = args.cpus or (2 if debug else case.cpus)
            tests.add(Machine(kernel, 1 if case.counted else cpus,
                              case.memory_mb * (2 if debug else 1),
                              case.counted), case)
    tests.run(args.jobs or len(kernels))


def main() -> int:
    args = parse_arguments()
    tally = Tally()
    # An error of the harness itself, in a worker, must fail the run too.
    threading.excepthook = lambda failure: tally.add(
        False, "harness",
        details="".join(traceback.format_exception(failure.exc_value)))
    try:
        if not args.list:
            script("setup")
        host, cases = choose(args)
        if args.list:
            with contextlib.suppress(BrokenPipeError):
                print(*(Path(program).name for program in host), *cases,
                      sep="\n")
            return 0
        if host:
            make(*host)
        for program in host:
            run_host_test(program, tally)
        if cases:
            run_guest_tests(args, cases, tally)
    except subprocess.CalledProcessError as error:
        tally.add(False, "build", details=str(error))
    except KeyboardInterrupt:
        tally.add(False, "interrupted")
    for name in tally.failed:
        print(f"FAILED {name}")
    print(f"{tally.passed} passed, {len(tally.failed)} failed")
    return 1 if tally.failed or not tally.passed else 0
