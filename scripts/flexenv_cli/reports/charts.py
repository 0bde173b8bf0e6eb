"""Charts of a comparison. Each is about as wide as a phone, so that a page can put two side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flexenv.core.errors import printable
from flexenv.io.formatting import format_number
from flexenv_cli.reports.comparison import Comparison, Entry

WIDTH = 4.6  # inches
BEST, OTHER = "#d98200", "#2a6f97"
COLOURS = ("#2a6f97", "#e9a23b", "#5aa57a", "#c4584f", "#8d74b5", "#8c6d53", "#d58fb8", "#7f8b94")
_MOST_ROWS = 60


def label(name: str, longest: int = 26) -> str:
    """Shorten a name in the middle, since policies differ at both ends."""
    text = printable(name).replace("\n", " ")
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"


def words(metric: str) -> str:
    kind, bracket, name = metric.partition("[")
    return kind.replace("_", " ") + (f" of {label(name[:-1])}" if bracket else "")


def draw_overview(comparison: Comparison, figure: Any) -> None:
    """Draw the ranking beside the objective's parts."""
    figure.set_size_inches(10, _height(comparison) + 0.3)
    left, right = figure.subplots(1, 2, sharey=True)
    marks = _ranking(comparison, left, longest=44) + _parts(comparison, right)
    _legend(figure, marks, 4)
    figure.suptitle(label(comparison.name, 80), x=0.01, ha="left", fontweight="bold")


def draw_ranking(comparison: Comparison, figure: Any) -> None:
    figure.set_size_inches(WIDTH, _height(comparison))
    _legend(figure, _ranking(comparison, figure.subplots()), 3)


def draw_parts(comparison: Comparison, figure: Any) -> None:
    figure.set_size_inches(WIDTH, _height(comparison))
    axes = figure.subplots()
    _name_rows(comparison, axes)
    _legend(figure, _parts(comparison, axes), 3)


def draw_trade_off(comparison: Comparison, ys: Sequence[str], xs: Sequence[str], figure: Any) -> None:
    """Plot one metric against another. Several metrics on an axis are averaged.

    Good policies crowd together, so their names stand in a column beside the plot, each with a line.
    """
    results = comparison.in_scale[:_MOST_ROWS]
    figure.set_size_inches(WIDTH, max(3.1, 0.6 + 0.17 * len(results)))
    axes = figure.subplots()
    (x, x_errors, x_name), (y, y_errors, y_name) = (_axis(results, names) for names in (xs, ys))
    axes.errorbar(x, y, y_errors, x_errors, fmt="o", color=OTHER, markersize=5, linewidth=0.8, zorder=4)
    axes.plot(x[0], y[0], "o", color=BEST, markersize=7, zorder=5)
    axes.set(xlabel=x_name, ylabel=y_name)
    axes.margins(0.1)
    axes.locator_params(nbins=5)
    places = np.column_stack(
        [(v - low) / (high - low) for v, (low, high) in ((x, axes.get_xlim()), (y, axes.get_ylim()))]
    )
    line = {"arrowstyle": "-", "color": "#b4bec6", "linewidth": 0.6, "relpos": (0, 0.5), "patchA": None}
    for k, height in enumerate(_label_heights(places)):
        style = {"va": "center", "fontsize": 8, "fontweight": "normal" if k else "bold", "arrowprops": line}
        name = label(results[k]["policy"], 20)
        axes.annotate(name, (x[k], y[k]), (1.06, height), textcoords="axes fraction", **style)


def _label_heights(places: Any) -> Any:
    """Spread the labels over the right edge. With the least total length, no two of their lines cross."""
    from scipy.optimize import linear_sum_assignment

    heights = (np.arange(len(places))[::-1] + 0.5) / len(places)
    return heights[linear_sum_assignment(np.hypot(1.06 - places[:, :1], heights - places[:, 1:]))[1]]


def _axis(results: Sequence[Entry], names: Sequence[str]) -> tuple[Any, Any, str]:
    means, highs = (
        np.array([np.mean([result["metrics"][name][end] for name in names]) for result in results])
        for end in ("mean", "high")
    )
    if len(names) > 1:
        return means, None, f"{words(names[0].partition('[')[0])}, mean of {len(names)}"
    return means, np.maximum(highs - means, 0), words(names[0])


def _rows(comparison: Comparison) -> list[Entry]:
    return (comparison.ranked + comparison.diverged)[:_MOST_ROWS]


def _height(comparison: Comparison) -> float:
    return 1.35 + 0.24 * len(_rows(comparison))


def _name_rows(comparison: Comparison, axes: Any, longest: int = 26) -> None:
    rows = _rows(comparison)
    axes.set_yticks(range(len(rows)), [label(result["policy"], longest) for result in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)


def _legend(figure: Any, marks: Sequence[Any], columns: int) -> None:
    if marks:
        figure.legend(handles=marks, loc="outside lower center", ncols=columns, columnspacing=1.2)


def _note(axes: Any, row: int, text: str) -> None:
    place = {"xycoords": ("axes fraction", "data"), "ha": "right", "va": "center"}
    axes.annotate(text, (0.99, row), color="#5b6770", **place)


def _ranking(comparison: Comparison, axes: Any, longest: int = 26) -> list[Any]:
    """Draw each headline figure with its interval, and return what the legend must explain."""
    objective, shown, tied = comparison.objective, len(comparison.in_scale), comparison.tied
    marks: dict[str, Any] = {}
    for row, result in enumerate(_rows(comparison)):
        if row >= shown:
            off = not result["diverged"] and f"{format_number(comparison.mean(result))}, off the scale"
            _note(axes, row, off or "diverges")
            continue
        mean, level = comparison.mean(result), result["metrics"][objective]
        is_tied = result["policy"] in tied
        colour = BEST if row == 0 or is_tied else OTHER
        axes.errorbar(mean, row, xerr=max(level["high"] - mean, 0), color=colour, capsize=3)
        dot = axes.plot(mean, row, "o", color=colour, markerfacecolor="white" if is_tied else colour, ms=5)[0]
        if row == 0 or is_tied:
            marks["tied with it" if is_tied else "best"] = dot
        axes.annotate(format_number(mean), (1.02, row), xycoords=("axes fraction", "data"), va="center")
    if comparison.reference:
        line = axes.axvline(comparison.reference["value"], color="black", linestyle="--", linewidth=1)
        marks[comparison.reference_label()] = line
    _name_rows(comparison, axes, longest)
    axes.set_xlabel(f"{objective}, with 95% interval")
    axes.set_title(f"{'Lower' if objective == 'cost' else 'Higher'} is better")
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="y", color="#e6eaed")
    for text, mark in marks.items():
        mark.set_label(text)
    return list(marks.values())


def _parts(comparison: Comparison, axes: Any) -> list[Any]:
    """Stack what adds to the objective on the right of zero, and what takes from it on the left."""
    results, marks = comparison.in_scale[:_MOST_ROWS], []
    rows, (above, below) = np.arange(len(results)), np.zeros((2, len(results)))
    for k, (name, sign) in enumerate(comparison.parts.items()):
        values = sign * np.array([comparison.mean(result, name) for result in results])
        starts = np.where(values >= 0, above, below)
        marks.append(axes.barh(rows, values, 0.7, starts, color=COLOURS[k % len(COLOURS)], label=words(name)))
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    if below.any():
        axes.axvline(0, color="black", linewidth=0.8)
        marks += axes.plot(above + below, rows, "D", color="black", ms=4, label=comparison.objective)
    for row, result in list(enumerate(_rows(comparison)))[len(results) :]:
        _note(axes, row, "diverges" if result["diverged"] else "off the scale")
    axes.set(title="Parts", xlabel=f"{comparison.objective} {comparison.outline.per}")
    axes.locator_params(axis="x", nbins=4)
    return marks
