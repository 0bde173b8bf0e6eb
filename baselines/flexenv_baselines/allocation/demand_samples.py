"""Demand as planners need it: points to integrate over, sample paths, forecasts and possible futures."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.allocation.view import State
from flexenv.core.demand import Demand
from flexenv.core.limits import check_size
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.distributions.sampling import correlate, demand_at
from flexenv_baselines.allocation.regime_filter import factor_forecast

_SHOCK_GRID = np.linspace(-6.4, 6.4, 321)
_MAX_SUMMED_VALUES = 320  # of a discrete distribution that is summed over exactly
# The keys that demand and capacity depend on.
_PRODUCT_KEYS = {"name", "demand", "history"}
_SCENARIO_KEYS = {
    "problem",
    "name",
    "plants",
    "regions",
    "correlation",
    "autocorrelation",
    "forecast_error",
    "regimes",
    "demand_window",
    "plant_outages",
    "history_block",
    "holdout",
    "use_holdout",
}


def watch_demand(scenario: AllocationScenario, lanes: int, seed: int) -> Iterator[State]:
    """Yield the states of lanes that start at random points of any season or history, and hold no stock."""
    net = network_of(scenario)
    fields = scenario.to_dict()
    demand_only = {key: value for key, value in fields.items() if key in _SCENARIO_KEYS}
    demand_only["products"] = [
        {key: product[key] for key in product.keys() & _PRODUCT_KEYS} for product in fields["products"]
    ]
    demand_only["links"] = [{key: fields["links"][0][key] for key in ("product", "plant")}]
    demand_only["lead_time"] = 0
    demand_only["random_start"] = bool(len(net.season) > 1 or net.replayed.any())
    simulator = AllocationSimulator(AllocationScenario.model_validate(demand_only), lanes)
    simulator.seed(seed)
    observations = simulator.reset()
    do_nothing = np.full((lanes, 2), -1, np.float32)  # for the one link and its stock
    while True:
        yield simulator.view.read(observations)
        observations = simulator.step(do_nothing)[0]


class Period(NamedTuple):
    """All of a period that no action changes.

    Attributes:
        state: Shows the demand, what foretells it, and who is up. Its stock and backlog mean nothing.
        held_up: 1 for each stock whose next delivery does not come. None if deliveries never slip.
    """

    state: State
    held_up: Array | None


def watch_periods(scenario: AllocationScenario, lanes: int, seed: int) -> Iterator[Period]:
    """Yield what `watch_demand` does, with the suppliers' outages and the late deliveries too."""
    net = network_of(scenario)
    if not net.deliveries_slip:
        yield from (Period(state, None) for state in watch_demand(scenario, lanes, seed))
    random_start = bool(len(net.season) > 1 or net.replayed.any())
    simulator = AllocationSimulator(scenario.model_copy(update={"random_start": random_start}), lanes)
    simulator.seed(seed)
    observations = simulator.reset()
    do_nothing = np.full((lanes, len(net.links) + len(net.stocks)), -1, np.float32)
    while True:
        state = simulator.view.read(observations)
        observations, _, _, records = simulator.step(do_nothing)
        yield Period(state, simulator.record.take(records, "held_up"))


@functools.lru_cache(maxsize=2)
def demand_paths(scenario: AllocationScenario) -> tuple[Array, Array]:
    """Return `mean_forecast` at some moments, and the demand in the lead time after each.

    The demand has shape (periods, paths, products, regions). The sample is fixed, and no evaluation uses it.
    """
    net = network_of(scenario)
    periods = max(int(net.lead_time.max(initial=0)), 1)
    numbers_a_period = len(net.links) * len(net.share) + len(net.stocks)
    paths = int(np.clip(2**22 // (numbers_a_period * periods), 64, 2**16 if net.regions else 2**15))
    markets = len(net.products) * len(net.share)
    check_size("its sample of demand", paths * periods * (numbers_a_period + markets))
    states = watch_demand(scenario, paths, derive_seed(0, "levels"))
    forecasts = mean_forecast(net, next(states))
    return forecasts, np.stack([next(states).due_by_region for _ in range(periods)])


@functools.lru_cache(maxsize=2)
def demand_points(scenario: AllocationScenario) -> tuple[Array, Array]:
    """Return one period's demands, of shape (points, products, regions), and their probabilities.

    For one or two products with plain distributions these are a quadrature; otherwise they are a sample.
    """
    net = network_of(scenario)
    has_varying_mean = len(net.season) > 1 or scenario.forecast_error or scenario.regimes
    is_plain = not (net.regions or net.replayed.any() or has_varying_mean or net.plants_fail)
    has_unequal_memory = len(net.sampler.mixing) and np.ptp(net.autocorrelation)
    if is_plain and len(net.products) <= 2 and not has_unequal_memory:
        return _quadrature(net)
    points = demand_paths(scenario)[1].reshape(-1, len(net.products), len(net.share))
    return points, np.full(len(points), 1 / len(points))


def _quadrature(net: Network) -> tuple[Array, Array]:
    """Sum over the values of independent counts, and otherwise over a grid of shocks."""
    can_sum = not len(net.sampler.mixing) and (net.season == 1).all() and net.peak.max() < _MAX_SUMMED_VALUES
    is_summed = np.array([can_sum and demand.is_discrete for demand in net.distributions])
    density = np.exp(-(_SHOCK_GRID**2) / 2)
    marginals = [
        whole_number_probabilities(demand, math.ceil(peak)) if summed else density / density.sum()
        for demand, peak, summed in zip(net.distributions, net.peak, is_summed, strict=True)
    ]
    indices = np.indices([len(marginal) for marginal in marginals]).reshape(len(marginals), -1).T
    weights = functools.reduce(np.multiply.outer, marginals).ravel()
    indices = indices[weights > 1e-14]
    weights = weights[weights > 1e-14]
    on_grid = demand_at(net.sampler, correlate(net.sampler, _SHOCK_GRID[indices]), net.season[0])
    return np.where(is_summed, indices, on_grid)[:, :, None], weights / weights.sum()


def whole_number_probabilities(demand: Demand, cap: int) -> Array:
    """Return the probabilities of min(demand, cap) for a discrete distribution, from 0 to `cap`."""
    from scipy import special

    values = np.arange(cap + 1)
    if demand.spread == 0:
        cumulative = 1.0 * (values >= demand.mean)
    elif demand.distribution == "poisson":
        cumulative = special.pdtr(values, demand.mean)
    else:  # geometric
        cumulative = 1 - (demand.mean / (1 + demand.mean)) ** (values + 1)
    cumulative[values < demand.min] = 0.0
    cumulative[values >= min(cap, math.inf if demand.max is None else demand.max)] = 1.0
    return np.diff(cumulative, prepend=0.0)


def forecast(net: Network, state: State, periods: int) -> Array:
    """Forecast each of the next periods' demand, less its nominal mean.

    Returns:
        An array of shape (lanes, periods, products). The shock's effect is taken as linear.
    """
    ahead = np.arange(1, periods + 1)
    factors = net.season[(state.season[:, None] + ahead) % len(net.season)]
    if net.scenario.regimes:
        factors = factors * factor_forecast(net, state, periods)
    persistence = _coefficients_of_variation(net) * net.autocorrelation ** ahead[:, None]
    return np.asarray(state.mean[:, None] * factors * (1 + persistence * state.shock[:, None]) - net.mean)


def mean_forecast(net: Network, state: State) -> Array:
    """Return the mean of `forecast` over the longest lead time, from tables that make it quick."""
    if net.scenario.regimes:
        return np.asarray(forecast(net, state, max(int(net.lead_time.max(initial=0)), 1)).mean(axis=1))
    level, persistence = _forecast_tables(net)
    return np.asarray(state.mean * (level[state.season] + persistence[state.season] * state.shock) - net.mean)


@functools.lru_cache(maxsize=4)
def _forecast_tables(net: Network) -> tuple[Array, Array]:
    """For each place in the season: the coming periods' mean factor, and its slope on today's shock."""
    periods = max(int(net.lead_time.max(initial=0)), 1)
    level = np.zeros(net.season.shape)
    persistence = np.zeros(net.season.shape)
    for ahead in range(1, periods + 1):
        factors = np.roll(net.season, -ahead, axis=0) / periods
        level += factors
        persistence += factors * _coefficients_of_variation(net) * net.autocorrelation**ahead
    return level, persistence


def _coefficients_of_variation(net: Network) -> Array:
    return np.array([demand.spread / demand.mean if demand.mean else 0.0 for demand in net.distributions])


def even_normals(paths: int, periods: int, products: int, seed: int) -> Array:
    """Return standard normals that cover their space more evenly than independent ones, without bias."""
    from scipy import special
    from scipy.stats import qmc

    generator = np.random.default_rng(seed)
    if periods * products > qmc.Sobol.MAXDIM:
        return generator.standard_normal((paths, periods, products))
    points = qmc.Sobol(periods * products, seed=generator).random_base2(math.ceil(math.log2(paths)))[:paths]
    return np.asarray(special.ndtri(points + 2.0**-31).reshape(paths, periods, products))


def check_sampled_futures(net: Network) -> None:
    """Refuse a scenario whose future is more than `futures` draws from an observation."""
    if net.plants_fail or net.deliveries_slip or net.scenario.regimes:
        raise NotApplicableError(
            "its sampled futures have no outages, late deliveries or regimes; bid-price takes them"
        )


def futures(
    net: Network, mean: Array, shock: Array, season: Array, normals: Array, factors: Array | float = 1.0
) -> Array:
    """Return demands of shape (paths, periods, products) that may follow a state, one a path of `normals`.

    `mean`, `shock` and `season` are those of one `State`, or of one for each path. `factors` are the
    regimes', in the shape of the result.
    """
    memory = net.autocorrelation
    shocks = correlate(net.sampler, normals).copy()
    periods = shocks.shape[1]
    for period in range(periods):
        shock = memory * shock + np.sqrt(1 - memory**2) * shocks[:, period]
        shocks[:, period] = shock
    level = mean / np.where(net.stated_mean > 0, net.stated_mean, np.inf)
    phases = (np.asarray(season)[..., None] + 1 + np.arange(periods)) % len(net.season)
    return demand_at(net.sampler, shocks, net.season[phases] * level[..., None, :] * factors)


def next_regimes(net: Network, regimes: Array, generator: np.random.Generator) -> Array:
    """Draw the regime that follows each of `regimes`, an array of any shape."""
    thresholds = net.regimes.transitions.cumsum(axis=1)[regimes, :-1]
    return np.asarray((generator.random(regimes.shape)[..., None] >= thresholds).sum(axis=-1))
