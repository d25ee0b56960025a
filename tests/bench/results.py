# SPDX-License-Identifier: GPL-2.0
"""Measured figures, and the JSON files that keep them.

A cell is the runs of one system in one row. Counted time makes cells from
different days comparable, so files are merged cell by cell.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import mean

from .run import Figure


@dataclass
class Cell:
    row: str
    system: str
    machine: str
    changes: str = ""  # how the command line altered the row
    error: str = ""
    runs: list[Figure] = field(default_factory=list)

    def values(self, metric: str = "value") -> list[float]:
        return [run.metrics[metric] for run in self.runs
                if metric in run.metrics]

    def mean(self, metric: str = "value") -> float | None:
        values = self.values(metric)
        return mean(values) if values else None


Results = dict[tuple[str, str], Cell]  # by row and system


def save(path: Path, results: Results) -> None:
    """A cell to a line, so that a change to one shows as that."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    draft.write_text("[\n" + ",\n".join(
        json.dumps(asdict(cell), separators=(",", ":"))
        for cell in results.values()) + "\n]\n")
    draft.replace(path)


def load(path: Path) -> Results:
    results = {}
    for stored in json.loads(path.read_text()):
        runs = [Figure(**run) for run in stored.pop("runs")]
        cell = Cell(**stored, runs=runs)
        results[cell.row, cell.system] = cell
    return results
