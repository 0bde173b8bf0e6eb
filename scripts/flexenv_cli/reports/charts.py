"""Charts of a comparison. Each is about as wide as a phone, so that a page can put two side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.errors import printable
from flexenv.core.types import Array, JsonDict
from flexenv.io.formatting import format_number
from flexenv_cli.reports.comparison import Comparison, Entry

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from matplotlib.figure import Figure

WIDTH = 4.6  # inches
BEST = "#d98200"
OTHER = "#2a6f97"
COLOURS = ("#2a6f97", "#e9a23b", "#5aa57a", "#c4584f", "#8d74b5", "#8c6d53", "#d58fb8", "#7f8b94")
_MAX_ROWS = 60


def label(name: str, max_length: int = 26) -> str:
    """Shorten a name in the middle, since policies differ at both ends."""
    text = printable(name).replace("\n", " ")
    return text if len(text) <= max_length else f"{text[: max_length // 2 - 1]}…{text[-(max_length // 2) :]}"


def words(metric: str) -> str:
    """Spell a metric for a chart: `supplier_sd[Van]` is "supplier sd of Van"."""
    kind, bracket, name = metric.partition("[")
    return kind.replace("_", " ") + (f" of {label(name[:-1])}" if bracket else "")


def draw_overview(comparison: Comparison, figure: Figure) -> None:
    """Draw the ranking beside the objective's parts."""
    figure.set_size_inches(10, _height(comparison) + 0.3)
    left, right = figure.subplots(1, 2, sharey=True)
    marks = [*_ranking(comparison, left, max_length=44), *_parts(comparison, right)]
    _legend(figure, marks, 4)
    figure.suptitle(label(comparison.name, 80), x=0.01, ha="left", fontweight="bold")


def draw_ranking(comparison: Comparison, figure: Figure) -> None:
    """Draw each headline figure with its interval, the best on top."""
    figure.set_size_inches(WIDTH, _height(comparison))
    _legend(figure, _ranking(comparison, figure.subplots()), 3)


def draw_parts(comparison: Comparison, figure: Figure) -> None:
    """Draw the parts of each headline figure as a stacked bar."""
    figure.set_size_inches(WIDTH, _height(comparison))
    axes = figure.subplots()
    _name_rows(comparison, axes)
    _legend(figure, _parts(comparison, axes), 3)


def draw_trade_off(comparison: Comparison, ys: Sequence[str], xs: Sequence[str], figure: Figure) -> None:
    """Plot one metric against another. Several metrics on an axis are averaged.

    Good policies crowd together, so their names stand in a column beside the plot, each with a line.
    """
    results = comparison.in_scale[:_MAX_ROWS]
    figure.set_size_inches(WIDTH, max(3.1, 0.6 + 0.17 * len(results)))
    axes = figure.subplots()
    x, x_errors, x_name = _axis(results, xs)
    y, y_errors, y_name = _axis(results, ys)
    axes.errorbar(x, y, y_errors, x_errors, fmt="o", color=OTHER, markersize=5, linewidth=0.8, zorder=4)
    axes.plot(x[0], y[0], "o", color=BEST, markersize=7, zorder=5)
    axes.set(xlabel=x_name, ylabel=y_name)
    axes.margins(0.1)
    axes.locator_params(nbins=5)
    places = np.column_stack([np.interp(x, axes.get_xlim(), [0, 1]), np.interp(y, axes.get_ylim(), [0, 1])])
    line = {"arrowstyle": "-", "color": "#b4bec6", "linewidth": 0.6, "relpos": (0, 0.5), "patchA": None}
    for k, height in enumerate(_label_heights(places)):
        weight = "normal" if k else "bold"
        style: JsonDict = {"va": "center", "fontsize": 8, "fontweight": weight, "arrowprops": line}
        name = label(results[k]["policy"], 20)
        axes.annotate(name, (x[k], y[k]), (1.06, height), textcoords="axes fraction", **style)


def _label_heights(places: Array) -> Array:
    """Spread the labels over the right edge. With the least total length, no two of their lines cross."""
    from scipy.optimize import linear_sum_assignment

    heights = (np.arange(len(places))[::-1] + 0.5) / len(places)
    lengths = np.hypot(1.06 - places[:, :1], heights - places[:, 1:])
    return heights[linear_sum_assignment(lengths)[1]]


def _axis(results: Sequence[Entry], names: Sequence[str]) -> tuple[Array, Array | None, str]:
    """Return each result's place on an axis, its interval below and above that, and the axis's name."""

    def averaged(end: str) -> Array:
        return np.array([np.mean([result["metrics"][name][end] for name in names]) for result in results])

    means = averaged("mean")
    if len(names) > 1:
        return means, None, f"{words(names[0].partition('[')[0])}, mean of {len(names)}"
    return means, np.maximum([means - averaged("low"), averaged("high") - means], 0), words(names[0])


def _rows(comparison: Comparison) -> list[Entry]:
    return (comparison.ranked + comparison.diverged)[:_MAX_ROWS]


def _height(comparison: Comparison) -> float:
    return 1.35 + 0.24 * len(_rows(comparison))


def _name_rows(comparison: Comparison, axes: Axes, max_length: int = 26) -> None:
    rows = _rows(comparison)
    axes.set_yticks(range(len(rows)), [label(result["policy"], max_length) for result in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)


def _legend(figure: Figure, marks: Sequence[Artist | BarContainer], columns: int) -> None:
    if marks:
        figure.legend(handles=marks, loc="outside lower center", ncols=columns, columnspacing=1.2)


def _note(axes: Axes, row: int, text: str) -> None:
    place: JsonDict = {"xycoords": ("axes fraction", "data"), "ha": "right", "va": "center"}
    axes.annotate(text, (0.99, row), color="#5b6770", **place)


def _ranking(comparison: Comparison, axes: Axes, max_length: int = 26) -> list[Artist]:
    """Draw each headline figure with its interval, and return what the legend must explain."""
    objective = comparison.objective
    shown = len(comparison.in_scale)
    tied = comparison.tied
    marks: dict[str, Artist] = {}
    for row, result in enumerate(_rows(comparison)):
        if row >= shown:
            if result["diverged"]:
                _note(axes, row, "diverges")
            else:
                _note(axes, row, f"{format_number(comparison.mean(result))}, off the scale")
            continue
        mean = comparison.mean(result)
        level = result["metrics"][objective]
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
    _name_rows(comparison, axes, max_length)
    axes.set_xlabel(f"{objective}, with 95% interval")
    axes.set_title(f"{'Lower' if objective == 'cost' else 'Higher'} is better")
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="y", color="#e6eaed")
    for text, mark in marks.items():
        mark.set_label(text)
    return list(marks.values())


def _parts(comparison: Comparison, axes: Axes) -> list[Artist | BarContainer]:
    """Stack what adds to the objective on the right of zero, and what takes from it on the left."""
    results = comparison.in_scale[:_MAX_ROWS]
    marks: list[Artist | BarContainer] = []
    rows = np.arange(len(results))
    above = np.zeros(len(results))
    below = np.zeros(len(results))
    for k, (name, sign) in enumerate(comparison.parts.items()):
        values = sign * np.array([comparison.mean(result, name) for result in results])
        starts = np.where(values >= 0, above, below)
        marks.append(axes.barh(rows, values, 0.7, starts, color=COLOURS[k % len(COLOURS)], label=words(name)))
        above = above + np.maximum(values, 0)
        below = below + np.minimum(values, 0)
    if below.any():
        axes.axvline(0, color="black", linewidth=0.8)
        marks += axes.plot(above + below, rows, "D", color="black", ms=4, label=comparison.objective)
    for row, result in list(enumerate(_rows(comparison)))[len(results) :]:
        _note(axes, row, "diverges" if result["diverged"] else "off the scale")
    axes.set(title="Parts", xlabel=f"{comparison.objective} {comparison.outline.per}")
    axes.locator_params(axis="x", nbins=4)
    return marks
