# SPDX-License-Identifier: GPL-2.0
"""Fills cells with runs."""

import sys
import time
import zlib
from dataclasses import dataclass, field

from harness import CommandError, GuestError

from .bed import Bed
from .results import Cell
from .rows import Row
from .run import Run
from .systems import DmDcd, Unavailable


@dataclass
class Meter:
    bed: Bed
    options: dict[str, str] = field(default_factory=dict)  # more for dm-dcd
    stretch: float = 1
    show_status: bool = False

    def new_cell(self, row: Row, label: str) -> Cell:
        changes = [f"{key}={value}" for key, value in self.options.items()
                   if isinstance(row.systems[label], DmDcd)]
        if self.stretch != 1:
            changes.append(f"stretch={self.stretch:g}")
        return Cell(row.name, label, str(self.bed), " ".join(changes))

    def add_run(self, row: Row, cell: Cell) -> None:
        """Add one run to the cell, or else set its error."""
        start = time.monotonic()
        system = row.systems[cell.system]
        if isinstance(system, DmDcd):
            system = type(system)(**{**system.options, **self.options})
        # A row's nth run has the same disks and requests for every system.
        seed = zlib.crc32(f"{row.name} {len(cell.runs)}".encode())
        try:
            run = Run(self.bed, row.layout, system, seed, self.stretch)
            figure = row.workload.measure(run)
        except Unavailable as reason:
            words = cell.error = str(reason)
        except (CommandError, GuestError) as error:
            cell.error = "failed"
            said = error.result.err if isinstance(error, CommandError) \
                else str(error)
            words = f"failed: {said.strip()}\nSee {self.bed.guest.console}"
            self.bed.abandon()
        else:
            figure.metrics = {key: float(f"{value:.5g}")
                              for key, value in figure.metrics.items()}
            cell.runs.append(figure)
            words = f"{figure.metrics['value']:g} {row.workload.unit}"
            if "beside" in figure.metrics:
                words += f", beside {figure.metrics['beside']:g}"
            if self.show_status:
                words += "".join(f" {key}={value}" for key, value
                                 in run.notes.get("status", {}).items())
        print(f"{row.name}, {cell.system} ({time.monotonic() - start:.1f} s): "
              f"{words}", file=sys.stderr)

    def measure(self, row: Row, label: str, runs: int = 1) -> Cell:
        cell = self.new_cell(row, label)
        while len(cell.runs) < runs and not cell.error:
            self.add_run(row, cell)
        return cell
