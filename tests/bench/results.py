# SPDX-License-Identifier: GPL-2.0
"""Measured rows, and the JSON files that keep them.

Ratios hold only within one run, so files are merged by whole rows.
"""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .host import MAX_STOLEN_PERCENT
from .rows import Target
from .workloads import Figure


@dataclass
class Verdict:
    target: Target
    value: float | None  # the ratio, or the metric where there is no rival
    rival: str = ""

    @property
    def met(self) -> bool | None:
        bound = self.target.bound
        if bound is None or self.value is None:
            return None
        return (self.value <= bound if self.target.at_most
                else self.value >= bound)


@dataclass
class Result:
    name: str
    unit: str
    targets: list[Target]
    machine: str
    standard: bool  # every system ran, with the row's own options
    figures: dict[str, list[Figure]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)

    def values(self, system: str, metric: str) -> list[float]:
        return [figure[metric] for figure in self.figures.get(system, [])
                if metric in figure]

    @property
    def disturbed(self) -> bool:
        return any(percent > MAX_STOLEN_PERCENT for system in self.figures
                   for percent in self.values(system, "stolen_percent"))

    def median(self, system: str, metric: str = "rate") -> float | None:
        values = self.values(system, metric)
        return statistics.median(values) if values else None

    def judge(self, target: Target) -> Verdict:
        ours = self.median(target.subject, target.metric)
        if not target.rivals:
            return Verdict(target, ours)
        theirs = [(value, rival) for rival in target.rivals
                  if (value := self.median(rival, target.metric)) is not None]
        if ours is None or not theirs:
            return Verdict(target, None)
        best, rival = min(theirs) if target.at_most else max(theirs)
        return Verdict(target, ours / best if best else None, rival)

    def verdicts(self) -> list[Verdict]:
        return [self.judge(target) for target in self.targets]


def save(path: Path, results: list[Result]) -> None:
    """A row to a line, so that a change to one shows as that."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("[\n" + ",\n".join(json.dumps(asdict(result))
                                       for result in results) + "\n]\n")


def load(path: Path) -> list[Result]:
    rows = json.loads(path.read_text())
    for row in rows:
        row["targets"] = [Target(**target) for target in row["targets"]]
    return [Result(**row) for row in rows]
