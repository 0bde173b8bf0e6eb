"""Outages as planners need them: samples of capacity, and what today's outages say about coming periods."""

from collections.abc import Callable

import numpy as np

from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv_baselines.allocation.demand_samples import watch_demand

_ROUTE_DRAWS = 2**17  # draws of demand times routes
_MAX_AVAILABILITY = 0.9  # in the sample for the slopes, so that even a rare outage is met often


def shown_capacity(net: Network, state: State) -> Array | None:
    """Return each lane's capacities, or None if they are always the scenario's, which is quicker."""
    return state.capacity if net.plants_fail else None


def sample_capacity(net: Network, draws: int) -> Array | None:
    """Return a fixed sample of the capacities in the long run, or None if no plant fails."""
    return net.capacity * _sample_up(net.plant_outages.availability, draws) if net.plants_fail else None


def outage_slopes(net: Network, plan: Callable[[Array, Array], Array]) -> Array:
    """Return how much more of each stock is used while each plant is up, of shape (plants, stocks).

    Args:
        net: The scenario.
        plan: Turns demands and capacities into each link's production, with ample stock.
    """
    slopes = np.zeros((len(net.plants), len(net.stocks)))
    if not net.plants_fail:
        return slopes
    fails = net.plant_outages.failure > 0
    draws = int(np.clip(_ROUTE_DRAWS // (len(net.links) * len(net.share)), 256, 4096))
    availability = np.where(fails, np.minimum(net.plant_outages.availability, _MAX_AVAILABILITY), 1.0)
    up = _sample_up(availability, draws)
    demand = next(watch_demand(net.scenario, draws, derive_seed(0, "outage slopes"))).demand_by_region
    use = net.usage(plan(demand, net.capacity * up))
    slopes[fails] = np.linalg.lstsq((up - up.mean(axis=0))[:, fails], use - use.mean(axis=0), rcond=1e-4)[0]
    return slopes


def availability_forecast(net: Network, state: State, periods: int) -> Array:
    """Return each plant's probability of being up, less its usual one: (lanes, periods, plants)."""
    chains = net.plant_outages
    return np.asarray(chains.up_probability(state.plant_up, periods) - chains.availability)


def delivery_probability(net: Network, state: State) -> Array:
    """Return the probability that each stock's next delivery is not held up, of shape (lanes, stocks)."""
    supplier_up = net.supplier_outages.up_probability(state.supplier_up, 1)[:, 0]
    return np.asarray(supplier_up[:, net.stock_component] * (1 - net.late_probability))


def mean_delay(net: Network) -> Array:
    """Return about how many periods each stock's deliveries are overdue, on average."""
    suppliers = net.supplier_outages
    by_outages = ((1 - suppliers.availability) / suppliers.recovery)[net.stock_component]
    return np.asarray(by_outages * (net.lead_time > 0) + net.late_probability / (1 - net.late_probability))


def _sample_up(availability: Array, draws: int) -> Array:
    generator = np.random.default_rng(derive_seed(0, "outages"))
    return np.asarray(generator.random((draws, len(availability))) < availability, dtype=float)
