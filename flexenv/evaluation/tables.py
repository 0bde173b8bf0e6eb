"""An evaluation as plain-text tables."""

import math
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from flexenv.core.errors import printable
from flexenv.io.formatting import format_number, format_table, text_width

_ROUNDING = 1e-6  # of a figure: what float32, in which policies act, can add up to
_MOST_OF_A_KIND = 4  # of metrics like supplier_sd[NAME]; more are left to the JSON


def format_evaluation(evaluation: Mapping[str, Any]) -> str:
    """Lay out `Evaluation.to_dict()`: the headline metric first, then the others."""
    title = "{scenario}: {steps:,} steps on {lanes:,} lanes, seed {seed}, 95% intervals".format(**evaluation)
    parts = [printable(title), _headline(evaluation), *_other_metrics(evaluation)]
    notes = [
        printable(f"{result['policy']} has no long-run cost: its {result['diverged']} keeps growing.")
        for result in evaluation["results"]
        if result["diverged"]
    ]
    if reference := evaluation["reference"]:
        objective, value = evaluation["objective"], format_number(reference["value"])
        bound = "a lower bound on" if objective == "cost" else "an upper bound on"
        kind = "the optimal" if reference["kind"] == "optimal" else bound
        notes.append(f"The gap is to {kind} {objective}, {value}.")
    return "\n\n".join([*parts, "\n".join(notes)]).rstrip()


def _headline(evaluation: Mapping[str, Any]) -> str:
    objective, results = evaluation["objective"], evaluation["results"]
    rows = [["policy", objective, "paired difference", "gap"]]
    for result, cells in zip(results, format_headline(results, objective), strict=True):
        rows.append([result["policy"], *cells, "" if result["gap"] is None else f"{result['gap']:z.1%}"])
    shown = [True, True, len(results) > 1, evaluation["reference"] is not None]
    return format_table([[cell for cell, show in zip(row, shown, strict=True) if show] for row in rows])


def _other_metrics(evaluation: Mapping[str, Any]) -> list[str]:
    """Return tables that fit the terminal's width."""
    results = [result for result in evaluation["results"] if not result["diverged"]]
    names = [name for name in (results[0]["metrics"] if results else ()) if name != evaluation["objective"]]
    kinds = Counter(name.partition("[")[0] for name in names)
    first = ["policy", *(result["policy"] for result in results)]
    room = shutil.get_terminal_size((120, 24)).columns
    blocks: list[list[list[str]]] = []
    for name in names:
        if kinds[name.partition("[")[0]] > _MOST_OF_A_KIND:
            continue
        estimates = [result["metrics"][name] for result in results]
        column = [name, *(_interval(estimate, _decimals(estimates)) for estimate in estimates)]
        if not blocks or sum(max(map(text_width, c)) + 2 for c in [*blocks[-1], column]) - 2 > room:
            blocks.append([first])
        blocks[-1].append(column)
    tables = [format_table(list(zip(*block, strict=True))) for block in blocks]
    left_out = [f"{kind}[...]" for kind, count in kinds.items() if count > _MOST_OF_A_KIND]
    return tables + ([f"Too many to show, but in the JSON: {', '.join(left_out)}."] if left_out else [])


def _decimals(estimates: Sequence[Mapping[str, float]]) -> int:
    """Enough decimals for four digits of the smallest mean, or fewer if the intervals are wide."""
    least = min((abs(e["mean"]) for e in estimates if abs(e["mean"]) > 1e-9), default=1.0)
    half = min((e["high"] - e["mean"] for e in estimates if e["high"] - e["mean"] > 1e-9), default=1e-9)
    return min(max(min(3 - math.floor(math.log10(least)), 1 - math.floor(math.log10(half))), 0), 5)


def _interval(estimate: Mapping[str, float], decimals: int, sign: str = "") -> str:
    """A narrow interval gets the decimals that it needs. One of rounding error alone is `± 0`."""
    mean, half = estimate["mean"], estimate["high"] - estimate["mean"]
    noise = rounding_error(mean)
    if half > noise:
        decimals = max(decimals, -math.floor(math.log10(half)))
        return f"{mean:{sign}z,.{decimals}f} ± {half:,.{decimals}f}"
    if abs(mean) > noise:
        decimals = max(decimals, -math.floor(math.log10(abs(mean))))
    return f"{mean:{sign}z,.{decimals}f} ± 0"


def rounding_error(figure: float) -> float:
    """Return the size below which a difference in this figure means nothing."""
    return max(_ROUNDING * abs(figure), 1e-12)


def format_intervals(estimates: Sequence[Mapping[str, float]]) -> list[str]:
    """Write a column of estimates as `mean ± half-width`, with the same decimals where those suffice."""
    decimals = _decimals(estimates)
    return [_interval(estimate, decimals) for estimate in estimates]


def format_difference(
    difference: Mapping[str, float], level: Mapping[str, float], decimals: int | None = None
) -> str:
    """Write a paired difference between two figures of about `level`, or `same` if they never differ."""
    if max(abs(difference["low"]), abs(difference["high"])) <= rounding_error(level["mean"]):
        return "same"
    return _interval(difference, _decimals([level]) if decimals is None else decimals, "+")


def format_headline(results: Sequence[Mapping[str, Any]], objective: str) -> list[tuple[str, str]]:
    """Write each result's headline metric, and its paired difference to the best."""
    decimals = _decimals([r["metrics"][objective] for r in results if not r["diverged"]])
    cells = []
    for result in results:
        if result["diverged"]:
            cells.append(("diverges", ""))
            continue
        level, difference = result["metrics"][objective], result["difference"]
        is_best = difference["to"] == result["policy"]
        cells.append(
            (
                _interval(level, decimals),
                "best" if is_best else format_difference(difference, level, decimals),
            )
        )
    return cells
