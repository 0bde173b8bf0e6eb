"""The formulas of Benjaafar, ElHafsi and de Véricourt, with the paper's misprints corrected.

A stock's open orders Q have the law P(Q ≥ n) = weight × ratioⁿ for n ≥ 1. With exponential service that is
exact, `weight` is 1, and `ratio` (the paper's r) is flow / (flow + the plant's spare rate).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.jit import Array
from flexenv.core.phase_type import Phases

__all__ = ["Measures", "measures", "rationing_levels", "relaxed_cost", "relaxed_stock"]


class Measures(NamedTuple):
    """Long-run means of one stock. `stockout` is the share of orders that find it empty."""

    inventory: float
    backlog: float
    stockout: float


def measures(ratio: float, base_stock: float, weight: float = 1.0) -> Measures:
    """Lemma 1, and equation 42 for a `weight` other than 1."""
    mean, tail = weight * ratio / (1 - ratio), ratio**base_stock
    return Measures(base_stock - mean * (1 - tail), mean * tail, weight * tail if base_stock else 1.0)


def relaxed_stock(ratio: float, holding_cost: float, backlog_cost: float, weight: float = 1.0) -> float:
    """The paper's real-valued base stock (equations 9 and 43). The best whole one is this, rounded down."""
    return service_stock(ratio, holding_cost / (holding_cost + backlog_cost), weight)


def service_stock(ratio: float, stockout: float, weight: float = 1.0) -> float:
    """The real-valued base stock at which this share of orders waits. A whole one must round up."""
    return max(math.log(stockout / weight) / math.log(ratio), 0.0) if ratio else 0.0


def relaxed_cost(ratio: float, holding_cost: float, backlog_cost: float, weight: float = 1.0) -> float:
    """The holding and backlog cost at the real-valued base stock (equations 10 and 44)."""
    found = measures(ratio, relaxed_stock(ratio, holding_cost, backlog_cost, weight), weight)
    return holding_cost * found.inventory + backlog_cost * found.backlog


def general_service(flows: ArrayLike, mean_time: ArrayLike, service_cv: ArrayLike) -> tuple[Array, float]:
    """Approximate one plant with any service times: return each flow's ratio, and the weight.

    Equations 39 to 41. The times may differ by product. Mean open orders are exact if they do not.
    """
    flows, mean = np.asarray(flows, float), np.asarray(mean_time, float)
    load, total = float((flows * mean).sum()), flows.sum()
    queued = total * (flows * mean**2 * (1 + np.square(service_cv))).sum() / (2 * (1 - load))
    sigma, shares = queued / (queued + load), flows / total
    return shares * sigma / (1 - sigma * (1 - shares)), float(load / sigma)


def heavy_traffic_stock(
    flows: ArrayLike,
    shares: ArrayLike,
    mean_time: ArrayLike,
    service_cv: ArrayLike,
    demand_cv: ArrayLike,
    stockout: ArrayLike,
) -> Array:
    """The base stocks at one plant under renewal demand, as its load nears 1 (equations 47 and 48).

    `shares` is the part of each product's demand that comes here, and `stockout` is h / (h + b). The holding
    and backlog cost of each stock is h times its base stock (equation 49).
    """
    flows, shares, mean = (np.asarray(x, float) for x in (flows, shares, mean_time))
    load = (flows * mean).sum()
    variance = (flows * mean**2 * (shares * np.square(demand_cv) + 1 - shares + np.square(service_cv))).sum()
    return np.asarray(-flows * np.log(stockout) * variance / (2 * load * (1 - load)))


def open_orders(phases: Phases, total: float, flow: float, length: int) -> Array:
    """The exact P(Q = n), n < `length`, of a `flow` out of the `total` at a first-come-first-served plant.

    The plant's orders are matrix-geometric, and each is of this flow with probability flow / total.
    """
    one, share = np.eye(len(phases)), flow / total
    generator = np.diag(phases.advance[:-1], 1) - np.diag(phases.rates)
    step = total * np.linalg.inv(total * (one - one[0]) - generator)
    others = np.linalg.inv(one - (1 - share) * step)
    rows, power = one[:1] * (1 - total * phases.remaining[0]), share * step @ others
    while len(rows) < length:
        rows, power = np.vstack([rows, rows @ power]), power @ power
    return np.asarray(rows[:length] @ others.sum(axis=1))


def convolve(laws: Sequence[Array]) -> Array:
    """The law of a sum, to the length of its terms'. Unlike Lemma 2, it holds for equal or close ratios."""
    law, size = laws[0], 2 * len(laws[0])
    for other in laws[1:]:
        law = np.fft.irfft(np.fft.rfft(law, size) * np.fft.rfft(other, size), size)[: len(law)]
    return law


def measures_of(law: Array, mean: float, base_stock: int) -> Measures:
    """The measures under any law of open orders, given up to the base stock, and its mean."""
    covered = law[:base_stock].cumsum()
    inventory = float(covered.sum())
    return Measures(inventory, max(inventory - base_stock + mean, 0.0), 1 - float(covered[-1:].sum()))


def rationing_levels(
    rates: Sequence[float], rate: float, holding_cost: float, backlog_costs: Sequence[float]
) -> tuple[list[int], float]:
    """The optimal levels z₁ ≤ ... ≤ z_K of one product at one exponential plant, and their cost.

    Classes come dearest first. Class k + 1 is served only while stock is above z_k, and z_K is the base
    stock. This is the recursion of de Véricourt, Karaesmen and Dallery that section 7 builds on.
    """
    levels, level, cost = [], 0, 0.0
    slopes = [holding_cost + backlog_cost for backlog_cost in (*backlog_costs, 0.0)]
    for k, ratio in enumerate(np.cumsum(rates) / rate):
        mean = ratio / (1 - ratio)
        excess = cost - (level - mean) * slopes[k]
        rise = 0
        if ratio > 0 and excess * (1 - ratio) > slopes[k + 1]:  # one more unit gains while this holds
            rise = math.ceil(math.log(slopes[k + 1] / (excess * (1 - ratio))) / math.log(ratio))
        level += rise
        cost = float((level - mean) * slopes[k + 1] + excess * ratio**rise)
        levels.append(level)
    return levels, cost


def relaxed_rationing_cost(
    rates: Sequence[float], rate: float, holding_cost: float, backlog_costs: Sequence[float]
) -> float:
    """The cost of `rationing_levels` with real-valued levels (equation 26)."""
    slopes = [holding_cost + backlog_cost for backlog_cost in (*backlog_costs, 0.0)]
    ratios = np.cumsum(rates) / rate
    return holding_cost * sum(service_stock(r, slopes[k + 1] / slopes[k]) for k, r in enumerate(ratios))


def entry_demands(rates: ArrayLike) -> Array:
    """The demand above which each plant is worth using, for one product made to order at equal costs.

    Equation 22. `rates` must be in falling order.
    """
    rates = np.asarray(rates, float)
    return np.asarray(rates.cumsum() - np.sqrt(rates) * np.sqrt(rates).cumsum())
