"""What the closed forms and the sample average share: the economics of one period, and service levels.

An *investment* is an array of each product's dedicated capacity, then the flexible capacity.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from flexenv import NotApplicableError
from flexenv.capacity.network import Network
from flexenv.core.jit import Array
from flexenv.core.sampling import demand_at

_SLACK = 1e-12


class Service(NamedTuple):
    """The chance that a period's demand is met in full: one for each product, or one for their average."""

    level: Array
    per_product: bool

    def surplus(self, levels: Array) -> Array:
        return np.atleast_1d((levels if self.per_product else levels.mean()) - self.level)

    def is_met(self, levels: Array) -> bool:
        return bool(self.surplus(levels).min() >= -_SLACK)


class Model(ABC):
    """Expected profit and service as functions of the investment.

    Attributes:
        reward: What a unit sold brings in beyond a unit that is not: the margin, or without postponement
            the price less the salvage value.
        waste: What a unit that is made and not sold loses. Zero with postponement.
        rent: The cost a period of a unit of each kind of capacity.
        steps: By how much each margin, in order of priority, exceeds the next.
        top: The largest investment that the strategy and the action space allow.
    """

    def __init__(self, net: Network) -> None:
        self.net, self.periods = net, net.scenario.periods
        self.waste = (net.unit_cost - net.salvage) * (not net.postponed)
        self.reward = net.margin + self.waste
        self.rent = np.append(net.dedicated_cost, net.flexible_cost) / self.periods
        self.steps = -np.diff(net.margin[net.priority], append=0.0)
        self.top = np.append(net.top * net.has_dedicated, net.top.sum() * net.has_flexible)

    @abstractmethod
    def profit(self, investment: Array) -> float:
        """Return the expected profit of all periods, less the investment's cost."""

    @abstractmethod
    def levels(self, investment: Array) -> Array:
        """Return each product's service level."""

    @abstractmethod
    def _unconstrained(self) -> Array:
        """Return the most profitable investment."""

    @abstractmethod
    def _rewarded(self, bonus: float) -> Array:
        """Return the dedicated investment that is best if each product also earns `bonus` times its level."""

    def _shape(self, free: Array, service: Service) -> Array:
        """Return the proportions in which to buy, where there is flexible capacity."""
        return self.top

    def best(self, service: Service | None = None) -> Array:
        """Return the most profitable investment that gives the service."""
        free = self._unconstrained()
        if service is None or service.is_met(self.levels(free)):
            return free
        if not service.is_met(self.levels(self.top)):
            raise NotApplicableError("the service level needs more capacity than an action can buy")
        if not self.net.has_flexible:
            return self._reach(free, service.level) if service.per_product else self._share_out(free, service)
        shape = self._shape(free, service)
        legs = itertools.pairwise((0 * shape, shape, np.minimum(1.1 * shape, self.top), self.top))
        low, high = next(leg for leg in legs if service.is_met(self.levels(leg[1])))
        return low + (high - low) * least(lambda t: service.is_met(self.levels(low + (high - low) * t)), 0, 1)

    def _reach(self, start: Array, levels: Array) -> Array:
        """Raise each dedicated capacity as far as its level needs."""
        return least(lambda x: np.append(self.levels(x) >= levels - _SLACK, True), start, self.top)

    def _share_out(self, free: Array, service: Service) -> Array:
        """Meet an average level where that is cheapest, by finding the price of service."""
        scale = np.log(float((self.reward + self.rent[:-1]) @ self.top[:-1]) + 1e-200)
        price = least(
            lambda x: service.is_met(self.levels(self._rewarded(float(np.exp(x))))), scale - 40, scale + 40
        )
        below, above = (self._rewarded(float(np.exp(price + side))) for side in (-1e-9, 1e-9))
        # Products that jump at that price are raised one by one, and the last only as far as needed.
        low, jumps = self.levels(below), self.levels(above) - self.levels(below)
        missing = len(low) * service.level - low.sum() - (jumps.cumsum() - jumps)
        return self._reach(free, low + np.clip(missing, 0, np.maximum(jumps, 0)))


def least(holds: Callable[[Array], Array | bool], low: Array | float, high: Array | float) -> Array:
    """Bisect, entry by entry, for the least value at which `holds` turns true. `high` if it never does."""
    low, high = np.asarray(low, float), np.asarray(high, float)
    high = np.where(holds(low), low, high)
    for _ in range(52):
        middle = (low + high) / 2
        true = holds(middle)
        low, high = np.where(true, low, middle), np.where(true, middle, high)
    return high


def critical_ratio(net: Network, rent: Array | float) -> Array:
    """Return, for each product alone, the chance of covering demand at which one more unit just pays."""
    reward = net.margin if net.postponed else net.price - net.salvage
    return np.asarray(np.maximum(net.margin - rent, 0) / np.maximum(reward, 1e-200))


def quantiles(net: Network, chances: Array, factors: Array | float = 1.0) -> Array:
    """Return each product's demand at a chance, its mean multiplied by a factor. 0 at a chance of 0."""
    shocks = np.clip(ndtri(chances), -8, 8) + np.zeros_like(factors)
    return np.asarray(demand_at(net.sampler, shocks, factors) * (chances > 0))


def pdppf(dedicated: float, postponed: float, flexible: float) -> float | None:
    """Return the percentage of the flexible plant's gain in profit that postponement alone gives, if any."""
    gain = flexible - dedicated
    return 100 * (postponed - dedicated) / gain if gain > 1e-9 * abs(flexible) else None
