# SPDX-License-Identifier: GPL-2.0
"""The side-by-side rows as an SVG of small bar charts."""

from html import escape

from .report import number
from .results import Result
from .rows import DCD

COLUMNS = 4
PANEL_WIDTH, PANEL_HEIGHT = 240, 132
MARGIN, HEADING = 16, 48
LABEL_WIDTH, BAR_WIDTH, BAR_STEP = 86, 104, 17
OURS, THEIRS, INK, FAINT = "#1565c0", "#a7b0b8", "#1f2328", "#59636e"


def label(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def panel(result: Result, x: int, y: int) -> list[str]:
    rates = {system: result.median(system) for system in result.figures}
    longest = max(rate or 0 for rate in rates.values()) or 1
    ratio = result.verdicts()[0].value
    note = result.unit + (f", {ratio:.2f}× the best other" if ratio else "")
    shapes = [label(x, y + 12, result.name.replace(".", ": "),
                    'font-weight="bold" font-size="13"'),
              label(x, y + 27, note, f'fill="{FAINT}"')]
    for line, (system, rate) in enumerate(rates.items()):
        top, left = y + 34 + line * BAR_STEP, x + LABEL_WIDTH
        width = BAR_WIDTH * (rate or 0) / longest
        shapes += [
            label(left - 5, top + 10, system, 'text-anchor="end"'),
            f'<rect x="{left}" y="{top}" width="{width:.1f}" height="13" '
            f'fill="{OURS if system == DCD else THEIRS}"/>',
            label(left + width + 4, top + 10,
                  result.errors.get(system) or number(rate))]
    return shapes


def svg(results: list[Result], title: str) -> str:
    width = COLUMNS * PANEL_WIDTH + 2 * MARGIN
    height = HEADING + -(-len(results) // COLUMNS) * PANEL_HEIGHT
    shapes = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" '
        f'height="{height}" viewBox="0 0 {width} {height}" fill="{INK}" '
        'font-family="sans-serif" font-size="11">',
        '<rect width="100%" height="100%" fill="white"/>',
        label(MARGIN, 28, title, 'font-size="15"')]
    for index, result in enumerate(results):
        line, column = divmod(index, COLUMNS)
        shapes += panel(result, MARGIN + column * PANEL_WIDTH,
                        HEADING + line * PANEL_HEIGHT)
    return "\n".join([*shapes, "</svg>\n"])
