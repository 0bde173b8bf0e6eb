"""An evaluation as plain-text tables. Everything here reads the plain data of `Evaluation.to_dict()`."""

import math
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence

from flexenv.core.errors import printable
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonMapping
from flexenv.io.formatting import format_number, format_table, text_width

Interval = Mapping[str, float]  # with a mean, a low and a high

_ROUNDING = 1e-6  # of a figure: what float32, in which policies act, can add up to
_MAX_OF_A_KIND = 4  # of metrics like supplier_sd[NAME]; more are left to the JSON


def format_evaluation(evaluation: JsonMapping) -> str:
    """Lay out an evaluation: the headline metric first, then the others, then the remarks."""
    title = "{scenario}: {steps:,} steps on {lanes:,} lanes, seed {seed}, 95% intervals".format(**evaluation)
    parts = [printable(title), _headline_table(evaluation), *_other_tables(evaluation)]
    lines = [
        f"{result['policy']} has no long-run cost: its {result['diverged']} keeps growing."
        for result in evaluation["results"]
        if result["diverged"]
    ]
    if reference := evaluation["reference"]:
        objective = evaluation["objective"]
        bound = "a lower bound on" if objective == "cost" else "an upper bound on"
        kind = "the optimal" if reference["kind"] == "optimal" else bound
        pairing = ", and is paired with the optimal policy" if evaluation["gaps_paired"] else ""
        lines.append(f"The gap is to {kind} {objective}, {format_number(reference['value'])}{pairing}.")
    return "\n\n".join([*parts, printable("\n".join([*lines, *remarks(evaluation)]))]).rstrip()


def use_tables(results: Sequence[JsonMapping], uses: Mapping[str, str]) -> list[list[list[str]]]:
    """Return a table for each of an outline's `uses`: a row a link or plant, and a column a policy."""
    settled = [result for result in results if not result["diverged"]]
    tables = []
    for kind, heading in uses.items() if settled else ():
        names = [name for name in settled[0]["metrics"] if name.startswith(f"{kind}[")]
        rows = [
            [
                name.removeprefix(kind)[1:-1],
                *format_intervals([result["metrics"][name] for result in settled]),
            ]
            for name in names
        ]
        if rows:
            tables.append([[heading, *(result["policy"] for result in settled)], *rows])
    return tables


def remarks(evaluation: JsonMapping) -> list[str]:
    """Return an evaluation's notes and warnings as sentences."""
    return [*evaluation["notes"], *(f"Warning: {warning}." for warning in evaluation["warnings"])]


def format_headline(results: Sequence[JsonMapping], objective: str) -> list[tuple[str, str]]:
    """Write each result's headline metric, and its paired difference to the best."""
    decimals = _decimals([result["metrics"][objective] for result in results if not result["diverged"]])
    cells = []
    for result in results:
        if result["diverged"]:
            cells.append(("diverges", ""))
            continue
        level = result["metrics"][objective]
        is_best = result["difference"]["to"] == result["policy"]
        difference = "best" if is_best else format_difference(result["difference"], level, decimals)
        cells.append((_format_interval(level, decimals), difference))
    return cells


def format_gap(gap: Interval | None) -> str:
    """Write a gap as a percentage, with its interval unless it has none.

    >>> format_gap({"mean": 0.008, "low": 0.005, "high": 0.011})
    '0.8% ± 0.3%'
    """
    if gap is None:
        return ""
    half = gap["high"] - gap["mean"]
    if half <= _ROUNDING:
        return f"{gap['mean']:z.1%}"
    decimals = max(1, -math.floor(math.log10(100 * half)))
    return f"{gap['mean']:z.{decimals}%} ± {half:.{decimals}%}"


def format_intervals(estimates: Sequence[Interval]) -> list[str]:
    """Write a column of estimates as `mean ± half-width`, with the same decimals where those suffice."""
    decimals = _decimals(estimates)
    return [_format_interval(estimate, decimals) for estimate in estimates]


def format_difference(difference: Interval, level: Interval, decimals: int | None = None) -> str:
    """Write a paired difference between two figures of about `level`, or `same` if they never differ."""
    if max(abs(difference["low"]), abs(difference["high"])) <= rounding_error(level["mean"]):
        return "same"
    return _format_interval(difference, _decimals([level]) if decimals is None else decimals, "+")


def rounding_error(figure: float) -> float:
    """Return the size below which a difference in this figure means nothing."""
    return max(_ROUNDING * abs(figure), 1e-12)


def _headline_table(evaluation: JsonMapping) -> str:
    objective = evaluation["objective"]
    results = evaluation["results"]
    cells = format_headline(results, objective)
    columns = [
        ["policy", *(result["policy"] for result in results)],
        [objective, *(level for level, _ in cells)],
    ]
    if len(results) > 1:
        columns.append(["paired difference", *(difference for _, difference in cells)])
    if evaluation["reference"] is not None:
        columns.append(["gap", *(format_gap(result["gap_interval"]) for result in results)])
    return _table_of(columns)


def _other_tables(evaluation: JsonMapping) -> list[str]:
    """Return the other metrics, in as many tables as it takes to fit the terminal's width."""
    results = [result for result in evaluation["results"] if not result["diverged"]]
    if not results:
        return []
    metrics = [name for name in results[0]["metrics"] if name != evaluation["objective"]]
    uses = PROBLEMS[evaluation["problem"]].outline.uses
    metrics = [name for name in metrics if name.partition("[")[0] not in uses]
    kinds = Counter(name.partition("[")[0] for name in metrics)
    too_many = [kind for kind, count in kinds.items() if count > _MAX_OF_A_KIND]
    policy_column = ["policy", *(result["policy"] for result in results)]
    max_width = shutil.get_terminal_size((120, 24)).columns
    tables: list[list[list[str]]] = []
    for name in metrics:
        if name.partition("[")[0] in too_many:
            continue
        column = [name, *format_intervals([result["metrics"][name] for result in results])]
        if not tables or _width_of([*tables[-1], column]) > max_width:
            tables.append([policy_column])
        tables[-1].append(column)
    texts = [_table_of(columns) for columns in tables]
    if too_many:
        texts.append(f"Too many to show, but in the JSON: {', '.join(f'{kind}[...]' for kind in too_many)}.")
    return texts


def _table_of(columns: Sequence[Sequence[str]]) -> str:
    return format_table(list(zip(*columns, strict=True)))


def _width_of(columns: Sequence[Sequence[str]]) -> int:
    return sum(max(map(text_width, column)) + 2 for column in columns) - 2


def _half_width(estimate: Interval) -> float:
    return max(estimate["high"] - estimate["mean"], estimate["mean"] - estimate["low"])


def _decimals(estimates: Sequence[Interval]) -> int:
    """Enough decimals for four digits of the smallest mean, or fewer if the intervals are wide."""
    smallest = min((abs(e["mean"]) for e in estimates if abs(e["mean"]) > 1e-9), default=1.0)
    narrowest = min((_half_width(e) for e in estimates if _half_width(e) > 1e-9), default=1e-9)
    wanted = min(3 - math.floor(math.log10(smallest)), 1 - math.floor(math.log10(narrowest)))
    return min(max(wanted, 0), 5)


def _format_interval(estimate: Interval, decimals: int, sign: str = "") -> str:
    """A narrow interval gets the decimals that it needs. One of rounding error alone is `± 0`.

    An interval that was cut off at the end of its metric's range is written by its ends.
    """
    mean = estimate["mean"]
    half = _half_width(estimate)
    noise = rounding_error(mean)
    if half <= noise:
        if abs(mean) > noise:
            decimals = max(decimals, -math.floor(math.log10(abs(mean))))
        return f"{mean:{sign}z,.{decimals}f} ± 0"
    decimals = max(decimals, -math.floor(math.log10(half)))
    if abs(estimate["high"] + estimate["low"] - 2 * mean) > 0.01 * half:
        ends = f"{estimate['low']:z,.{decimals}f} to {estimate['high']:z,.{decimals}f}"
        return f"{mean:{sign}z,.{decimals}f} ({ends})"
    return f"{mean:{sign}z,.{decimals}f} ± {half:,.{decimals}f}"
