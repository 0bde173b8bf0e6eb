"""The formulas of Benjaafar, ElHafsi and de Véricourt (2004), with the paper's misprints corrected.

Under base-stock control each order releases one to production. A stock's *open orders* Q are those that are
not finished yet, so its net stock is its base stock less Q. In the paper P(Q ≥ n) = weight × ratioⁿ for n ≥
1. With exponential work that is exact, `weight` is 1, and `ratio` is flow / (flow + the plant's spare rate).

Rates and costs are per unit of time; stocks and orders are in units.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.types import Array

__all__ = ["Measures", "measures", "rationing_levels", "relaxed_cost", "relaxed_stock"]


class Measures(NamedTuple):
    """Long-run means of one stock. `stockout` is the share of orders that find it empty."""

    inventory: float
    backlog: float
    stockout: float


def measures(ratio: float, base_stock: float, weight: float = 1.0) -> Measures:
    """The mean stock and backlog under base-stock control (Lemma 1; equation 42 if `weight` is not 1).

    Args:
        ratio: r, by which the tail of the open orders falls with each unit.
        base_stock: s, in units.
        weight: ρ/σ, the factor on that tail if work is not exponential.

    Returns:
        E I, E B and the probability of a stock-out.

    >>> measures(ratio=0.5, base_stock=2)
    Measures(inventory=1.25, backlog=0.25, stockout=0.25)
    """
    mean_open = weight * ratio / (1 - ratio)
    tail = ratio**base_stock
    return Measures(
        inventory=base_stock - mean_open * (1 - tail),
        backlog=mean_open * tail,
        stockout=weight * tail if base_stock else 1.0,
    )


def relaxed_stock(ratio: float, holding_cost: float, backlog_cost: float, weight: float = 1.0) -> float:
    """The paper's real-valued base stock (equations 9, 36 and 43). The best whole one is this, rounded down.

    Args:
        ratio: r, as for `measures`.
        holding_cost: h, for a unit and unit of time.
        backlog_cost: b, for a waiting order and unit of time.
        weight: ρ/σ, as for `measures`.

    Returns:
        s, in units.

    >>> round(relaxed_stock(ratio=0.8, holding_cost=1, backlog_cost=9), 3)
    10.319
    """
    return service_stock(ratio, holding_cost / (holding_cost + backlog_cost), weight)


def service_stock(ratio: float, stockout: float, weight: float = 1.0) -> float:
    """The real-valued base stock at which this share of orders waits. A whole one must round up."""
    if not ratio:
        return 0.0
    return max(math.log(stockout / weight) / math.log(ratio), 0.0)


def relaxed_cost(ratio: float, holding_cost: float, backlog_cost: float, weight: float = 1.0) -> float:
    """The holding and backlog cost at the real-valued base stock (equations 10, 34 and 44).

    Args:
        ratio, holding_cost, backlog_cost, weight: As for `relaxed_stock`.

    Returns:
        The cost per unit of time. With exponential work it is h s.

    >>> round(relaxed_cost(ratio=0.8, holding_cost=2, backlog_cost=18), 3)
    20.638
    """
    means = measures(ratio, relaxed_stock(ratio, holding_cost, backlog_cost, weight), weight)
    return holding_cost * means.inventory + backlog_cost * means.backlog


def general_service(flows: ArrayLike, mean_time: ArrayLike, service_cv: ArrayLike) -> tuple[Array, float]:
    """Approximate a plant with any work times by a geometric queue of the right mean (equations 39 to 41).

    Args:
        flows: α λ, the rate of each product's orders here.
        mean_time, service_cv: E S and C_s of a unit's time, for each product or for all.

    Returns:
        Each flow's `ratio`, and the `weight`.
    """
    flows = np.asarray(flows, float)
    mean_time = np.asarray(mean_time, float)
    load = float((flows * mean_time).sum())
    second_moments = (flows * mean_time**2 * (1 + np.square(service_cv))).sum()
    mean_queued = flows.sum() * second_moments / (2 * (1 - load))  # Pollaczek and Khinchine
    sigma = mean_queued / (mean_queued + load)
    shares = flows / flows.sum()
    return shares * sigma / (1 - sigma * (1 - shares)), float(load / sigma)


def heavy_traffic_stock(
    flows: Array, shares: Array, mean_time: Array, service_cv: Array, demand_cv: float, stockout: ArrayLike
) -> Array:
    """The base stocks at one plant under renewal demand, as its load nears 1 (equations 47 and 48).

    Args:
        flows: α λ, the rate of each product's orders here.
        shares: α, the part of each product's demand that comes here.
        mean_time, service_cv: E S and C_s of a unit's time, for each product.
        demand_cv: C_a, of the time between a product's orders before they are split.
        stockout: h / (h + b), for each product.

    Returns:
        Each product's base stock s. Its holding and backlog cost is h s (equation 49).
    """
    load = (flows * mean_time).sum()
    arrival_variability = shares * demand_cv**2 + 1 - shares
    variance = (flows * mean_time**2 * (arrival_variability + service_cv**2)).sum()
    return np.asarray(-flows * np.log(stockout) * variance / (2 * load * (1 - load)))


def convolve(distributions: Sequence[Array]) -> Array:
    """The distribution of a sum, to the length of its terms'. Unlike Lemma 2, it holds for equal ratios."""
    total, *others = distributions
    padded = 2 * len(total)
    for other in others:
        total = np.fft.irfft(np.fft.rfft(total, padded) * np.fft.rfft(other, padded), padded)[: len(total)]
    return total


def measures_of(distribution: Array, mean_open: float, base_stock: int) -> Measures:
    """`measures` for any distribution of open orders, given up to the base stock, and its mean."""
    covered = distribution[:base_stock].cumsum()
    inventory = float(covered.sum())
    return Measures(
        inventory=inventory,
        backlog=max(inventory - base_stock + mean_open, 0.0),
        stockout=1 - float(covered[-1]) if base_stock else 1.0,
    )


def rationing_levels(
    rates: Sequence[float], rate: float, holding_cost: float, backlog_costs: Sequence[float]
) -> tuple[list[int], float]:
    """Optimal rationing of one product at one exponential plant (section 7.1).

    Class k + 1 is served only while stock is above z_k, and production stops at z_K. This is the recursion
    of de Véricourt, Karaesmen and Dallery: the best cost g_k of the first k classes, with the next class's
    backlog cost moved into the holding cost, gives that of the first k + 1.

    Args:
        rates: λ_k, the demand of each class, the dearest first.
        rate: μ, the plant's.
        holding_cost: h, for a unit and unit of time.
        backlog_costs: b_k, for a waiting order of each class and unit of time.

    Returns:
        The levels z_1 ≤ ... ≤ z_K in units, and their cost per unit of time.

    >>> levels, cost = rationing_levels([0.45, 0.45], rate=1, holding_cost=1, backlog_costs=[100, 10])
    >>> levels, round(cost, 3)
    ([2, 25], 25.46)
    """
    slopes = _rationing_slopes(holding_cost, backlog_costs)
    levels = []
    level = 0
    cost = 0.0
    for k, ratio in enumerate(np.cumsum(rates) / rate):
        mean_open = ratio / (1 - ratio)
        excess = cost - (level - mean_open) * slopes[k]  # each unit above `level` shrinks it by `ratio`
        rise = 0
        if ratio > 0 and excess * (1 - ratio) > slopes[k + 1]:  # one more unit gains while this holds
            rise = math.ceil(math.log(slopes[k + 1] / (excess * (1 - ratio))) / math.log(ratio))
        level += rise
        cost = float((level - mean_open) * slopes[k + 1] + excess * ratio**rise)
        levels.append(level)
    return levels, cost


def relaxed_rationing_cost(
    rates: Sequence[float], rate: float, holding_cost: float, backlog_costs: Sequence[float]
) -> float:
    """The cost of `rationing_levels` with real-valued levels (equation 26)."""
    slopes = _rationing_slopes(holding_cost, backlog_costs)
    ratios = np.cumsum(rates) / rate
    return holding_cost * sum(
        service_stock(ratio, slopes[k + 1] / slopes[k]) for k, ratio in enumerate(ratios)
    )


def warehouse_rationing_levels(
    class_loads: Array, holding_cost: float, backlog_costs: Sequence[float]
) -> list[float]:
    """The paper's real-valued levels for one warehouse that several plants supply (equation 38).

    Level k lies above level k - 1 by the stock that the open orders of the first k classes pass with
    probability (h + b_(k+1)) / (h + b_k). That treats those classes as if they had the plants to themselves,
    which is exact for one plant only. Equation 37 puts the cost at h times the last level.

    Args:
        class_loads: By (class, plant): the load from that class's orders. The dearest class comes first.
        holding_cost, backlog_costs: As for `rationing_levels`.
    """
    slopes = _rationing_slopes(holding_cost, backlog_costs)
    rises = []
    for k, ratios in enumerate(class_loads.cumsum(axis=0)):
        stockout = slopes[k + 1] / slopes[k]
        # The sum passes this length only if one of its terms passes an equal part of it.
        length = 2 + len(ratios) * math.ceil(service_stock(ratios.max(), stockout / len(ratios)))
        distribution = convolve([(1 - ratio) * ratio ** np.arange(length) for ratio in ratios])
        tail = np.append(1.0, 1 - distribution.cumsum()).clip(1e-300)
        rises.append(
            np.interp(-math.log(stockout), -np.log(tail), np.arange(len(tail))) if ratios.any() else 0.0
        )
    return [float(level) for level in np.cumsum(rises)]


def _rationing_slopes(holding_cost: float, backlog_costs: Sequence[float]) -> list[float]:
    """h + b_k for each class, and h for the base stock."""
    return [holding_cost + backlog_cost for backlog_cost in (*backlog_costs, 0.0)]


def entry_demands(rates: ArrayLike) -> Array:
    """The demand above which each plant is worth using, for one product made to order (equation 22).

    Args:
        rates: μ_j, in falling order. The plants' unit costs are equal.
    """
    rates = np.asarray(rates, float)
    return np.asarray(rates.cumsum() - np.sqrt(rates) * np.sqrt(rates).cumsum())
