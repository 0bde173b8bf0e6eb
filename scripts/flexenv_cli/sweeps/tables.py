"""A sweep's results as tables and sentences, for the terminal and the page."""

import statistics
from collections import defaultdict

from flexenv.core.errors import printable
from flexenv.evaluation.tables import format_difference, format_intervals
from flexenv.io.formatting import format_table
from flexenv_cli.reports.comparison import name_some
from flexenv_cli.sweeps.file import show_value
from flexenv_cli.sweeps.results import Results, Run, Verdict
from flexenv_cli.sweeps.tasks import Failed

_MOST_CELLS = 60
_MOST_NOTES = 10


def format_results(results: Results) -> str:
    sweep, cells = results.sweep, cell_rows(results)
    title = f"{sweep.name}: {count(len(sweep.cells), 'cell')}, {count(len(results.runs), 'run')}"
    parts = [
        printable(f"{title}, 95% intervals over {units(results)}"),
        format_table(cells[: _MOST_CELLS + 1], left=len(sweep.varied) + 1),
        f"The first {_MOST_CELLS} cells are shown; the files have all." * (len(sweep.cells) > _MOST_CELLS),
        format_table(standing_rows(results)),
        printable("\n".join(notes(results))),
    ]
    return "\n\n".join(filter(None, parts))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def units(results: Results) -> str:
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
    comparison, mark = verdict.comparison, " (!)" * bool(verdict.failed)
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


def standing_rows(results: Results) -> list[list[str]]:
    """Rank the policies by their wins, then their ties, then how far behind the best they are."""
    standings: dict[str, list[str | None]] = defaultdict(list)
    gaps: dict[str, list[float]] = defaultdict(list)
    for verdict in results.verdicts:
        comparison = verdict.comparison
        for result in comparison.results:
            standings[result["policy"]].append(verdict.standing(result["policy"]))
            if result["diverged"]:
                gaps[result["policy"]].append(float("inf"))
            elif (best := abs(comparison.mean(comparison.ranked[0]))) > 1e-9:
                gaps[result["policy"]].append(abs(result["difference"]["mean"]) / best)

    def order(policy: str) -> tuple[float, ...]:
        own = standings[policy]
        return -own.count("wins"), -own.count("tied"), statistics.fmean(gaps[policy] or [0])

    rows = [["policy", "cells", "wins", "tied for best", "behind the best, median", "at worst"]]
    for policy in sorted(standings, key=order):
        own, behind = standings[policy], gaps[policy]
        figures = [statistics.median(behind), max(behind)] if behind else []
        shares = ["diverges" if gap == float("inf") else f"{gap:,.1%}" for gap in figures] or ["", ""]
        rows.append([policy, *(f"{n:,}" for n in (len(own), own.count("wins"), own.count("tied"))), *shares])
    return rows


def notes(results: Results) -> list[str]:
    """Say what failed, diverged, did not apply or is in doubt: one line for each policy and cause."""
    groups: dict[tuple[str, str, str], list[Run]] = defaultdict(list)
    for run in results.failures:
        groups[run.policy, "failed", run.found.cause].append(run)  # type: ignore[union-attr]
    for run in results.runs:
        if not isinstance(run.found, Failed) and run.found.status == "diverged":
            groups[run.policy, "diverged", f"its {run.found.note} keeps growing"].append(run)
        elif not isinstance(run.found, Failed) and run.found.status != "ok":
            groups[run.policy, "was left out", run.found.note].append(run)
        elif not isinstance(run.found, Failed) and run.found.note:
            groups[run.policy, "may be wrongly scored", run.found.note].append(run)
    lines = []
    for (policy, what, cause), runs in groups.items():
        first = f"{runs[0].verdict.comparison.name}, seed {runs[0].task.seed}"
        where = f"at {first}" if len(runs) == 1 else f"in {len(runs):,} runs, the first at {first}"
        lines.append(f"{policy} {what} {where}: {cause}")
    if len(lines) > _MOST_NOTES:
        lines[_MOST_NOTES:] = [f"{len(lines) - _MOST_NOTES:,} more such lines are in the table's notes."]
    return lines + ["(!) marks a cell that was judged without a policy that failed."] * bool(results.failures)
