# SPDX-License-Identifier: GPL-2.0
"""Results as SVG: bar charts of rows, and series over time."""

import math
from html import escape

from .report import means, number
from .results import Results
from .rows import Row
from .run import SMALLER_IS_BETTER
from .systems import BARE, DCD

MARGIN, HEADING = 16, 44
INK, FAINT, GRID = "#1f2328", "#59636e", "#d8dee4"
OURS, THEIRS = "#1565c0", "#a7b0b8"
COLOURS = ("#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")

BAR_COLUMNS, BAR_PANEL_WIDTH = 3, 310
LABEL_WIDTH, BAR_WIDTH, BAR_STEP = 112, 140, 16

CHART_WIDTH, CHART_HEIGHT, AXIS_WIDTH = 400, 220, 50


def label(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def document(width: int, height: int, title: str, shapes: list[str]) -> str:
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" '
        f'height="{height}" viewBox="0 0 {width} {height}" fill="{INK}" '
        'font-family="sans-serif" font-size="11">',
        '<rect width="100%" height="100%" fill="white"/>',
        label(MARGIN, 26, title, 'font-size="14"'), *shapes, "</svg>\n"])


def bars(row: Row, results: Results, x: int, y: int) -> list[str]:
    figures = means(row, results)
    longest = max(figures.values()) or 1
    unit = row.workload.unit
    note = ", shorter is better" if unit in SMALLER_IS_BETTER else ""
    shapes = [label(x, y + 12, f"{row.name}, {unit}{note}",
                    'font-weight="bold"')]
    for line, (system, figure) in enumerate(figures.items()):
        top, left = y + 20 + line * BAR_STEP, x + LABEL_WIDTH
        width = BAR_WIDTH * figure / longest
        shapes += [
            label(left - 5, top + 10, system, 'text-anchor="end"'),
            f'<rect x="{left}" y="{top}" width="{width:.1f}" height="12" '
            f'fill="{OURS if system == DCD else THEIRS}"/>',
            label(left + width + 4, top + 10, number(figure))]
    return shapes


def overview(rows: list[Row], results: Results) -> str:
    rows = [row for row in rows if means(row, results)]
    shapes: list[str] = []
    y = HEADING
    for start in range(0, len(rows), BAR_COLUMNS):
        line = rows[start:start + BAR_COLUMNS]
        for column, row in enumerate(line):
            shapes += bars(row, results, MARGIN + column * BAR_PANEL_WIDTH, y)
        y += 34 + BAR_STEP * max(len(means(row, results)) for row in line)
    machines = dict.fromkeys(cell.machine for cell in results.values())
    return document(BAR_COLUMNS * BAR_PANEL_WIDTH + 2 * MARGIN, y,
                    f"On {'; '.join(machines)}. Each chart has its own scale.",
                    shapes)


Curves = dict[str, list[tuple[float, float]]]  # seconds and value, by system


def curves(row: Row, results: Results, series: str) -> Curves:
    """The first run of each system. Intervals without a write are left out.
    """
    found = {}
    for system in row.systems:
        if (cell := results.get((row.name, system))) and cell.runs:
            run = cell.runs[0]
            step = run.metrics["interval_s"]
            found[system] = [((index + 0.5) * step, value) for index, value
                             in enumerate(run.series[series]) if value]
    return found


def chart(title: str, lines: Curves, colours: dict[str, str], x: int,
          y: int) -> list[str]:
    """Time goes across, and the value goes up on a logarithmic scale."""
    points = [point for line in lines.values() for point in line]
    if not points:
        return [label(x, y - 8, f"{title}: unmeasured")]
    low = math.floor(math.log10(min(value for _, value in points)))
    high = math.floor(math.log10(max(value for _, value in points))) + 1
    end = min(s for s, _ in points) + max(s for s, _ in points)

    def across(seconds: float) -> float:
        return x + CHART_WIDTH * seconds / end

    def up(value: float) -> float:
        return y + CHART_HEIGHT * (high - math.log10(value)) / (high - low)

    shapes = [label(x, y - 8, title, 'font-weight="bold"')]
    for value in (10.0 ** power for power in range(low, high + 1)):
        shapes += [f'<path d="M{x} {up(value):.0f}h{CHART_WIDTH}" '
                   f'stroke="{GRID}"/>',
                   label(x - 4, up(value) + 4, f"{value:g}",
                         f'text-anchor="end" fill="{FAINT}"')]
    shapes += [label(across(end * step / 4), y + CHART_HEIGHT + 14,
                     f"{end * step / 4:.3g} s",
                     f'text-anchor="middle" fill="{FAINT}"')
               for step in range(5)]
    for system, line in lines.items():
        path = " ".join(f"{across(s):.0f},{up(value):.0f}"
                        for s, value in line)
        shapes.append(f'<polyline points="{path}" fill="none" '
                      f'stroke="{colours[system]}" '
                      f'stroke-width="{2.5 if system == DCD else 1.3}"/>')
    return shapes


def over_time(title: str, charts: dict[str, Curves]) -> str:
    """Charts in two columns, above one legend."""
    systems = dict.fromkeys(name for lines in charts.values()
                            for name in lines)
    peers = [name for name in systems if name not in (BARE, DCD)]
    colours = {BARE: INK, **dict(zip(peers, COLOURS)), DCD: OURS}
    step_x, step_y = AXIS_WIDTH + CHART_WIDTH + MARGIN, CHART_HEIGHT + 56
    shapes: list[str] = []
    for index, (name, lines) in enumerate(charts.items()):
        shapes += chart(name, lines, colours,
                        MARGIN + AXIS_WIDTH + index % 2 * step_x,
                        HEADING + 20 + index // 2 * step_y)
    y = HEADING + 4 + -(-len(charts) // 2) * step_y
    for index, name in enumerate(systems):
        x = MARGIN + AXIS_WIDTH + index * 124
        shapes += [f'<path d="M{x} {y - 4}h14" stroke="{colours[name]}" '
                   'stroke-width="3"/>', label(x + 18, y, name)]
    return document(2 * (step_x + MARGIN), y + MARGIN, title, shapes)
