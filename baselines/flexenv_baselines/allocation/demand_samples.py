"""Demand as planners need it: points to integrate over, sample paths, forecasts and possible futures."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.allocation.view import State
from flexenv.core.demand import Demand
from flexenv.core.jit import Array
from flexenv.core.limits import check_size
from flexenv.core.sampling import correlate, demand_at
from flexenv.core.streams import derive_seed

_GRID = np.linspace(-6.4, 6.4, 321)
_MOST_VALUES = 320  # of a discrete law that is summed over exactly
# The keys of a scenario and of its products that demand depends on.
_OF_DEMAND = {
    "problem",
    "name",
    "plants",
    "regions",
    "demand",
    "history",
    "correlation",
    "autocorrelation",
} | {"forecast_error", "history_block", "holdout", "use_holdout"}


def watch_demand(scenario: AllocationScenario, lanes: int, seed: int) -> Iterator[State]:
    """Yield the states of lanes that start at random points of any season or history, and hold no stock."""
    net = network_of(scenario)
    data = scenario.to_dict()
    market = {key: value for key, value in data.items() if key in _OF_DEMAND} | {
        "products": [{key: p[key] for key in p.keys() & _OF_DEMAND} for p in data["products"]],
        "links": [{key: data["links"][0][key] for key in ("product", "plant")}],
        "lead_time": 0,
        "random_start": bool(len(net.season) > 1 or net.replayed.any()),
    }
    simulator = AllocationSimulator(AllocationScenario.model_validate(market), lanes)
    simulator.seed(seed)
    observations = simulator.reset()
    nothing = np.full((lanes, 2), -1, np.float32)  # for the one link and its stock
    while True:
        yield simulator.view.read(observations)
        observations = simulator.step(nothing)[0]


@functools.lru_cache(maxsize=2)
def demand_paths(scenario: AllocationScenario) -> tuple[Array, Array]:
    """Return `mean_forecast` at some moments, and the demand in the lead time after each.

    The demand has shape (periods, paths, products, regions). The sample is fixed, and no evaluation uses it.
    """
    net = network_of(scenario)
    periods = max(int(net.lead_time.max(initial=0)), 1)
    width = len(net.links) * len(net.share) + len(net.stocks)
    paths = int(np.clip(2**22 // (width * periods), 64, 2**16 if net.regions else 2**15))
    check_size("its sample of demand", paths * periods * (width + len(net.products) * len(net.share)))
    states = watch_demand(scenario, paths, derive_seed(0, "levels"))
    return mean_forecast(net, next(states)), np.stack([next(states).due_by_region for _ in range(periods)])


@functools.lru_cache(maxsize=2)
def demand_points(scenario: AllocationScenario) -> tuple[Array, Array]:
    """Return one period's demands, of shape (points, products, regions), and their probabilities.

    For one or two products with plain laws these are a quadrature; otherwise they are a sample.
    """
    net = network_of(scenario)
    plain = not (net.regions or net.replayed.any() or len(net.season) > 1 or scenario.forecast_error)
    if not plain or len(net.products) > 2 or (len(net.sampler.mixing) and np.ptp(net.autocorrelation)):
        points = demand_paths(scenario)[1].reshape(-1, len(net.products), len(net.share))
        return points, np.full(len(points), 1 / len(points))
    exact = not len(net.sampler.mixing) and (net.season == 1).all() and net.peak.max() < _MOST_VALUES
    summed = np.array([exact and law.is_discrete for law in net.laws])
    density = np.exp(-(_GRID**2) / 2)
    chances = [
        whole_number_law(law, math.ceil(peak)) if is_summed else density / density.sum()
        for law, peak, is_summed in zip(net.laws, net.peak, summed, strict=True)
    ]
    indices = np.indices([len(chance) for chance in chances]).reshape(len(chances), -1).T
    weights = functools.reduce(np.multiply.outer, chances).ravel()
    indices, weights = indices[weights > 1e-14], weights[weights > 1e-14]
    points = np.where(
        summed, indices, demand_at(net.sampler, correlate(net.sampler, _GRID[indices]), net.season[0])
    )
    return points[:, :, None], weights / weights.sum()


def whole_number_law(law: Demand, most: int) -> Array:
    """Return the probabilities of min(demand, most) for a discrete law, from 0 to `most`."""
    from scipy import special

    values = np.arange(most + 1)
    if law.spread == 0:
        below = 1.0 * (values >= law.mean)
    elif law.distribution == "poisson":
        below = special.pdtr(values, law.mean)
    else:
        below = 1 - (law.mean / (1 + law.mean)) ** (values + 1)
    below[values < law.min] = 0.0
    below[values >= min(most, math.inf if law.max is None else law.max)] = 1.0
    return np.diff(below, prepend=0.0)


def mean_forecast(net: Network, state: State) -> Array:
    """Forecast each product's demand a period over the longest lead time, less its nominal mean."""
    level, persistence = _forecast_tables(net)
    phase = state.season
    return np.asarray(state.mean * (level[phase] + persistence[phase] * state.shock) - net.mean)


@functools.lru_cache(maxsize=4)
def _forecast_tables(net: Network) -> tuple[Array, Array]:
    laws, periods = net.sampler.laws, max(int(net.lead_time.max(initial=0)), 1)
    cv = laws["sd"] / np.where(laws["mean"] > 0, laws["mean"], np.inf)
    level, persistence = np.zeros((2, *net.season.shape))
    for ahead in range(1, periods + 1):
        factors = np.roll(net.season, -ahead, axis=0) / periods
        level += factors
        persistence += factors * cv * net.autocorrelation**ahead
    return level, persistence


def spread_normals(paths: int, periods: int, products: int, seed: int) -> Array:
    """Return standard normals that cover their space more evenly than independent ones, without bias."""
    from scipy import special
    from scipy.stats import qmc

    generator = np.random.default_rng(seed)
    if periods * products > qmc.Sobol.MAXDIM:
        return generator.standard_normal((paths, periods, products))
    points = qmc.Sobol(periods * products, seed=generator).random_base2(math.ceil(math.log2(paths)))[:paths]
    return np.asarray(special.ndtri(points + 2.0**-31).reshape(paths, periods, products))


def futures(net: Network, mean: Array, shock: Array, season: Array, normals: Array) -> Array:
    """Return demands of shape (paths, periods, products) that may follow a state, one a path of `normals`.

    `mean`, `shock` and `season` are those of one `State`, or of one for each path.
    """
    shocks, memory = correlate(net.sampler, normals).copy(), net.autocorrelation
    for period in range(shocks.shape[1]):
        shock = shocks[:, period] = memory * shock + np.sqrt(1 - memory**2) * shocks[:, period]
    nominal = net.sampler.laws["mean"]
    phases = (np.asarray(season)[..., None] + 1 + np.arange(shocks.shape[1])) % len(net.season)
    factors = net.season[phases] * (mean / np.where(nominal > 0, nominal, np.inf))[..., None, :]
    return demand_at(net.sampler, shocks, factors)


def forecast(net: Network, state: State, periods: int) -> Array:
    """Forecast each of the next periods' demand, less its nominal mean.

    Returns:
        An array of shape (lanes, periods, products). The shock's effect is taken as linear.
    """
    distributions = net.sampler.laws
    cv = distributions["sd"] / np.where(distributions["mean"] > 0, distributions["mean"], np.inf)
    ahead = np.arange(1, periods + 1)
    factors = net.season[(state.season[:, None] + ahead) % len(net.season)]
    persistence = cv * net.autocorrelation ** ahead[:, None]
    return np.asarray(state.mean[:, None] * factors * (1 + persistence * state.shock[:, None]) - net.mean)
