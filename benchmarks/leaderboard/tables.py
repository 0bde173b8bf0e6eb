"""The leaderboard's tables, in Markdown."""

import math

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
_HEURISTICS_IN_TABLE = 3  # the rest are listed below it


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


def _gap(standing: Standing) -> str:
    """The first learner's gap. Against a bound it is the upper end of its interval, rounded up."""
    gap = standing.gap(standing.learners[0])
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
        name = f"`{each.case.name}`" + ("" if each.sign > 0 else " (profit)")
        means = [_mean(row) for row in (each.paper, each.heuristics[0], each.learners[0])]
        rows.append([name, *means, _reference(each), _gap(each), learner.learnt, learner.uses])
    return markdown_table(rows)


def summary(standings: list[Standing]) -> str:
    rows = [["Case", "Best heuristic", "Learner", "Worse than that heuristic by", "Gap"]]
    for each in standings:
        best = each.heuristics[0]
        learner = each.learners[0]
        link = f"[{each.case.name}](#{each.case.name})"
        rows.append(
            [link, f"`{best.label}`", learner.label, _percent(each.excess(learner, best)), _gap(each)]
        )
    return markdown_table(rows)


def cases(standings: list[Standing]) -> str:
    return "\n\n".join(map(_case, standings))


def _case(standing: Standing) -> str:
    case = standing.case
    objective = "Cost" if standing.sign > 0 else "Profit"
    rows = [["Policy", objective, "Each seed", "Worse than best heuristic by", "CPU s"]]
    shown = standing.heuristics[:_HEURISTICS_IN_TABLE]
    if standing.paper:
        rows.append(_line(standing, standing.paper, f"`{standing.paper.label}` (the paper's)"))
    rows += [_line(standing, row, f"`{row.label}`") for row in shown if row.label != case.paper]
    rows += [_line(standing, row, row.label) for row in standing.learners]
    if standing.optimal and case.paper != "optimal":
        rows.append(_line(standing, standing.optimal, "`optimal`"))
    if standing.reference["value"] is not None:
        name = "exact optimum" if standing.reference["kind"] == "optimal" else "bound"
        rows.append([name, _number(standing.reference["value"]), "", "", ""])

    notes = [f"On {case.steps:,} steps."]
    notes += [
        f"{each.label} learnt {each.learnt}." for each in case.learners if each.learnt != "every decision"
    ]
    others = standing.heuristics[_HEURISTICS_IN_TABLE:]
    if others:
        listed = ", ".join(f"`{row.label}` {_interval(row) if row.anchor else _mean(row)}" for row in others)
        notes.append(f"The other heuristics: {listed}.")
    notes += [f"`{name}` is too slow to score here." for name in case.too_slow]
    commands = "\n".join(case.command(learner, 1) for learner in case.learners)
    return f"### {case.name}\n\n{markdown_table(rows)}\n\n{' '.join(notes)}\n\n```sh\n{commands}\n```"


def _line(standing: Standing, row: Row, label: str) -> list[str]:
    best = standing.heuristics[0]
    seeds = " / ".join(_number(result["value"]) for result in row.results) if len(row.results) > 1 else ""
    excess = "" if row.label == best.label else _percent(standing.excess(row, best))
    seconds = [result["cpu_seconds"] for result in row.results]
    return [label, _interval(row), seeds, excess, "stored" if None in seconds else f"{np.mean(seconds):.0f}"]
