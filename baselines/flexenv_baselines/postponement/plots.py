"""Pictures of the solvers' plans."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.types import Array
from flexenv_baselines.postponement.exact.solve import Evaluated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RARE = 1e-4  # the share of time that a map may leave out at each edge
_HEADROOM = 6  # the top of the cost axis at most, as a multiple of the best


def draw_costs(
    curves: Mapping[str, tuple[Array, Array]], marks: Sequence[tuple[float, float]], figure: "Figure"
) -> None:
    """Cost against the differentiation point, with a star on each best (point, cost)."""
    axes = figure.subplots()
    for name, (points, costs) in curves.items():
        axes.plot(points, costs, ".-" if len(set(points)) < 100 else "-", label=name)
    axes.plot(*zip(*marks, strict=True), "k*", markersize=12, label="best", clip_on=False)
    axes.set(xlabel="work before differentiation", ylabel="cost")
    best = max(cost for _, cost in marks)
    usual = [np.median(costs[np.isfinite(costs)]) for _, costs in curves.values() if np.isfinite(costs).any()]
    top = 1.5 * max([best, *usual])
    axes.set_ylim(0, min(top, _HEADROOM * best or top) or None)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def draw_policy(result: Evaluated, figure: "Figure") -> None:
    """The mean workers at each stage, by items and backlog, over the states that the policy visits."""
    from matplotlib import colormaps

    space = result.space
    owed = space.owed.sum(axis=1)
    item_levels = np.arange(space.items.max() + 1)
    owed_levels = np.arange(owed.min(), owed.max() + 1)

    def total_by_cell(by_state: Array) -> Array:
        """The sum over each cell's states, weighted by their shares of time."""
        totals = np.zeros((len(item_levels), len(owed_levels)))
        by_queues = space.by_queues(result.distribution * by_state).sum(axis=1)
        np.add.at(totals, (space.items, owed - owed.min()), by_queues)
        return totals

    time = total_by_cell(np.ones(len(result.distribution)))
    stages = {"stage 1": result.choices.making, "stage 2": space.plans.sum(axis=1)[result.choices.plan]}
    max_workers = max(space.net.stage1.max_workers, space.net.stage2.max_workers)
    colours = colormaps["viridis"].resampled(max_workers + 1)
    panels = figure.subplots(2, 1, sharex=True)
    for axes, (name, workers) in zip(panels, stages.items(), strict=True):
        mean = np.divide(total_by_cell(workers), time, out=np.full(time.shape, np.nan), where=time > 1e-12)
        image = axes.pcolormesh(_edges(owed_levels), _edges(item_levels), mean, cmap=colours)
        image.set_clim(-0.5, max_workers + 0.5)
        axes.set(title=f"Workers at {name}", ylabel="items")
        axes.set_xlim(_usual_range(owed_levels, time.sum(axis=0)))
        axes.set_ylim(_usual_range(item_levels, time.sum(axis=1)))
        axes.locator_params(integer=True)
    panels[1].set_xlabel("backlog less finished stock" if space.net.finished_stock else "backlog")
    figure.colorbar(image, ax=panels, ticks=range(0, max_workers + 1, max_workers // 10 + 1), label="workers")


def _edges(levels: Array) -> Array:
    return np.append(levels - 0.5, levels[-1] + 0.5)


def _usual_range(levels: Array, time: Array) -> tuple[float, float]:
    low, high = np.searchsorted(time.cumsum(), [_RARE, 1 - _RARE])
    return levels[low] - 0.5, levels[high] + 0.5
