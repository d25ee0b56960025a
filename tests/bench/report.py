# SPDX-License-Identifier: GPL-2.0
"""Results as Markdown tables."""

from dataclasses import replace

from .results import Cell, Results
from .rows import HEADLINES, Row
from .run import SMALLER_IS_BETTER
from .systems import (BARE, DCD, EXT4_PEERS, IDEAL, PEERS, PROBE, RAID5_PEERS,
                      DmDcd)

UNMEASURED = "unmeasured"
NOT_APPLICABLE = "–"
# dm-dcd loses a row if it reaches less than this share of the best other.
LOSS_BELOW = 0.95


def number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def table(head: list[str], lines: list[list[str]]) -> str:
    if not lines:
        return ""
    return "".join(f"| {' | '.join(line)} |\n"
                   for line in (head, ["---"] * len(head), *lines))


def describe(cell: Cell | None, metric: str = "value") -> str:
    """The mean, then the range and the number of runs."""
    if cell and cell.error:
        return cell.error
    if not cell or (mean := cell.mean(metric)) is None:
        return UNMEASURED
    values = cell.values(metric)
    low, high = number(min(values)), number(max(values))
    spread = f"{low}–{high}; " if low != high else ""
    return f"{number(mean)} ({spread}n={len(values)})"


def mean_and_range(cell: Cell | None, metric: str = "value") -> str:
    if not cell or cell.error or (mean := cell.mean(metric)) is None:
        return describe(cell, metric)
    values = cell.values(metric)
    low, high = number(min(values)), number(max(values))
    return number(mean) + (f" ({low}–{high})" if low != high else "")


def means(row: Row, results: Results) -> dict[str, float]:
    """By system, of those that have a figure."""
    cells = (results.get((row.name, label)) for label in row.systems)
    return {cell.system: mean for cell in cells
            if cell and not cell.error and (mean := cell.mean()) is not None}


def best(row: Row, figures: dict[str, float]) -> str | None:
    choose = min if row.workload.unit in SMALLER_IS_BETTER else max
    return choose(figures, key=figures.__getitem__) if figures else None


def advantage(row: Row, results: Results) -> tuple[float, str] | None:
    """How many times better dm-dcd is than the best other, and who that is."""
    others = means(row, results)
    ours = others.pop(DCD, None)
    others.pop(PROBE, None)
    others.pop(IDEAL, None)
    rival = best(row, others)
    if not ours or not rival or not others[rival]:
        return None
    ratio = ours / others[rival]
    return (1 / ratio if row.workload.unit in SMALLER_IS_BETTER else ratio,
            rival)


def times(ratio: float) -> str:
    return f"{ratio:.2g}×" if ratio < 9.95 else f"{ratio:.0f}×"


def has_rivals(row: Row) -> bool:
    return not all(isinstance(system, DmDcd)
                   for system in row.systems.values())


def side_by_side(rows: list[Row], results: Results,
                 metric: str = "value") -> str:
    """A column for each system. Only the main metric has a unit and a ratio.
    """
    main = metric == "value"
    labels = sorted(dict.fromkeys(label for row in rows
                                  for label in row.systems),
                    key=lambda label: (label == DCD, label != BARE))

    def line(row: Row) -> list[str]:
        cells = [describe(results.get((row.name, label)), metric)
                 if label in row.systems else NOT_APPLICABLE
                 for label in labels]
        lead = advantage(row, results)
        return ([row.name, row.workload.unit, *cells,
                 f"{times(lead[0])} {lead[1]}" if lead else NOT_APPLICABLE]
                if main else [row.name, *cells])

    return table(["Row", "Unit", *labels, "To the best other"] if main
                 else ["Row", *labels], [line(row) for row in rows])


def by_setting(rows: list[Row], results: Results) -> str:
    """A line for each system, for rows that vary dm-dcd's options."""
    return table(
        ["Row", "Unit", "Setting", "Figure"],
        [[*([row.name, row.workload.unit] if not index else ["", ""]),
          "defaults" if label == DCD else label,
          describe(results.get((row.name, label)))]
         for row in rows for index, label in enumerate(
             sorted(row.systems, key=lambda label: label != DCD))])


def summary(rows: list[Row], results: Results, metric: str = "") -> str:
    """Like side_by_side(), but with one column for the best of the peers.

    Only dm-dcd's figure has its range. A unit that all rows share is named
    once, in the heading. If `metric` is given, it follows each figure.
    """
    peers = {*PEERS, *EXT4_PEERS, *RAID5_PEERS}
    labels = dict.fromkeys(label for row in rows for label in row.systems)
    others = [label for label in labels if label not in (*peers, DCD)]
    units = {row.workload.unit for row in rows}

    def line(row: Row) -> dict[str, str]:
        def second(label: str) -> str:
            cell = results.get((row.name, label))
            mean = cell.mean(metric) if cell else None
            return "" if mean is None else f"; {number(mean)}"

        figures = means(row, results)
        cells = ({f"Row ({row.workload.unit})": row.name} if len(units) == 1
                 else {"Row": row.name, "Unit": row.workload.unit})
        for label in others:
            cells[label] = (number(figures[label]) + second(label)
                            if label in figures else NOT_APPLICABLE)
        if peers & labels.keys():
            peer = best(row, {label: figure for label, figure
                              in figures.items() if label in peers})
            cells["Best peer"] = (
                f"{number(figures[peer])}{second(peer)} ({peer})" if peer
                else NOT_APPLICABLE)
        return {**cells, DCD: mean_and_range(results.get((row.name, DCD)))
                + second(DCD)}

    lines = [line(row) for row in rows]
    return table(list(lines[0]) if lines else [],
                 [list(cells.values()) for cells in lines])


def settings(rows: list[Row], results: Results) -> str:
    """A line for each row that varies dm-dcd's options."""
    return table(
        ["Row", "Unit", "Defaults", "Other settings"],
        [[row.name, row.workload.unit,
          mean_and_range(results.get((row.name, DCD)))
          if DCD in row.systems else NOT_APPLICABLE,
          "; ".join(f"{label}: {number(figure)}" for label, figure
                    in means(row, results).items() if label != DCD)]
         for row in rows])


def alone(rows: list[Row], results: Results, metric: str = "value") -> str:
    """dm-dcd's own figures, with one more metric if it is given."""
    metrics = list(dict.fromkeys(("value", metric)))
    return table(
        ["Row", "Unit", DCD, *(f"`{name}`" for name in metrics[1:])],
        [[row.name, row.workload.unit,
          *(mean_and_range(results.get((row.name, DCD)), name)
            for name in metrics)]
         for row in rows])


def losses(rows: list[Row], results: Results) -> str:
    return table(
        ["Row", "Best system", "dm-dcd reaches"],
        [[row.name, lead[1], f"{lead[0]:.0%} of it"] for row in rows
         if has_rivals(row) and (lead := advantage(row, results))
         and lead[0] < LOSS_BELOW])


def headlines(rows: list[Row], results: Results) -> str:
    """The README's table: the means, with the best of each line in bold."""
    def line(row: Row) -> list[str]:
        figures = means(row, results)
        peer = best(row, {label: figure for label, figure in figures.items()
                          if label not in (BARE, DCD)})

        def cell(label: str | None) -> str:
            if label not in figures:
                return UNMEASURED
            text = number(figures[str(label)])
            return (f"**{text}**" if label == best(row, figures) else text) + (
                f" ({label})" if label == peer else "")

        return [HEADLINES.get(row.name, row.name), row.workload.unit,
                cell(BARE), cell(peer), cell(DCD)]

    return table(["On modelled 7200 rpm disks", "Unit", "Bare disk",
                  "Best other cache", DCD], [line(row) for row in rows])


def span(rows: list[Row], results: Results) -> str:
    """A sentence on the least and the greatest gain over the bare disk."""
    gains = sorted((figures[DCD] / figures[BARE], row.name.partition(".")[2])
                   for row in rows
                   if {DCD, BARE} <= (figures := means(row, results)).keys())
    if not gains:
        return ""
    listed = [f"{gain:.1f} ({name})" for gain, name in gains]
    return ("On models of drives as they are sold, one writer gets from "
            f"**{gains[0][0]:.1f} to {gains[-1][0]:.1f} times** the bare "
            f"disk:\n{', '.join(listed)}.\n")


def machines(results: Results) -> str:
    return "".join(f"Measured on {machine}.\n" for machine in
                   dict.fromkeys(cell.machine for cell in results.values()))


def measured(rows: list[Row], results: Results) -> list[Row]:
    """Leaves out the rows, and the systems, that have no cell at all."""
    kept = [row for row in rows
            if any((row.name, label) in results for label in row.systems)]
    labels = {label for row in kept for label in row.systems
              if (row.name, label) in results}
    return [replace(row, systems={label: system for label, system
                                  in row.systems.items() if label in labels})
            for row in kept]


def unmeasured(rows: list[Row], results: Results) -> str:
    """A line that names the rows which measured() leaves out."""
    names = [f"`{row.name}`" for row in rows if not measured([row], results)]
    return f"\nNot measured: {', '.join(names)}.\n" if names else ""


def text(rows: list[Row], results: Results) -> str:
    """What a run of the benchmark prints."""
    ran = measured(rows, results)
    return "\n".join(filter(None, (
        side_by_side([row for row in ran if has_rivals(row)], results),
        by_setting([row for row in ran if not has_rivals(row)], results),
        machines(results))))
