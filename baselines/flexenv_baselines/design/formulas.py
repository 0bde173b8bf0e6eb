"""Chua, Chen and Han's exact results, for balanced networks with independent demand and unit margins.

In *three-point* demand, product i wants 0, 1 or 2 units with probabilities t_i, 1 - 2 t_i and t_i, and every
plant can build 1.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array
from flexenv.design.flow import max_flow, pack_margins

__all__ = ["Sales", "chaining_gain", "flexibility_gain", "three_point_sales"]


class Sales(NamedTuple):
    """Expected sales under three designs: the paper's [D], [C] and [F]."""

    dedicated: float
    long_chain: float
    full: float

    @property
    def efficiency(self) -> float:
        """The long chain's share of what full flexibility gains: ([C] - [D]) / ([F] - [D])."""
        return (self.long_chain - self.dedicated) / (self.full - self.dedicated)


def flexibility_gain(sd: Sequence[float]) -> float:
    """Theorem 1: what full flexibility sells beyond the dedicated design, for unclipped normal demand.

    Args:
        sd: σ_i, each product's standard deviation in units. Its plant is as large as its mean.

    Returns:
        [F] - [D] = (Σ σ_i - √(Σ σ_i²)) / √(2π), in units.

    Example:
        >>> round(flexibility_gain([30, 40]), 3)
        7.979
    """
    return (sum(sd) - math.hypot(*sd)) / math.sqrt(2 * math.pi)


def three_point_sales(t: Sequence[float]) -> Sales:
    """Theorem 3: expected sales under three-point demand.

    Args:
        t: t_i, each product's probability of a demand of 0, and equally of 2. At most 1/2.

    Returns:
        The sales of the dedicated design, the long chain and full flexibility, in units.

    Example:
        >>> round(three_point_sales([0.1, 0.2, 0.3, 0.4]).long_chain, 4)
        3.4384
    """
    full = float(len(t))
    total_demand = np.ones(1)  # the distribution of the total demand of the products so far
    for i, probability in enumerate(t):
        full -= probability * total_demand[i]
        total_demand = np.convolve(total_demand, [probability, 1 - 2 * probability, probability])
    long_chain = len(t) - sum(t) / 2 - _probability_one_idle(t) / 2
    return Sales(dedicated=len(t) - sum(t), long_chain=long_chain, full=full)


def chaining_gain(t: Sequence[float]) -> float:
    """Theorem 5: what the last product adds by joining the others' chain instead of staying dedicated.

    Args:
        t: As in `three_point_sales`.

    Returns:
        The gain in expected sales, in units.

    Example:
        >>> round(chaining_gain([0.25, 0.25]), 4)
        0.125
    """
    *others, last = t
    all_others_want_one = math.prod(1 - 2 * probability for probability in others)
    return last * (1 / 2 - all_others_want_one / 2 + _probability_one_idle(others))


def enumerate_sales(t: Sequence[float], design: Array) -> float:
    """Return any design's expected sales under three-point demand, from the max-flow of every outcome."""
    demand = np.array(list(itertools.product(range(3), repeat=len(t))))
    probabilities = np.where(demand == 1, 1 - 2 * np.array(t), t).prod(axis=1)
    ones = np.ones(len(t))
    sales, _ = max_flow(pack_margins(ones), ones, np.argwhere(design), demand)
    return float(probabilities @ sales)


def _probability_one_idle(t: Sequence[float]) -> float:
    """Return the probability that one product wants 0 and every other 1."""
    return sum(t[i] * math.prod(1 - 2 * t[k] for k in range(len(t)) if k != i) for i in range(len(t)))
