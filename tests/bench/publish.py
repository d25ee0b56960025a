# SPDX-License-Identifier: GPL-2.0
"""The published figures, and the tables and plots that are made from them.

A page asks for a table with a comment such as

    <!-- bench:side_by_side physical.sync1 ssd.* metric=p99_ms -->

which names a function of report.py and the rows. The table stands between that
and the next <!-- /bench -->.
"""

import fnmatch
import re
from pathlib import Path
from typing import Callable

from harness import TOP

from . import plot, report, results
from .results import Results
from .rows import HEADLINES, Row, modelled_rows

FIGURES = TOP / "docs/performance.json"
PAGES = ("README.md", "docs/performance.md")
MARKED_TABLE = re.compile(r"(<!-- bench:([^>]*) -->\n).*?(<!-- /bench -->)",
                          re.DOTALL)
TABLES: dict[str, Callable[..., str]] = {
    "side_by_side": report.side_by_side,
    "summary": report.summary,
    "settings": report.settings,
    "alone": report.alone,
    "losses": report.losses,
    "headlines": report.headlines,
    "span": report.span,
}


def rows_named(*patterns: str) -> list[Row]:
    rows, found = modelled_rows(), []
    for pattern in patterns:
        matches = [row for row in rows
                   if fnmatch.fnmatchcase(row.name, pattern)]
        if not matches:
            raise ValueError(f"no row is called {pattern}")
        found += matches
    return found


def fill(page: str, cells: Results) -> str:
    def render(mark: re.Match[str]) -> str:
        kind, *words = mark[2].split()
        if kind == "machines":
            return mark[1] + report.machines(cells) + mark[3]
        options = dict(word.split("=") for word in words if "=" in word)
        patterns = [word for word in words if "=" not in word] or HEADLINES
        rows = rows_named(*patterns)
        body = TABLES[kind](report.measured(rows, cells), cells, **options)
        if kind != "losses":
            body += report.unmeasured(rows, cells)
        return mark[1] + (body or "None.\n") + mark[3]
    return MARKED_TABLE.sub(render, page)


def plots(cells: Results) -> dict[str, str]:
    steady = report.measured(rows_named("size.256m", "physical.steady16"),
                             cells)
    bursts = rows_named("physical.vm-burst", "ssd.vm-burst")
    return {
        "performance.svg": plot.overview(rows_named(*HEADLINES), cells),
        "performance-steady.svg": plot.over_time(
            "Sixteen writers who never pause, from an empty cache, on "
            "modelled disks",
            {f"{row.layout.cache_bytes >> 20} MiB cache: {words}":
             plot.curves(row, cells, series) for row in steady
             for series, words in (("rate", "writes/s"),
                                   ("p99_ms", "p99 latency, ms"))}),
        "performance-burst.svg": plot.over_time(
            "A virtual machine's burst, on modelled disks",
            {f"{row.name}: mean write latency, ms":
             plot.curves(row, cells, "mean_ms") for row in bursts}),
    }


def documents(cells: Results) -> dict[Path, str]:
    """What each generated file must hold."""
    return {**{TOP / page: fill((TOP / page).read_text(), cells)
               for page in PAGES},
            **{TOP / "docs" / name: svg for name, svg in plots(cells).items()}}


def merge(new: Results) -> None:
    cells = results.load(FIGURES)
    for key, cell in new.items():
        if cell.changes or cell.error or not cell.runs:
            print(f"{cell.row}, {cell.system} is left out: "
                  f"{cell.changes or cell.error or 'it has no run'}")
        else:
            cells[key] = cell
    cells = {key: cells[key] for row in modelled_rows()
             for label in row.systems if (key := (row.name, label)) in cells}
    results.save(FIGURES, cells)
    for path, text in documents(cells).items():
        path.write_text(text)
