"""The paper's analysis, for any network: what a rule builds when stock is ample, and what follows from it.

With one or two products and no regions the moments come from quadrature, good to about four digits.
Otherwise they come from a fixed sample of demand.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from flexenv import InputError, NotApplicableError, ScenarioSource, load_scenario
from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import hint
from flexenv.core.jit import Array
from flexenv_baselines.allocation.demand_samples import demand_points
from flexenv_baselines.allocation.policies.allocators import ALLOCATORS, allocator

__all__ = ["Moments", "expected_inventory", "order_up_to_levels", "outbound_bound", "production_moments"]

PAPER_Z = 1.64
_OFF_PLANT_VARIANCE = 0.36  # the paper's rounding of 1 - 2/pi, which its tables depend on


class Moments(NamedTuple):
    """Means and standard deviations a period, when stock never limits production."""

    mean: Array  # of each link's production
    sd: Array
    usage_mean: Array  # of what is taken from each stock
    usage_sd: Array
    supplier_sd: Array  # of the orders for each component: the paper's supplier variability

    @property
    def sales(self) -> float:
        return float(self.mean.sum())


def production_moments(scenario: ScenarioSource, policy: str) -> Moments:
    """Return the moments under an allocation rule, such as "symp"."""
    name = "symp" if policy.lower() == "newsymp" else policy.lower()
    if name not in ALLOCATORS:
        raise InputError(f"policy: unknown value {policy!r}; {hint(policy, [*ALLOCATORS, 'newsymp'])}")
    return _moments(_load(scenario), name)


def order_up_to_levels(scenario: ScenarioSource, policy: str, z: float = PAPER_Z) -> Array:
    """Return the paper's level for each stock: min(L m + z √L s, L C).

    m and s are the moments of the stock's usage, L its lead time and C the most that a period can use.
    """
    loaded = _load(scenario)
    if policy.lower() == "newsymp":
        return newsymp_levels(loaded, "symp", z)
    net, moments = network_of(loaded), production_moments(loaded, policy)
    levels = net.lead_time * moments.usage_mean + z * np.sqrt(net.lead_time) * moments.usage_sd
    return np.clip(levels, 0, net.lead_time * net.most_usage(allocator(loaded, policy.lower()).limit))


def newsymp_levels(scenario: AllocationScenario, allocation: str, z: float) -> Array:
    """The paper's levels at home, and z √(0.36 L) σ away from home, with σ that of the product's demand."""
    net = network_of(scenario)
    if net.stocks != net.links:
        raise NotApplicableError("it sets a level for each link, so each link needs a stock of its own")
    away = z * np.sqrt(_OFF_PLANT_VARIANCE * net.lead_time) * net.sd[net.link_product]
    away = np.clip(away, 0, net.lead_time * allocator(scenario, allocation).limit)
    return np.where(net.home, order_up_to_levels(scenario, allocation, z), away)


def expected_inventory(scenario: ScenarioSource, policy: str, z: float = PAPER_Z) -> float:
    """Return the paper's formula for mid-period stock: the sum of S - L m + m / 2."""
    lead_time, used = network_of(_load(scenario)).lead_time, production_moments(scenario, policy).usage_mean
    return float((order_up_to_levels(scenario, policy, z) - (lead_time - 0.5) * used)[lead_time > 0].sum())


def outbound_bound(scenario: ScenarioSource) -> float:
    """Return the paper's upper bound on SymDL's distance a unit, for two plants that each have a region.

    Like the paper, it treats each region's demand as normal and the two as independent.
    """
    net = network_of(_load(scenario))
    if net.distance.shape != (2, 2) or len(net.links) != 2 * len(net.products):
        raise NotApplicableError("the outbound bound is for two fully flexible plants and two regions")
    nearest = net.distance.argmin(axis=0)
    if nearest[0] == nearest[1]:
        raise NotApplicableError("the outbound bound needs each plant to be the nearer one for a region")
    mean, capacity = net.share * net.mean.sum(), net.capacity[nearest]
    sd = np.sqrt(mean * (1 - net.share) + net.share**2 * (net.sd**2).sum())
    excess = np.array([_expected_excess(*row) for row in zip(mean, sd, capacity, strict=True)])
    local = mean - excess
    imported = np.minimum((capacity - local)[::-1], excess)
    near, far = net.distance.min(axis=0), net.distance.max(axis=0)
    return float((near @ local + (far - near) @ imported) / local.sum()) if local.any() else 0.0


def _expected_excess(mean: float, sd: float, level: float) -> float:
    """E(X - level)+ for a normal X."""
    if sd == 0:
        return max(mean - level, 0.0)
    a = (level - mean) / sd
    return sd * (math.exp(-a * a / 2) / math.sqrt(2 * math.pi) - a * math.erfc(a / math.sqrt(2)) / 2)


def _load(scenario: ScenarioSource) -> AllocationScenario:
    loaded = load_scenario(scenario, problem="allocation")
    assert isinstance(loaded, AllocationScenario)
    return loaded


@functools.lru_cache(maxsize=64)
def _moments(scenario: AllocationScenario, name: str) -> Moments:
    net, (points, weights) = network_of(scenario), demand_points(scenario)
    sums: list[Array | float] = [0.0] * 3
    squares = list(sums)
    block = max(2**15 // len(net.links), 16)  # small enough to stay in the processor's cache
    for start in range(0, len(points), block):
        some, chances = points[start : start + block], weights[start : start + block]
        production = allocator(scenario, name)(some, np.full((len(some), len(net.stocks)), np.inf))
        usage = net.usage(production)
        for k, values in enumerate(
            (production, usage, sum_by(usage, net.stock_component, len(net.components)))
        ):
            sums[k], squares[k] = sums[k] + chances @ values, squares[k] + chances @ values**2
    means = [np.asarray(total) for total in sums]
    variances = [square - mean**2 for square, mean in zip(squares, means, strict=True)]
    sds = [np.sqrt(np.where(v > 1e-13 * mean**2, v, 0.0)) for v, mean in zip(variances, means, strict=True)]
    moments = Moments(means[0], sds[0], means[1], sds[1], sds[2])
    for array in moments:
        array.flags.writeable = False  # they are cached
    return moments
