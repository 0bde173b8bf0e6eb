"""Chua, Chen and Han's exact results, for balanced networks with independent demand and unit margins.

In *three-point* demand, product i wants 0, 1 or 2 units with chances t_i, 1 - 2 t_i and t_i, and every plant
can build 1.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexenv.core.jit import Array
from flexenv.design.flow import max_flow, pack_margins

__all__ = ["Sales", "chaining_gain", "flexibility_gain", "three_point_sales"]


class Sales(NamedTuple):
    """Expected sales under three designs."""

    dedicated: float
    long_chain: float
    full: float

    @property
    def efficiency(self) -> float:
        """That of the long chain."""
        return (self.long_chain - self.dedicated) / (self.full - self.dedicated)


def flexibility_gain(sd: Sequence[float]) -> float:
    """Theorem 1: what full flexibility sells beyond the dedicated design, for unclipped normal demand."""
    return (sum(sd) - math.hypot(*sd)) / math.sqrt(2 * math.pi)


def three_point_sales(t: Sequence[float]) -> Sales:
    """Theorem 3."""
    full, totals = float(len(t)), np.ones(1)  # the law of the total demand of the products so far
    for i, chance in enumerate(t):
        full -= chance * totals[i]
        totals = np.convolve(totals, [chance, 1 - 2 * chance, chance])
    return Sales(len(t) - sum(t), len(t) - sum(t) / 2 - _one_short(t) / 2, full)


def chaining_gain(t: Sequence[float]) -> float:
    """Theorem 5: what the last product adds by joining the others' chain instead of staying dedicated."""
    *others, last = t
    return last * (1 / 2 - math.prod(1 - 2 * chance for chance in others) / 2 + _one_short(others))


def enumerate_sales(t: Sequence[float], design: Array) -> float:
    """Return any design's expected sales under three-point demand, from the max-flow of every outcome."""
    demand = np.array(list(itertools.product(range(3), repeat=len(t))))
    chances = np.where(demand == 1, 1 - 2 * np.array(t), t).prod(axis=1)
    ones = np.ones(len(t))
    return float(chances @ max_flow(pack_margins(ones), ones, np.argwhere(design), demand)[0])


def _one_short(t: Sequence[float]) -> float:
    """The chance that one product wants 0 and every other 1."""
    return sum(t[i] * math.prod(1 - 2 * t[k] for k in range(len(t)) if k != i) for i in range(len(t)))
