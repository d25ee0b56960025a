# SPDX-License-Identifier: GPL-2.0
"""Results as Markdown tables, and their places in the documentation."""

import re
from pathlib import Path

from .results import Result, Verdict

PEER_GROUPS = ("physical", "logical", "ssd", "extra", "real")
METRICS = {
    "p99_ms": "p99 latency, ms",
    "stall_ms": "longest stall, ms",
    "dirty_percent": "% of a burst still dirty",
    "destaged_share": "sectors destaged per sector written",
    "read_back_mib": "MiB read back from the log",
    "dirty_gib": "GiB dirty",
    "ram_mib": "MiB of RAM",
    "ram_mib_per_gib": "MiB of RAM per dirty GiB",
    "kernel_mib_per_gib": "the same by the kernel's free pages",
    "cpu_us": "µs of kernel CPU per write",
    "activation_read_mib": "MiB read at activation",
    "read_share_of_log": "bytes read at activation per byte of live log",
    "activation_kib_per_read": "KiB per read at activation",
    "activation_s": "seconds to activate",
}


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(head: list[str], lines: list[list[str]]) -> str:
    if not lines:
        return ""
    return "".join(f"| {' | '.join(line)} |\n"
                   for line in (head, ["---"] * len(head), *lines))


def cell(result: Result, system: str, metric: str = "rate") -> str:
    """The median, with half the range of the repeats."""
    values = result.values(system, metric)
    median = result.median(system, metric)
    if system in result.errors:
        return result.errors[system]
    if len(values) < 2 or not median:
        return number(median)
    return f"{number(median)} ±{(max(values) - min(values)) / 2 / median:.0%}"


def outcome(verdict: Verdict) -> list[str]:
    """The cells for the ratio and for the target."""
    target = verdict.target
    times = "×" if target.rivals else ""
    ratio = f"{verdict.value:.2f}×" if times and verdict.value else ""
    if target.bound is None:
        return [ratio, ""]
    word = {True: ": met", False: ": **missed**", None: ""}[verdict.met]
    return [ratio, f"{'≤' if target.at_most else '≥'} {target.bound:g}{times}"
            + word]


def peers_table(results: list[Result]) -> str:
    systems = list(dict.fromkeys(system for result in results
                                 for system in result.figures))
    return table(
        ["Row", "Unit", *systems, "To the best other", "Target"],
        [[result.name, result.unit,
          *(cell(result, system) for system in systems),
          *outcome(result.verdicts()[0])] for result in results])


def targets_table(results: list[Result], missed_only: bool = False) -> str:
    def lost(verdict: Verdict) -> bool:
        if verdict.met is None and verdict.rival and verdict.value:
            return verdict.value < 1 and not verdict.target.at_most
        return verdict.met is False

    return table(
        ["Row", "Measure", "System", "Figure", "Compared with", "Its figure",
         "Ratio", "Target"],
        [[result.name, METRICS.get(metric, result.unit), subject,
          cell(result, subject, metric), verdict.rival,
          cell(result, verdict.rival, metric) if verdict.rival else "",
          *outcome(verdict)]
         for result in results for verdict in result.verdicts()
         for metric, subject in [(verdict.target.metric,
                                  verdict.target.subject)]
         if not missed_only or lost(verdict)])


def details_table(results: list[Result]) -> str:
    def latency(result: Result, system: str, metric: str) -> str:
        parts = (result.median(system, key)
                 for key in (metric, f"flush_{metric}"))
        return " + ".join(number(part) for part in parts if part is not None)

    def others(result: Result, system: str) -> str:
        return "; ".join(
            f"{label}: {cell(result, system, metric)}"
            for metric, label in METRICS.items()
            if metric != "p99_ms" and result.values(system, metric))

    return table(
        ["Row", "System", "Runs", "Rate", "p50, ms", "p99, ms",
         "Writes per commit", "Flushes per commit", "Also"],
        [[result.name, system, str(len(figures)), cell(result, system),
          latency(result, system, "p50_ms"), latency(result, system, "p99_ms"),
          number(result.median(system, "writes_per_commit")),
          number(result.median(system, "flushes_per_commit")),
          others(result, system)]
         for result in results for system, figures in result.figures.items()])


def in_groups(results: list[Result], *groups: str) -> list[Result]:
    return [result for result in results
            if result.name.partition(".")[0] in groups]


def sections(results: list[Result]) -> dict[str, str]:
    machines = dict.fromkeys(result.machine for result in results)
    return {
        "machine": "".join(f"- {machine}\n" for machine in machines),
        "peers": peers_table(in_groups(results, *PEER_GROUPS)),
        **{group: targets_table(in_groups(results, group))
           for group in ("placement", "destage", "readcache", "cost")},
        "losses": targets_table(results, missed_only=True),
        "details": details_table(results),
    }


def text(results: list[Result]) -> str:
    return "\n".join(f"## {name}\n\n{body}"
                     for name, body in sections(results).items() if body)


def fill(page: Path, results: list[Result]) -> None:
    """Rewrite what stands between <!-- bench:NAME --> and <!-- /bench -->."""
    bodies = sections(results)
    page.write_text(re.sub(
        r"(<!-- bench:(\w+) -->\n).*?(<!-- /bench -->)",
        lambda mark: mark[1] + (bodies[mark[2]] or "None.\n") + mark[3],
        page.read_text(), flags=re.DOTALL))
