"""Pictures of the solvers' plans."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv_baselines.postponement.exact.solve import Priced

_RARE = 1e-4  # the share of time that a map may leave out at each edge
_HEADROOM = 6  # the top of the cost axis at most, as a multiple of the best


def draw_costs(
    curves: Mapping[str, tuple[Array, Array]], marks: Sequence[tuple[float, float]], figure: Any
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


def draw_policy(priced: Priced, figure: Any) -> None:
    """The mean workers at each stage, by items and backlog, over the states that the policy visits."""
    from matplotlib import colormaps

    space, law = priced.space, priced.law.reshape(len(priced.space.items), -1)
    owed = space.owed.sum(axis=1)
    cells = (space.items, owed - owed.min())
    shape = (space.items.max() + 1, np.ptp(owed) + 1)

    def total(values: Array) -> Array:
        sums = np.zeros(shape)
        np.add.at(sums, cells, (law * values.reshape(law.shape)).sum(axis=1))
        return sums

    time = total(np.ones(law.size))
    (bottom, top), (left, right) = (
        np.searchsorted(time.sum(axis=axis).cumsum(), [_RARE, 1 - _RARE]) for axis in (1, 0)
    )
    stages = {"stage 1": priced.choices.making, "stage 2": space.plans.sum(axis=1)[priced.choices.plan]}
    most = max(space.net.first.most, space.net.second.most)
    both = figure.subplots(2, 1, sharex=True)
    for axes, (name, workers) in zip(both, stages.items(), strict=True):
        mean = np.divide(total(workers), time, out=np.full(shape, np.nan), where=time > 1e-12)
        image = axes.pcolormesh(
            np.arange(shape[1] + 1) + owed.min() - 0.5, np.arange(shape[0] + 1) - 0.5, mean,
            cmap=colormaps["viridis"].resampled(most + 1), vmin=-0.5, vmax=most + 0.5,
        )  # fmt: skip
        axes.set(title=f"Workers at {name}", ylabel="items", ylim=(bottom - 0.5, top + 0.5))
        axes.set_xlim(left + owed.min() - 0.5, right + owed.min() + 0.5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_major_locator().set_params(integer=True)
    both[1].set_xlabel("backlog less finished stock" if space.net.finished_stock else "backlog")
    figure.colorbar(image, ax=both, ticks=range(0, most + 1, most // 10 + 1), label="workers")
