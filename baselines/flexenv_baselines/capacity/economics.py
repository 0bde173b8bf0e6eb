"""What the closed forms and the sample average share: the economics of one period, and service levels.

An *investment* is an array of each product's dedicated capacity, then the flexible capacity. Symbols and
equations are those of Bose and Chatterjee (2008): price P, unit cost C, salvage S and capacity cost C_K.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from flexenv import InputError, NotApplicableError
from flexenv.capacity.network import Network
from flexenv.core.types import Array
from flexenv.distributions.sampling import demand_at
from flexenv_baselines.core.policy_spec import one_each

_LEVEL_TOLERANCE = 1e-12
_BISECTIONS = 52  # a float's precision


class Service(NamedTuple):
    """A required probability that a period's demand is met in full (section 5).

    Attributes:
        level: One for each product, or one for their average.
    """

    level: Array
    per_product: bool

    def surplus(self, levels: Array) -> Array:
        """Return by how much some products' service levels exceed each requirement."""
        return np.atleast_1d((levels if self.per_product else levels.mean()) - self.level)

    def is_met(self, levels: Array) -> bool:
        return bool(self.surplus(levels).min() >= -_LEVEL_TOLERANCE)


def read_service(network: Network, level: float | list[float] | None, per_product: bool) -> Service | None:
    """Turn the parameters `service_level` and `per_product` into a requirement. A list is per product."""
    if level is None:
        if per_product:
            raise InputError("per_product: needs a service_level")
        return None
    if per_product or isinstance(level, list):
        return Service(one_each("service_level", level, "product", network.products), per_product=True)
    return Service(np.array(level), per_product=False)


class ProfitModel(ABC):
    """Expected profit and service as functions of the investment.

    Attributes:
        sale_value: What a unit sold brings in beyond one that is not: P - C, or without postponement P - S.
        overage_cost: What a unit that is made and not sold loses: C - S, or with postponement 0.
        capacity_cost: C_K for one period, for each entry of an investment.
        margin_steps: By how much each margin, in order of priority, exceeds the next.
        max_investment: The largest that the strategy and the action space allow.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.periods = network.scenario.periods
        self.overage_cost = (network.unit_cost - network.salvage) * (not network.postponed)
        self.sale_value = network.margin + self.overage_cost
        self.capacity_cost = np.append(network.dedicated_cost, network.flexible_cost) / self.periods
        self.margin_steps = -np.diff(network.margin[network.priority], append=0.0)
        self.max_investment = np.append(
            network.top * network.has_dedicated, network.top.sum() * network.has_flexible
        )

    @abstractmethod
    def profit(self, investment: Array) -> float:
        """Return the expected profit of all periods, less the investment's cost."""

    @abstractmethod
    def service_levels(self, investment: Array) -> Array:
        """Return the probability that each product's demand is met in full."""

    @abstractmethod
    def _unconstrained_optimum(self) -> Array:
        """Return the most profitable investment."""

    @abstractmethod
    def _lagrangian_optimum(self, multiplier: float) -> Array:
        """Return the best dedicated investment if each product also earns `multiplier` times its level."""

    def _direction(self, unconstrained: Array, service: Service) -> Array:
        """Return the proportions in which to buy service, where there is flexible capacity."""
        return self.max_investment

    def best(self, service: Service | None = None) -> Array:
        """Return the most profitable investment that gives the service."""
        unconstrained = self._unconstrained_optimum()
        if service is None or self._gives(service, unconstrained):
            return unconstrained
        if not self._gives(service, self.max_investment):
            raise NotApplicableError("the service level needs more capacity than an action can buy")
        if self.network.has_flexible:
            return self._scale_to(service, self._direction(unconstrained, service))
        if service.per_product:
            return self._raise_each_to(unconstrained, service.level)
        return self._meet_average(unconstrained, service)

    def _gives(self, service: Service, investment: Array) -> bool:
        return service.is_met(self.service_levels(investment))

    def _scale_to(self, service: Service, direction: Array) -> Array:
        """Go from nothing through `direction` towards the largest investment, and stop at the service."""
        beyond = np.minimum(1.1 * direction, self.max_investment)
        legs = itertools.pairwise((0 * direction, direction, beyond, self.max_investment))
        start, end = next(leg for leg in legs if self._gives(service, leg[1]))
        fraction = bisect(lambda part: self._gives(service, start + (end - start) * part), 0, 1)
        return np.asarray(start + (end - start) * fraction)

    def _raise_each_to(self, start: Array, levels: Array) -> Array:
        """Raise each dedicated capacity as far as its level needs."""

        def is_enough(investment: Array) -> Array:
            return np.append(self.service_levels(investment) >= levels - _LEVEL_TOLERANCE, True)

        return bisect(is_enough, start, self.max_investment)

    def _meet_average(self, unconstrained: Array, service: Service) -> Array:
        """Meet an average level where that is cheapest, by finding its Lagrange multiplier."""

        def optimum_at(log_multiplier: Array) -> Array:
            return self._lagrangian_optimum(float(np.exp(log_multiplier)))

        stakes = float((self.sale_value + self.capacity_cost[:-1]) @ self.max_investment[:-1])
        centre = np.log(stakes + 1e-200)
        critical = bisect(lambda guess: self._gives(service, optimum_at(guess)), centre - 40, centre + 40)
        # Products whose level jumps at that multiplier are raised one by one, the last only as far as needed.
        levels = self.service_levels(optimum_at(critical - 1e-9))
        jumps = self.service_levels(optimum_at(critical + 1e-9)) - levels
        missing = len(levels) * service.level - levels.sum() - (jumps.cumsum() - jumps)
        return self._raise_each_to(unconstrained, levels + np.clip(missing, 0, np.maximum(jumps, 0)))


def bisect(holds: Callable[[Array], Array | bool], low: Array | float, high: Array | float) -> Array:
    """Return, entry by entry, the least value at which `holds` turns true, or `high` if it never does.

    >>> bisect(lambda x: x**2 >= [4, 9], np.zeros(2), 10.0).round(9).tolist()
    [2.0, 3.0]
    """
    low = np.asarray(low, float)
    high = np.where(holds(low), low, np.asarray(high, float))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_enough = holds(middle)
        low = np.where(is_enough, low, middle)
        high = np.where(is_enough, middle, high)
    return high


def critical_ratio(network: Network, capacity_cost: Array | float) -> Array:
    """Return each product's probability of covering its demand at which one more dedicated unit just pays.

    That is (P - C - C_K) / (P - S) without postponement (equation 2), and (P - C - C_K) / (P - C) with it
    (equation 4).

    Args:
        network: Its prices and strategy.
        capacity_cost: C_K, for one unit and period.
    """
    sale_value = network.margin if network.postponed else network.price - network.salvage
    return np.asarray(np.maximum(network.margin - capacity_cost, 0) / np.maximum(sale_value, 1e-200))


def demand_quantiles(network: Network, probabilities: Array, factors: Array | float = 1.0) -> Array:
    """Return each product's quantile of demand, its mean multiplied by a factor. It is 0 at probability 0."""
    shocks = np.clip(ndtri(probabilities), -8, 8) + np.zeros_like(factors)
    return np.asarray(demand_at(network.sampler, shocks, factors) * (probabilities > 0))


def pdppf(dedicated: float, postponed: float, flexible: float) -> float | None:
    """Return the paper's PdPPF index: the percentage of the flexible plant's gain that postponement gives.

    Args:
        dedicated, postponed, flexible: The optimal profits Π1, Π2 and Π3 of the three strategies.

    Returns:
        100 (Π2 - Π1) / (Π3 - Π1), or None if the flexible plant gains nothing.

    >>> pdppf(100, 106, 110)
    60.0
    """
    gain = flexible - dedicated
    return 100 * (postponed - dedicated) / gain if gain > 1e-9 * abs(flexible) else None
