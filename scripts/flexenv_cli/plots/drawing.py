"""Draw several policies' panels: curves and bars on shared axes, and maps side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from flexenv.core.decisions import Bars, Curve, Panel, Regions
from flexenv.core.types import Array, JsonDict
from flexenv.evaluation.results import OPTIMAL
from flexenv_cli.reports.charts import COLOURS, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

P = TypeVar("P", Curve, Regions, Bars)

_COLUMNS = 4
_PANEL_INCHES = (3.0, 2.5)
_BINS = 24
_MIN_VISITS = 5  # of a bin, for its mean to be drawn
_TAIL = 0.002  # of the states, left out at each end of an axis
_MAX_BARS = 32
_MAX_MAP_SIDE = 120
_MAP_FILLS = ("#e4e7ea", "#8fbcdb", "#f5c26b", "#9bd0a8")


def draw_decisions(title: str, panels: Mapping[str, Sequence[Panel]], figure: Figure) -> None:
    """Draw each policy's panels. All policies have the same ones, in the same order."""
    from matplotlib.lines import Line2D

    names = list(panels)
    styles = {name: _style(name, index) for index, name in enumerate(names)}
    groups = [dict(zip(names, alike, strict=True)) for alike in zip(*panels.values(), strict=True)]
    curves = _of_kind(groups, Curve)
    bars = _of_kind(groups, Bars)
    maps = _of_kind(groups, Regions)

    columns = min(max(len(curves), len(names) if maps else 0, 2), _COLUMNS)
    curve_rows = math.ceil(len(curves) / columns)
    map_rows = math.ceil(len(names) / columns)
    heights = [curve_rows] * bool(curves) + [1] * len(bars) + [map_rows + 0.15] * len(maps)
    figure.set_size_inches(_PANEL_INCHES[0] * max(columns, 3), _PANEL_INCHES[1] * sum(heights) + 0.8)
    parts = iter(figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).ravel())
    if curves:
        part = next(parts)
        for index, curve in enumerate(curves):
            _draw_curves(part.add_subplot(curve_rows, columns, index + 1), curve, styles)
    for each in bars:
        _draw_bars(next(parts).subplots(), each, styles)
    for regions in maps:
        _draw_maps(next(parts), regions, columns)
    figure.suptitle(label(title, 80), x=0.01, ha="left", fontweight="bold")
    handles = [Line2D([], [], **style) for style in styles.values()]
    figure.legend(handles, [label(name, 40) for name in names], loc="outside lower center", ncols=3)


def _of_kind(groups: Sequence[Mapping[str, Panel]], kind: type[P]) -> list[dict[str, P]]:
    chosen = [{name: panel for name, panel in group.items() if isinstance(panel, kind)} for group in groups]
    return [group for group in chosen if group]


def _style(name: str, index: int) -> JsonDict:
    if name.lower() == OPTIMAL:
        return {"color": "black", "linestyle": ":", "linewidth": 1.8, "zorder": 3}
    dashes = ("-", "--", "-.")[index // len(COLOURS) % 3]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "linewidth": 1.8}


def _common_range(values: Sequence[Array]) -> tuple[float, float]:
    """Return a range that holds all but the rarest states of every policy."""
    ends = np.array([np.quantile(each, [_TAIL, 1 - _TAIL], method="nearest") for each in values])
    return float(ends[:, 0].min()), float(ends[:, 1].max())


def binned_means(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the means of `x` and `y` in each well-visited bin of `x`. A few whole numbers get a bin each."""
    low, high = _common_range([x])
    is_whole = high - low <= 3 * _BINS and np.allclose(x, np.rint(x), atol=1e-3)
    width = 1.0 if is_whole or high == low else (high - low) / _BINS
    inside = (x > low - width / 2) & (x < high + width / 2)
    bins = np.rint((x[inside] - low) / width).astype(int)
    visits = np.bincount(bins)
    kept = visits >= min(_MIN_VISITS, visits.max())
    return np.bincount(bins, x[inside])[kept] / visits[kept], np.bincount(bins, y[inside])[kept] / visits[
        kept
    ]


def _draw_curves(axes: Axes, curves: Mapping[str, Curve], styles: Mapping[str, JsonDict]) -> None:
    for name, curve in curves.items():
        x, y = binned_means(curve.x, curve.y)
        axes.plot(x, y, marker="o" if len(x) < 3 else None, **styles[name])
    first = next(iter(curves.values()))
    axes.set(title=label(first.title, 34), xlabel=label(first.x_label, 38), ylabel=first.y_label)


def _draw_bars(axes: Axes, bars: Mapping[str, Bars], styles: Mapping[str, JsonDict]) -> None:
    first = next(iter(bars.values()))
    largest = np.max([each.amounts for each in bars.values()], axis=0)
    shown = np.sort(np.argsort(-largest, kind="stable")[:_MAX_BARS])
    width = 0.8 / len(bars)
    for index, (name, each) in enumerate(bars.items()):
        places = np.arange(len(shown)) + (index + 0.5) * width - 0.4
        axes.bar(places, each.amounts[shown], width, color=styles[name]["color"])
    slant: JsonDict = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if len(shown) > 6 else {}
    axes.set_xticks(range(len(shown)), [label(first.names[k], 20) for k in shown], **slant)
    cut = f" (the largest {len(shown)} of {len(first.names):,})" if len(shown) < len(first.names) else ""
    axes.set(title=first.title + cut, ylabel=first.label)


def commonest_choices(regions: Regions, x_range: tuple[int, int], y_range: tuple[int, int]) -> Array:
    """Return the commonest choice in each state, of shape (y, x), and NaN where the policy never came."""
    edges = [np.arange(low, high + 2) - 0.5 for low, high in (y_range, x_range, (0, len(regions.names) - 1))]
    visits, _ = np.histogramdd([regions.y, regions.x, regions.choice], edges)
    return np.where(visits.any(axis=2), visits.argmax(axis=2), np.nan)


def _map_range(values: Sequence[Array]) -> tuple[int, int]:
    """A policy that diverges must not squeeze the others, so a map reaches only so far from zero."""
    low, high = _common_range(values)
    return int(np.clip(low, -_MAX_MAP_SIDE, _MAX_MAP_SIDE)), int(np.clip(high, -_MAX_MAP_SIDE, _MAX_MAP_SIDE))


def _draw_maps(part: SubFigure, maps: Mapping[str, Regions], columns: int) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    first = next(iter(maps.values()))
    x_range = _map_range([each.x for each in maps.values()])
    y_range = _map_range([each.y for each in maps.values()])
    extent = (x_range[0] - 0.5, x_range[1] + 0.5, y_range[0] - 0.5, y_range[1] + 0.5)
    count = len(first.names)
    fills = (
        _MAP_FILLS[:count] if count <= len(_MAP_FILLS) else colormaps["YlGnBu"](np.linspace(0.1, 1, count))
    )
    style: JsonDict = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "extent": extent}
    for index, (name, regions) in enumerate(maps.items()):
        axes = part.add_subplot(math.ceil(len(maps) / columns), columns, index + 1)
        choices = commonest_choices(regions, x_range, y_range)
        axes.imshow(choices, cmap=ListedColormap(fills), vmin=-0.5, vmax=count - 0.5, **style)
        axes.set(title=label(name, 34), xlabel=label(first.x_label, 38), ylabel=label(first.y_label, 30))
    made = np.unique(np.concatenate([each.choice for each in maps.values()]))
    listed = made[:: math.ceil(len(made) / 10)]
    part.legend(
        [Patch(facecolor="none"), *(Patch(facecolor=fills[choice]) for choice in listed)],
        [f"{label(first.title, 40)}:", *(label(first.names[choice]) for choice in listed)],
        loc="outside upper left",
        ncols=len(listed) + 1,
    )
