"""A sweep's results as tables and sentences, for the terminal and the page."""

import math
import statistics
from collections import defaultdict
from typing import NamedTuple

from flexenv.core.errors import printable
from flexenv.evaluation.tables import format_difference, format_intervals
from flexenv.io.formatting import format_table
from flexenv_cli.reports.comparison import name_some
from flexenv_cli.sweeps.file import show_value
from flexenv_cli.sweeps.results import Results, Run, Verdict
from flexenv_cli.sweeps.tasks import Failed

_MAX_CELLS = 60
_MAX_NOTES = 10


class Standing(NamedTuple):
    """A policy over the whole grid. `gaps` are how far behind each cell's best it is, as fractions."""

    policy: str
    cells: int
    wins: int
    ties: int
    gaps: list[float]


def format_results(results: Results) -> str:
    """Return what `flexenv sweep` prints."""
    sweep = results.sweep
    cells = cell_rows(results)
    title = f"{sweep.name}: {count(len(sweep.cells), 'cell')}, {count(len(results.runs), 'run')}"
    parts = [
        printable(f"{title}, 95% intervals over {units(results)}"),
        format_table(cells[: _MAX_CELLS + 1], left=len(sweep.varied) + 1),
        f"The first {_MAX_CELLS} cells are shown; the files have all."
        if len(sweep.cells) > _MAX_CELLS
        else "",
        format_table(standing_rows(results)),
        printable("\n".join(notes(results))),
    ]
    return "\n\n".join(filter(None, parts))


def count(number: int, noun: str) -> str:
    """Write a number with its noun, in the singular or plural."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def units(results: Results) -> str:
    """Name what the intervals are over."""
    seeds = results.sweep.file.seeds
    return f"{len(seeds)} seeds" if len(seeds) > 1 else f"the lanes of seed {seeds[0]}"


def cell_rows(results: Results) -> list[list[str]]:
    """Return each cell's winner and its lead over the second, under a header."""
    sweep = results.sweep
    objectives = " or ".join(dict.fromkeys(verdict.comparison.objective for verdict in results.verdicts))
    rows = [[*(sweep.axes[k].name for k in sweep.varied), "best", objectives, "lead", "over"]]
    for verdict in results.verdicts:
        place = [show_value(sweep.axes[k].values[verdict.cell.place[k]])[:40] for k in sweep.varied]
        rows.append([*place, *_verdict(verdict)])
    return rows


def _verdict(verdict: Verdict) -> list[str]:
    comparison = verdict.comparison
    mark = " (!)" if verdict.failed else ""
    if not comparison.ranked:
        return [f"none{mark}", "", "", ""]
    best, *others = comparison.ranked
    level = best["metrics"][comparison.objective]
    cells = [best["policy"] + mark, *format_intervals([level])]
    if comparison.tied:
        return [*cells, "not significant", name_some(comparison.tied, 3)]
    if not others:
        return [*cells, "", ""]
    return [*cells, format_difference(others[0]["difference"], level).lstrip("+-"), others[0]["policy"]]


def standings(results: Results) -> list[Standing]:
    """Rank the policies by their wins, then their ties, then how far behind the best they are."""
    places: dict[str, list[str | None]] = defaultdict(list)
    gaps: dict[str, list[float]] = defaultdict(list)
    for verdict in results.verdicts:
        comparison = verdict.comparison
        for result in comparison.results:
            places[result["policy"]].append(verdict.standing(result["policy"]))
            if result["diverged"]:
                gaps[result["policy"]].append(math.inf)
            elif (best := abs(comparison.mean(comparison.ranked[0]))) > 1e-9:
                gaps[result["policy"]].append(abs(result["difference"]["mean"]) / best)
    found = [
        Standing(policy, len(own), own.count("wins"), own.count("tied"), gaps[policy])
        for policy, own in places.items()
    ]
    return sorted(found, key=lambda each: (-each.wins, -each.ties, statistics.fmean(each.gaps or [0])))


def standing_rows(results: Results) -> list[list[str]]:
    """Return the standings under a header."""
    rows = [["policy", "cells", "wins", "tied for best", "behind the best, median", "at worst"]]
    for each in standings(results):
        counts = [f"{number:,}" for number in (each.cells, each.wins, each.ties)]
        behind = ["", ""]
        if each.gaps:
            figures = (statistics.median(each.gaps), max(each.gaps))
            behind = ["diverges" if gap == math.inf else f"{gap:,.1%}" for gap in figures]
        rows.append([each.policy, *counts, *behind])
    return rows


def notes(results: Results) -> list[str]:
    """Say what failed, diverged, did not apply or is in doubt: one line for each policy and cause."""
    groups: dict[tuple[str, str, str], list[Run]] = defaultdict(list)
    for run in [*results.failures, *(run for run in results.runs if not isinstance(run.found, Failed))]:
        if isinstance(run.found, Failed):
            groups[run.policy, "failed", run.found.cause].append(run)
        elif run.found.status == "diverged":
            groups[run.policy, "diverged", f"its {run.found.note} keeps growing"].append(run)
        elif run.found.status != "ok":
            groups[run.policy, "was left out", run.found.note].append(run)
        elif run.found.note:
            groups[run.policy, "may be wrongly scored", run.found.note].append(run)
    lines = []
    for (policy, what, cause), runs in groups.items():
        first = f"{runs[0].verdict.comparison.name}, seed {runs[0].task.seed}"
        where = f"at {first}" if len(runs) == 1 else f"in {len(runs):,} runs, the first at {first}"
        lines.append(f"{policy} {what} {where}: {cause}")
    if len(lines) > _MAX_NOTES:
        lines[_MAX_NOTES:] = [f"{len(lines) - _MAX_NOTES:,} more such lines are in the table's notes."]
    if results.failures:
        lines.append("(!) marks a cell that was judged without a policy that failed.")
    return lines
