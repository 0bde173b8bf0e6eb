"""How long an Allocation scenario takes to forget its opening state, and whether it ever does."""

import math
from typing import NamedTuple

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv.distributions.sampling import correlate, demand_at
from flexenv.make_to_stock.balance import Edge, balance

_MAX_STOCK_PERIODS = 400
_RARE_OVERLOAD = 1e-6  # of episodes
_QUANTILES = 4096  # at which demand's mean and sd are taken


class Queue(NamedTuple):
    """Products whose backlog waits for the same plants.

    Attributes:
        demand: The products' mean demand, a period.
        slack: The plants' mean capacity less that.
        variance: The rate at which the variance of the products' total demand less capacity grows.
        forecast_sd: The standard deviation of their mean demand from episode to episode.
    """

    demand: float
    slack: float
    variance: float
    forecast_sd: float

    @property
    def is_overloaded(self) -> bool:
        """Whether its backlog grows without bound."""
        return self.slack < 0 or (self.slack == 0 and self.variance > 0)

    @property
    def relaxation(self) -> float:
        """The periods over which its backlog forgets its past, as for a reflected Brownian motion."""
        return 2 * self.variance / self.slack**2 if self.slack > 0 else 0.0


def stock_settling(net: Network) -> float:
    """Periods to use up the initial stock, or for a good constant order to build up its own if longer.

    Such an order falls short of demand by sd * sqrt(h / 2p), so its stock relaxes in 4p / h periods.
    """
    used = net.typical_usage > 0
    draining = 2 * (net.initial_stock[used] / net.typical_usage[used]).max(initial=0)
    holding_costs = net.holding_cost[net.need_stock] * net.need_amount
    margins = net.margin[net.link_product[net.need_link]]
    held = holding_costs > 0
    building = 6 * (margins[held] / holding_costs[held]).max(initial=0)
    return float(max(draining, min(building, _MAX_STOCK_PERIODS)))


def chain_memory(net: Network) -> float:
    """Periods for which an outage, a delay or a regime lasts on average, and leaves its mark on the stock."""
    plants = net.plant_outages
    durations = [regime.duration for regime in net.scenario.regimes]
    return float(max(0, *durations, *net.longest_delay, *(1 / plants.recovery[plants.failure > 0])))


def queues(net: Network, links: Array) -> list[Queue]:
    """Return the bottlenecks of a policy that builds on the links that a mask allows.

    They are the pools of plants that share one load when demand is spread as evenly as it can be, and each
    product with all of its plants.
    """
    mean, sd = _demand_moments(net)
    mean_capacity = net.capacity * net.plant_outages.availability
    capacity_variance = _capacity_variance(net)
    usable = links & (net.capacity[net.link_plant] > 0)
    pairs = zip(net.link_product[usable].tolist(), net.link_plant[usable].tolist(), strict=True)
    edges = [Edge(product, plant, float(mean_capacity[plant])) for product, plant in pairs]
    _, pools = balance(mean.tolist(), edges)
    groups = [(pool.products, pool.plants) for pool in pools]
    for product in np.flatnonzero(mean > 0).tolist():
        groups.append(([product], net.link_plant[usable & (net.link_product == product)].tolist()))
    persistence = np.sqrt((1 + net.autocorrelation) / (1 - net.autocorrelation))
    found = []
    for products, plants in groups:
        capacity = float(mean_capacity[plants].sum())
        demand = float(mean[products].sum())
        slack = 0.0 if math.isclose(capacity, demand, rel_tol=1e-6) else capacity - demand
        weights = np.zeros(len(mean))
        weights[products] = (sd * persistence)[products]
        variance = float(np.sum(correlate(net.sampler, weights) ** 2))
        variance += float(capacity_variance[plants].sum()) + _regime_variance(net, products)
        forecast_sd = net.scenario.forecast_error * float(np.linalg.norm(mean[products]))
        found.append(Queue(demand, slack, variance, forecast_sd))
    return found


def _capacity_variance(net: Network) -> Array:
    """The rate at which the variance of each plant's total capacity grows over many periods."""
    up = net.plant_outages.availability
    memory = net.plant_outages.memory
    return np.asarray(net.capacity**2 * up * (1 - up) * (1 + memory) / (1 - memory))


def _regime_variance(net: Network, products: list[int]) -> float:
    """The rate at which regimes add to the variance of some products' total demand, over many periods."""
    factors, transitions, stationary = net.regimes
    deviations = (factors - net.regimes.mean_factor)[:, products] @ net.stated_mean[products]
    accumulated = np.linalg.solve(np.eye(len(stationary)) - transitions + stationary, deviations)
    return float(stationary @ (deviations * (2 * accumulated - deviations)))


def overload_caveat(net: Network, bottlenecks: list[Queue]) -> str | None:
    """Say so if forecast error gives some episodes more demand than their plants can ever build."""
    if not net.scenario.forecast_error:
        return None
    probability = 0.0
    for queue in bottlenecks:
        if queue.forecast_sd > 0 and queue.slack > 0:  # the pool's mean demand is about lognormal
            log_sd = math.sqrt(math.log1p((queue.forecast_sd / queue.demand) ** 2))
            margin = (math.log1p(queue.slack / queue.demand) + log_sd**2 / 2) / log_sd
            probability = max(probability, math.erfc(margin / math.sqrt(2)) / 2)
    if probability < _RARE_OVERLOAD:
        return None
    return (
        f"forecast error overloads a plant for ever in about 1 of {1 / probability:,.0f} episodes, so "
        "backlog and its cost have no long-run mean, and these figures grow with the run's length"
    )


def _demand_moments(net: Network) -> tuple[Array, Array]:
    """Return each product's mean demand, and its sd about the season and the regime, after clipping."""
    from scipy import special

    seasons = net.season[:: len(net.season) // 16 + 1]
    phases = (seasons[:, None] * net.regimes.factors).reshape(-1, len(net.products))
    weights = np.tile(net.regimes.stationary, len(seasons))
    shocks = special.ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    shocks = np.repeat(shocks[:, None], len(net.products), axis=1)
    variances = [demand_at(net.sampler, shocks, factors).var(axis=0) for factors in phases]
    variance = np.average(variances, axis=0, weights=weights)
    # Clipping moves the mean by what it cuts off. The rest is known exactly, which matters near a load of 1.
    distributions = net.sampler.distributions
    unclipped = distributions.copy()
    unclipped["min"] = -np.inf
    unclipped["max"] = np.inf
    free = net.sampler._replace(distributions=unclipped)
    cut = [(demand_at(net.sampler, shocks, f) - demand_at(free, shocks, f)).mean(axis=0) for f in phases]
    mean_factor = net.season.mean(axis=0) * net.regimes.mean_factor
    mean = distributions["mean"] * mean_factor + np.average(cut, axis=0, weights=weights)
    replayed_sd = net.history.std(axis=0) * (net.scenario.history_block is not None)
    return (
        np.where(net.replayed, net.history.mean(axis=0) * net.season.mean(axis=0), mean),
        np.where(net.replayed, replayed_sd, np.sqrt(variance)),
    )
