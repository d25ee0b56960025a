# SPDX-License-Identifier: GPL-2.0
"""I/O whose every sector says which write it came from. See tests/stamps."""

import contextlib
import itertools
import random
import struct

FLUSH = ("f", 0, 0)
MAX_SECTORS = 4096
CHURN_STAMPS = 1 << 32


def stamped(sector, stamp):
    return struct.pack("=qq", sector if stamp else 0, stamp) * 32


def blocks(count, first=8192, stride=16):
    """Writes of 4 KiB, by default apart and clear of the fingerprint."""
    return [("w", first + n * stride, 8) for n in range(count)]


def synced(requests):
    """The requests with a flush after each."""
    return [step for request in requests for step in (request, FLUSH)]


def mixed(count, first=0, span=16384, unit=1, letters="wwwwwwwu", seed=1):
    """Overlapping requests of any alignment, a few too large to be logged."""
    rng = random.Random(seed)
    requests = []
    for _ in range(count):
        sectors = rng.randint(1, rng.choice([8, 8, 24, 127, 300]) // unit)
        offset = rng.randrange(span // unit - sectors)
        requests.append((rng.choice(letters), first + offset * unit,
                         sectors * unit))
    return requests


class Stamps:
    """Remembers which stamps each sector of one volume may have."""

    def __init__(self, guest, device="/dev/mapper/dcd"):
        self.guest = guest
        self.device = device
        self.allowed = {}
        self._stamps = itertools.count(1)

    def _start(self, lines, prefix=""):
        return self.guest.start(f"{prefix} stamp-io {self.device}", "".join(
            "{} {} {} {}\n".format(*line) for line in lines))

    def _answers(self, lines):
        answers = self._start(lines).wait(600).out.splitlines()
        assert len(answers) == len(lines)
        return answers

    def attempt(self, requests):
        """Say of each request whether it succeeded.

        A request is (letter, sector, sectors), or ("s", 0, 0, milliseconds).
        """
        lines = [(*request, next(self._stamps))[:4] for request in requests]
        results = [answer != "error" for answer in self._answers(lines)]
        for (letter, first, sectors, stamp), ok in zip(lines, results):
            if letter in "wudz":
                new = {stamp if letter in "wu" else 0}
                for sector in range(first, first + sectors):
                    self.allowed[sector] = new if ok else (
                        new | self.allowed.get(sector, {0}))
        return results

    def do(self, requests):
        failed = [request for request, ok
                  in zip(requests, self.attempt(requests)) if not ok]
        assert not failed, f"{len(failed)} requests failed: {failed[:5]}"

    def commit(self, requests):
        self.do([*requests, FLUSH])

    @contextlib.contextmanager
    def churn(self, first=0, jobs=3):
        """Keep up a self-checking load on 2 MiB a job during the block."""
        lines = [("c", first + job * MAX_SECTORS, MAX_SECTORS,
                  next(self._stamps) * CHURN_STAMPS) for job in range(jobs)]
        # Or on one CPU the test's own commands would crawl.
        running = [self._start([line], "nice") for line in lines]
        try:
            yield
        except TimeoutError:
            for job in running:
                if job.poll():
                    job.wait()  # the load's own failure says more
            raise
        self.guest.sh("touch stop")
        for line, job in zip(lines, running):
            verdict, *stamps = job.wait().out.split()
            assert verdict == "ok"
            for sector, stamp in enumerate(stamps, line[1]):
                self.allowed[sector] = {int(stamp)}
        self.guest.sh("rm stop")

    def _runs(self):
        """Ranges that cover all known sectors, and short gaps between them."""
        runs = []
        for line in sorted({sector // 8 * 8 for sector in self.allowed}):
            if runs and line - sum(runs[-1]) < 64 and runs[-1][1] < 1000:
                runs[-1][1] = line + 8 - runs[-1][0]
            else:
                runs.append([line, 8])
        return runs

    def check(self, ranges=None):
        """Read through the device; by default all that has been written."""
        lines = [("r", *run, 0) for run in ranges or self._runs()]
        assert lines
        for line, answer in zip(lines, self._answers(lines)):
            assert answer != "error", f"cannot read {line[1:3]}"
            for sector, stamp in enumerate(answer.split()[1:], line[1]):
                allowed = self.allowed.get(sector, {0})
                assert int(stamp) in allowed, (
                    f"sector {sector} has stamp {stamp}, not one of {allowed}")

    def missing_from(self, disk):
        """The sectors that are wrong on the bare disk, seen from the host."""
        assert self.allowed
        return [sector for sector, stamps in self.allowed.items()
                if disk.read(sector * 512, 512) not in
                [stamped(sector, stamp) for stamp in stamps]]

    def check_drained(self, dcd, disk=None):
        """The data must be right before a drain, after it, and bare."""
        self.check()
        assert dcd.drain()["dirty_sectors"] == 0
        missing = self.missing_from(disk or dcd.data)
        assert not missing, f"{len(missing)} wrong sectors: {missing[:10]}"
        self.check()

    def offset_in(self, cache, sector):
        """Where the log holds the newest version of a sector."""
        [stamp] = self.allowed[sector]
        return cache.read(0, cache.size).rindex(stamped(sector, stamp))
