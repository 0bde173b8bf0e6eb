"""The paper's analysis, for any network: what a rule builds when stock is ample, and what follows from it.

With one or two products and no regions the moments come from quadrature, good to about four digits.
Otherwise they come from a fixed sample of demand.
"""

import functools
from typing import NamedTuple

import numpy as np

from flexenv import InputError, NotApplicableError, ScenarioSource, load_scenario
from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import hint
from flexenv.core.types import Array
from flexenv_baselines.allocation.demand_samples import demand_points
from flexenv_baselines.allocation.outages import sample_capacity
from flexenv_baselines.allocation.policies.allocators import ALLOCATORS, allocator

__all__ = ["Moments", "expected_inventory", "order_up_to_levels", "outbound_bound", "production_moments"]

PAPER_Z = 1.64
_OFF_PLANT_VARIANCE = 0.36  # the paper's rounding of 1 - 2/pi, which its tables depend on


class Moments(NamedTuple):
    """Means and standard deviations a period, when stock never limits production.

    Attributes:
        mean, sd: Of each link's production.
        usage_mean, usage_sd: Of what is taken from each stock.
        supplier_sd: Of the orders for each component: the paper's supplier variability.

    Example:
        >>> production_moments("two-plant", "dedicated").mean.round(1).tolist()
        [90.0, 90.0, 0.0, 0.0]
    """

    mean: Array
    sd: Array
    usage_mean: Array
    usage_sd: Array
    supplier_sd: Array

    @property
    def sales(self) -> float:
        """The mean sales of all products together."""
        return float(self.mean.sum())


def production_moments(scenario: ScenarioSource, policy: str) -> Moments:
    """Return what an allocation rule builds when stock is ample.

    Args:
        scenario: An Allocation scenario.
        policy: The rule's name, such as "symp".

    Returns:
        The moments, in units a period.

    Example:
        Flexible plants sell 2C - σ / √π.

        >>> round(production_moments("two-plant", "symp").sales, 1)
        185.9
    """
    name = "symp" if policy.lower() == "newsymp" else policy.lower()
    if name not in ALLOCATORS:
        raise InputError(f"policy: unknown value {policy!r}; {hint(policy, [*ALLOCATORS, 'newsymp'])}")
    return _moments(_load(scenario), name)


def order_up_to_levels(scenario: ScenarioSource, policy: str, z: float = PAPER_Z) -> Array:
    """Return the paper's level for each stock: S = min(L m + z √L s, L C).

    m and s are the mean and standard deviation of the stock's use a period, L its lead time in periods and C
    the most that a period can use.

    Args:
        scenario: An Allocation scenario.
        policy: The allocation rule's name, such as "symp".
        z: The safety factor, in standard deviations.

    Returns:
        The levels, in each stock's units.

    Example:
        >>> order_up_to_levels("two-plant", "symp").round().tolist()
        [200.0, 200.0, 22.0, 22.0]
    """
    loaded = _load(scenario)
    if policy.lower() == "newsymp":
        return newsymp_levels(loaded, "symp", z)
    net = network_of(loaded)
    moments = production_moments(loaded, policy)
    levels = net.lead_time * moments.usage_mean + z * np.sqrt(net.lead_time) * moments.usage_sd
    max_use = net.max_usage(allocator(loaded, policy.lower()).limit)
    return np.clip(levels, 0, net.lead_time * max_use)


def newsymp_levels(scenario: AllocationScenario, allocation: str, z: float) -> Array:
    """The paper's levels at home, and z √(0.36 L) σ away from home, with σ that of the product's demand."""
    net = network_of(scenario)
    if net.stocks != net.links:
        raise NotApplicableError("it sets a level for each link, so each link needs a stock of its own")
    away = z * np.sqrt(_OFF_PLANT_VARIANCE * net.lead_time) * net.sd[net.link_product]
    away = np.clip(away, 0, net.lead_time * allocator(scenario, allocation).limit)
    return np.where(net.home, order_up_to_levels(scenario, allocation, z), away)


def expected_inventory(scenario: ScenarioSource, policy: str, z: float = PAPER_Z) -> float:
    """Return the paper's formula for mid-period stock: the sum over stocks of S - L m + m / 2.

    Args:
        scenario: An Allocation scenario.
        policy: The allocation rule's name, such as "symp".
        z: The safety factor of the levels S, in standard deviations.

    Returns:
        The stock, in units.

    Example:
        >>> round(expected_inventory("two-plant", "dedicated"))
        130
    """
    lead_time = network_of(_load(scenario)).lead_time
    mean_use = production_moments(scenario, policy).usage_mean
    inventory = order_up_to_levels(scenario, policy, z) - (lead_time - 0.5) * mean_use
    return float(inventory[lead_time > 0].sum())


def outbound_bound(scenario: ScenarioSource) -> float:
    """Return the paper's upper bound on SymDL's distance a unit (section 5.3).

    Like the paper, it treats each region's demand as normal and the two as independent.

    Args:
        scenario: Two fully flexible plants, each the nearer one for one of two regions.

    Returns:
        The distance, in the scenario's unit.

    Example:
        >>> round(outbound_bound("two-plant-regions"), 2)
        0.43
    """
    net = network_of(_load(scenario))
    if net.distance.shape != (2, 2) or len(net.links) != 2 * len(net.products):
        raise NotApplicableError("the outbound bound is for two fully flexible plants and two regions")
    nearest = net.distance.argmin(axis=0)
    if nearest[0] == nearest[1]:
        raise NotApplicableError("the outbound bound needs each plant to be the nearer one for a region")
    mean = net.share * net.mean.sum()
    sd = np.sqrt(mean * (1 - net.share) + net.share**2 * (net.sd**2).sum())
    capacity = net.capacity[nearest]
    excess = np.array([_normal_loss(*region) for region in zip(mean, sd, capacity, strict=True)])
    served_locally = mean - excess
    if not served_locally.any():
        return 0.0
    spare_at_other_plant = (capacity - served_locally)[::-1]
    served_from_afar = np.minimum(spare_at_other_plant, excess)
    near = net.distance.min(axis=0)
    far = net.distance.max(axis=0)
    return float((near @ served_locally + (far - near) @ served_from_afar) / served_locally.sum())


def _normal_loss(mean: float, sd: float, level: float) -> float:
    """E(X - level)+ for a normal X."""
    from scipy import stats

    if sd == 0:
        return max(mean - level, 0.0)
    z = (level - mean) / sd
    return float(sd * (stats.norm.pdf(z) - z * stats.norm.sf(z)))


def _load(scenario: ScenarioSource) -> AllocationScenario:
    loaded = load_scenario(scenario, problem="allocation")
    assert isinstance(loaded, AllocationScenario)
    return loaded


@functools.lru_cache(maxsize=64)
def _moments(scenario: AllocationScenario, name: str) -> Moments:
    net = network_of(scenario)
    points, probabilities = demand_points(scenario)
    capacities = sample_capacity(net, len(points))
    production = _RunningMoments()
    usage = _RunningMoments()
    supplier_orders = _RunningMoments()
    block = max(2**15 // len(net.links), 16)  # small enough to stay in the processor's cache
    for start in range(0, len(points), block):
        demand = points[start : start + block]
        weights = probabilities[start : start + block]
        capacity = None if capacities is None else capacities[start : start + block]
        built = allocator(scenario, name)(demand, np.full((len(demand), len(net.stocks)), np.inf), capacity)
        used = net.usage(built)
        production.add(built, weights)
        usage.add(used, weights)
        supplier_orders.add(sum_by(used, net.stock_component, len(net.components)), weights)
    moments = Moments(production.mean, production.sd(), usage.mean, usage.sd(), supplier_orders.sd())
    for array in moments:
        array.flags.writeable = False  # they are cached
    return moments


class _RunningMoments:
    """Sums over rows whose weights add up to 1 in the end."""

    def __init__(self) -> None:
        self.mean = np.zeros(())
        self._mean_square = np.zeros(())

    def add(self, rows: Array, weights: Array) -> None:
        self.mean = self.mean + weights @ rows
        self._mean_square = self._mean_square + weights @ rows**2

    def sd(self) -> Array:
        variance = self._mean_square - self.mean**2
        is_rounding_error = variance <= 1e-13 * self.mean**2
        return np.sqrt(np.where(is_rounding_error, 0.0, variance))
