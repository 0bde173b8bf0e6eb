"""How much of each stock a policy that uses the network's flexibility takes, roughly.

`bid-price` and `pathwise` start from these figures. Good policies spread a product over all its plants that
cost about the same, since each stock then turns over steadily and every link can pass demand on.
"""

import functools
from typing import NamedTuple

import numpy as np

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.lp import simplex
from flexenv_baselines.allocation.lp.period_plan import (
    ample_program,
    period_limits,
    product_links,
    product_needs,
    route_gains,
    shortage_costs,
    stock_uses,
)
from flexenv_baselines.allocation.outages import mean_delay, outage_slopes, sample_capacity

_ROUTE_DRAWS = 2**17  # draws of demand times routes
_PRICE_SD = 0.3  # of the cost of holding a stock for its lead time
_MIN_SHARE = 0.2  # of a product's variance, in the scale of each of its stocks


class NominalUse(NamedTuple):
    """Figures for each stock, in its own units.

    Attributes:
        mean: Its use a period.
        per_demand: What a unit of each product takes of it on average, of shape (products, stocks).
        scale: About the standard deviation of its use, and never zero.
        safety: A safety stock to start from.
        value: The most that a unit of it can earn.
        per_plant: How much more of it is used while each plant is up, of shape (plants, stocks).
    """

    mean: Array
    per_demand: Array
    scale: Array
    safety: Array
    value: Array
    per_plant: Array


def has_choices(net: Network) -> bool:
    """Whether any links compete for a product's demand, a plant or a stock that is not ample."""
    stocks = net.need_stock[net.lead_time[net.need_stock] > 0]
    return any(len(np.unique(used)) < len(used) for used in (net.link_product, net.link_plant, stocks))


def demand_scale(net: Network) -> Array:
    """Return each product's standard deviation of demand, raised where need be to serve as a unit."""
    return np.where(net.mean > 0, np.maximum(net.sd, 0.05 * net.mean), 1.0)


def stock_values(net: Network) -> Array:
    """Return the most that a unit of each stock can earn, raised where need be to stay above zero."""
    link_gain = np.maximum(route_gains(net).max(axis=1), 1e-6 * (shortage_costs(net).max() or 1.0))
    values = np.zeros(len(net.stocks))
    np.maximum.at(values, net.need_stock, link_gain[net.need_link] / net.need_amount)
    return values


@functools.lru_cache(maxsize=8)
def spread_production(scenario: AllocationScenario) -> Array:
    """Return each link's mean production with ample stock, when the stocks' prices vary at random."""
    return np.asarray(nominal_sample(scenario)[1].mean(axis=0))


@functools.lru_cache(maxsize=2)
def nominal_sample(scenario: AllocationScenario) -> tuple[Array, Array]:
    """Return the sample behind `spread_production`: each draw's demand by product, and its production."""
    net = network_of(scenario)
    draws = int(np.clip(_ROUTE_DRAWS // (len(net.links) * len(net.share)), 32, 4096))
    demand = next(watch_demand(net.scenario, draws, derive_seed(0, "nominal use"))).demand_by_region
    return demand.sum(axis=2), spread_plans(net, demand, sample_capacity(net, draws))


def spread_plans(net: Network, demand: Array, capacity: Array | None) -> Array:
    """Return each draw's production with ample stock, at random prices of the stocks."""
    gains = route_gains(net)
    draws = len(demand)
    if not has_choices(net):
        limits = (net.capacity if capacity is None else capacity)[..., net.link_plant]
        built = np.minimum(demand.sum(axis=2)[:, net.link_product], limits)
        return np.asarray(built * (gains.max(axis=1) > 0))
    generator = np.random.default_rng(derive_seed(0, "nominal prices"))
    price_sd = _PRICE_SD * net.lead_time * net.holding_cost
    link_prices = price_sd * generator.standard_normal((draws, len(net.stocks))) @ stock_uses(net)
    # A price may move production to another link, but it neither stops nor starts a sale.
    priced_gains = np.where(gains > 0, np.maximum(gains - link_prices[:, :, None], 0.5 * gains), 0.0)
    program = ample_program(net)
    limits = period_limits(net, demand, np.empty((draws, 0)), capacity)
    shipments = simplex.solve(program, priced_gains.reshape(draws, -1), limits)
    return np.asarray(shipments.reshape(draws, *gains.shape).sum(axis=2))


def nominal_use(net: Network, production: Array) -> NominalUse:
    """Return what follows for the stocks if each link builds `production` on average."""
    from scipy import special

    uses = stock_uses(net)
    makes = product_links(net)
    link_share = production / np.maximum(net.sales(production), 1e-300)[net.link_product]
    per_demand = (makes * link_share) @ uses.T
    amount = product_needs(net)
    variance = demand_scale(net) ** 2
    per_plant = outage_slopes(net, functools.partial(spread_plans, net))
    availability = net.plant_outages.availability
    outage_variance = (availability * (1 - availability)) @ per_plant**2
    sd = np.sqrt(variance @ (amount * per_demand) + outage_variance)
    scale = np.sqrt(variance @ (amount * np.maximum(per_demand, _MIN_SHARE * amount)) + outage_variance)

    value = stock_values(net)

    # A newsvendor's safety stock, but less where another link can step in, and within `max_level`.
    critical_ratio = np.clip(value / (value + net.holding_cost), 0.5, 0.999)
    has_stand_in = (amount > 0).T @ (makes.sum(axis=1) > 1)
    safety = special.ndtri(critical_ratio) * np.sqrt(net.lead_time) * sd * np.where(has_stand_in, 0.6, 1.0)
    mean = uses @ production
    safety += mean * mean_delay(net)
    safety = np.minimum(safety, 0.95 * net.max_level - net.lead_time * mean)
    return NominalUse(mean, per_demand, scale, safety, value, per_plant)
