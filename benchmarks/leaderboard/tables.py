"""The leaderboard's tables, in Markdown."""

import math

import numpy as np

from benchmarks.leaderboard.standings import Row, Standing, percent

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


def _markdown(rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def _number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "diverges"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)}f}"


def _mean(row: Row) -> str:
    return _number(row.lanes.mean() if len(row.lanes) else None)


def _interval(row: Row) -> str:
    if not len(row.lanes):
        return _mean(row)
    decimals = len(_mean(row).partition(".")[2])
    return f"{_mean(row)} ± {row.estimate.high - row.estimate.mean:,.{decimals}f}"


def _reference(standing: Standing) -> str:
    kind, value = standing.reference["kind"], standing.optimum or standing.reference["value"]
    return "unknown" if value is None else _number(value) + (" (bound)" if kind == "bound" else "")


def headline(standings: list[Standing]) -> str:
    rows = [["Scenario", "Measure", "Paper's rule", "Best tuned heuristic", "Learnt", "Optimal policy"]]
    for each in (standing for standing in standings if standing.case.name in _HEADLINE):
        means = map(_mean, (each.rules[0], each.heuristic, each.learners[0]))
        rows.append([f"`{each.case.name}`", "cost" if each.sign > 0 else "profit", *means, _reference(each)])
    return _markdown(rows)


def targets(standings: list[Standing]) -> str:
    rows = [["Case", "Learner", "Against", "Worse by", "Target", "Verdict"]]
    for standing in standings:
        for learner, against, excess, within, verdict in standing.targets():
            target = f"{100 * within:+g}%" if within else "below 0"
            rows.append([standing.case.name, learner, f"`{against}`", excess, target, verdict])
    return _markdown(rows)


def cases(standings: list[Standing]) -> str:
    return "\n\n".join(map(_case, standings))


def _case(standing: Standing) -> str:
    case, objective = standing.case, "Cost" if standing.sign > 0 else "Profit"
    rows = [["Policy", objective, "Each seed", "Worse than best heuristic by", "CPU s"]]
    for row in standing.rules + standing.learners:
        results, is_rule = [task.result() for task in row.tasks], len(row.tasks) == 1
        label = f"`{row.label}`" + " (the paper's)" * (row is standing.rules[0]) if is_rule else row.label
        seeds = "" if is_rule else " / ".join(_number(result["value"]) for result in results)
        excess = "" if row is standing.heuristic else percent(standing.excess(row, "heuristic"))
        rows.append(
            [label, _interval(row), seeds, excess, f"{np.mean([r['cpu_seconds'] for r in results]):.0f}"]
        )
    if standing.reference["value"] is not None:
        name = "exact optimum" if standing.reference["kind"] == "optimal" else "bound"
        rows.append([name, _number(standing.reference["value"]), "", "", ""])
    commands = "\n".join(case.command(learner, 1) for learner in case.learners)
    return f"### {case.name}\n\n{_markdown(rows)}\n\nOn {case.steps:,} steps.\n\n```sh\n{commands}\n```"
