# SPDX-License-Identifier: GPL-2.0
"""A quick test that dm-dcd is as fast as docs/performance.json says.

Each row is run once, with the seed of its first published run. A figure that
is too good fails as well, because the published one is then out of date.
"""

import contextlib

from harness.kernel import Kernel

from . import results
from .bed import Bed
from .measure import Meter
from .publish import FIGURES, rows_named
from .results import Cell
from .systems import DCD

# Placement, streaming to the log, and the cost of one commit. physical.sync1
# would not do, because its runs differ by more than the tolerance.
ROWS = ("physical.ext4-files", "physical.burst", "ssd.sync1")
TOLERANCE = 0.1


def agrees(measured: Cell, published: Cell) -> bool:
    """Whether the figure is within the tolerance of the published range."""
    figure, values = measured.mean(), published.values()
    return (figure is not None and min(values) * (1 - TOLERANCE) <= figure
            <= max(values) * (1 + TOLERANCE))


def main() -> int:
    published = results.load(FIGURES)
    kernel = Kernel("6.1")
    kernel.build_module()
    rows = rows_named(*ROWS)
    verdicts = {}
    with contextlib.closing(Bed(kernel)) as bed:
        for row in rows:
            stored = published[row.name, DCD]
            print(f"# {row.name}: published {stored.values()}", flush=True)
            verdicts[row.name] = agrees(Meter(bed).measure(row, DCD), stored)
        slowed = Meter(bed, {"placement": "off"}).measure(rows[0], DCD)
        verdicts["notices_a_slower_target"] = bool(slowed.runs) and not agrees(
            slowed, published[rows[0].name, DCD])
    for name, passed in verdicts.items():
        print("ok" if passed else "not ok", name)
    if not all(verdicts.values()):
        print("# If the change of speed is intended, publish the new figures:"
              "\n# tests/benchmark --all --system dm-dcd --publish")
    return int(not all(verdicts.values()))
