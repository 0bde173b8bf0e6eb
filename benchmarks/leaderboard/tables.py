"""The leaderboard's tables, in Markdown."""

import itertools
import math
import textwrap
from collections import Counter

import numpy as np

from benchmarks.leaderboard.standings import Row, Standing
from benchmarks.pages import markdown_table
from flexenv.evaluation.results import Estimate

_HEADLINE = (
    "two-plant",
    "chain-6",
    "network-8x16",
    "shared-workers",
    "postponement-hard",
    "two-server",
    "make-to-stock-hard",
    "hub-random",
    "three-product",
)
_LINE_WIDTH = 120


def _number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "diverges"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
    return f"{value:,.{decimals}f}"


def _mean(row: Row | None) -> str:
    return "none" if row is None else _number(None if row.diverges else row.mean)


def _interval(row: Row) -> str:
    if row.diverges:
        return _mean(row)
    decimals = len(_mean(row).partition(".")[2])
    return f"{_mean(row)} ± {row.estimate.high - row.mean:,.{decimals}f}"


def _percent(found: Estimate | None) -> str:
    return "" if found is None else f"{100 * found.mean:+.2f}% ± {100 * (found.high - found.mean):.2f}"


def _gap(standing: Standing, row: Row) -> str:
    """Against a bound, the gap is the upper end of its interval, rounded up."""
    gap = standing.gap(row)
    if gap is None:
        return "unknown"
    if standing.reference["kind"] == "optimal":
        return f"{max(100 * gap.mean, 0):.1f}%"
    return f"at most {math.ceil(1000 * gap.high) / 10:.1f}%"


def _reference(standing: Standing) -> str:
    if standing.optimal:
        return _mean(standing.optimal)
    value = standing.reference["value"]
    if value is None:
        return "unknown"
    return _number(value) + (" (bound)" if standing.reference["kind"] == "bound" else "")


def _name(standing: Standing) -> str:
    return f"`{standing.case.name}`" + ("" if standing.sign > 0 else " (profit)")


def headline(standings: list[Standing]) -> str:
    rows = [
        [
            "Scenario",
            "Paper's rule",
            "Best heuristic",
            "Agent",
            "Optimum",
            "Agent's gap",
            "It learnt",
            "Beyond `step` it used",
        ]
    ]
    for each in standings:
        if each.case.name not in _HEADLINE:
            continue
        learner = each.case.learners[0]
        means = [_mean(row) for row in (each.paper, each.heuristics[0], each.learners[0])]
        gap = _gap(each, each.learners[0])
        rows.append([_name(each), *means, _reference(each), gap, learner.learnt, learner.uses])
    return markdown_table(rows)


def costs(standings: list[Standing]) -> str:
    """A row for each case: the paper's rule, the best heuristic, the first learner and the optimum."""
    rows = [["Case", "Paper's rule", "Best heuristic", "Agent", "Optimum"]]
    for each in standings:
        optimum = _reference(each)
        if each.optimal:
            optimum += f" (exact {_number(each.reference['value'])})"
        elif each.reference["kind"] == "optimal":
            optimum += " (exact)"
        rules = [_named(each.paper), _named(each.heuristics[0])]
        rows.append([_name(each), *rules, _interval(each.learners[0]), optimum])
    return markdown_table(rows)


def _named(row: Row | None) -> str:
    return "none" if row is None else f"{_interval(row)} `{row.label}`"


def summary(standings: list[Standing]) -> str:
    """A row for each learner of each case, and what those learnt that build on a rule."""
    rows = [["Case", "Learner", "Worse than the best heuristic by", "Gap", "Each seed", "Steps", "CPU s"]]
    notes = []
    for each in standings:
        for learner, row in zip(each.case.learners, each.learners, strict=True):
            excess = _percent(each.excess(row, each.heuristics[0]))
            seeds = ", ".join(_number(result["value"]) for result in row.results)
            seconds = np.mean([result["cpu_seconds"] for result in row.results])
            effort = [f"{learner.steps / 1e6:g}M", f"{seconds:.0f}"]
            rows.append([f"`{each.case.name}`", row.label, excess, _gap(each, row), seeds, *effort])
            if learner.base:
                notes.append(f"On `{each.case.name}`, {learner.label} learnt {learner.learnt}.")
    return "\n\n".join([markdown_table(rows), *notes])


def other_heuristics(standings: list[Standing]) -> str:
    """A line for each case, with the heuristics behind the best. Those that tie share one figure."""
    lines = []
    for each in standings:
        groups = []
        for figure, tied in itertools.groupby(each.heuristics[1:], _brief_figure):
            names = ", ".join(f"`{row.label.removesuffix(':tuned')}`" for row in tied)
            groups.append(f"{names} {figure}")
        line = f"- **{each.case.name}** ({each.case.steps:,} steps): {'; '.join(groups)}."
        lines.append(textwrap.fill(line, _LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    too_slow = Counter(name for each in standings for name in each.case.too_slow)
    notes = [f"`{name}` is too slow to score in {count} of the cases." for name, count in too_slow.items()]
    return "\n\n".join(["\n".join(lines), *notes])


def _brief_figure(row: Row) -> str:
    """Only a slow rule, which plays few steps, needs its interval."""
    if row.diverges:
        return "diverging"
    return _interval(row) if row.anchor else _mean(row)
