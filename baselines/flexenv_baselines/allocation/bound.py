"""A quick lower bound on the long-run cost of every policy, by two relaxations.

*Hindsight* knows all demand, so it holds no stock and lacks none. The *window* keeps what hindsight loses:
stock must be ordered before the demand that it serves is known. Take any k periods in a row, with k at most
the shortest lead time. All that can be used in them is on hand or on order when they start, and what is not
used is held at their end. So no policy costs less than the best choice of those amounts, made before the k
demands are seen, when each period's lost margin counts 1/k and the last period's holding counts in full.
With a lead time of 1 and lost sales that is the optimum itself.

The window is a two-stage stochastic LP. Its optimum on a sample is on average below the true one, so the
mean over independent samples, less a margin for its own error, is a valid bound.

Outages and late deliveries are left out. Without them a policy could imitate them, so that can only lower
the cost.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv_baselines.allocation.demand_samples import even_normals, futures, next_regimes, watch_demand
from flexenv_baselines.allocation.lp.period_plan import route_gains
from flexenv_baselines.allocation.lp.scenario_tree import TreeProgram, fan
from flexenv_baselines.allocation.policies.myopic import Myopic

CONFIDENCE = 0.9995  # of each bound
_SAMPLES = 8  # of independent demand; demand with a state takes four times as many
_ROUTE_PERIODS = 2**14  # in all the window's programs together, by default
_MIN_PATHS = 32
_MAX_DEFAULT_PATHS = 512
_MAX_SETTLING = 4000  # periods


class Bound(NamedTuple):
    value: float
    hindsight: float
    window: int  # its length, or 0 if hindsight is the better bound


def lower_bound(scenario: AllocationScenario, seed: int, paths: int | None = None) -> Bound:
    """Return the better of the two bounds. More `paths` in each of the window's samples tighten it."""
    net = network_of(scenario)
    hindsight_costs = _hindsight_with_backlog(net, seed) if net.waiting_share else _hindsight(net, seed)
    hindsight = max(lower_confidence_limit(hindsight_costs), 0.0)
    length = _longest_window(net, is_affordable=paths is not None)
    if length == 0:
        return Bound(hindsight, hindsight, 0)
    if paths is None:
        affordable = _ROUTE_PERIODS / (_sample_count(net) * _route_count(net) * length)
        paths = 2 ** round(math.log2(np.clip(affordable, _MIN_PATHS, _MAX_DEFAULT_PATHS)))

    # Chosen on other samples than it is measured on, or the choice would bias the bound upwards.
    trial_seed = derive_seed(seed, "trial")
    trial_paths = min(paths, 128)
    length = max({1, length}, key=lambda periods: _window(net, periods, trial_paths, 1, trial_seed).mean())
    costs = _window(net, length, paths, _sample_count(net), seed)
    window = (
        lower_confidence_limit(costs) if net.waiting_share else lower_confidence_limit(costs, hindsight_costs)
    )
    if window <= hindsight:
        return Bound(hindsight, hindsight, 0)
    return Bound(window, hindsight, length)


def lower_confidence_limit(*samples: Array) -> float:
    """Return a limit that the sum of the means of independent samples exceeds with `CONFIDENCE`."""
    from scipy import special

    standard_error = math.sqrt(sum(sample.var(ddof=1) / len(sample) for sample in samples))
    quantile = special.stdtrit(min(map(len, samples)) - 1, CONFIDENCE)
    return float(sum(sample.mean() for sample in samples) - quantile * standard_error)


def _sample_count(net: Network) -> int:
    return 4 * _SAMPLES if net.predictable or net.replayed.any() else _SAMPLES


def _route_count(net: Network) -> int:
    return len(net.links) * len(net.share)


def _longest_window(net: Network, is_affordable: bool) -> int:
    """Return the shortest lead time, or less if that would be slow. 0 means that no window helps."""
    stocked = net.lead_time > 0
    if not (stocked & (net.holding_cost > 0)).any():
        return 0
    shortest = int(net.lead_time[stocked].min())
    quick = 8 * _ROUTE_PERIODS // (_sample_count(net) * _route_count(net) * _MIN_PATHS)
    return shortest if is_affordable else min(shortest, quick)


def _ample_costs(net: Network, demand: Array) -> Array:
    """The least cost of each row of product demands, with ample stock and lost sales."""
    no_stock = np.empty((len(demand), 0))
    shipments = Myopic(net, stocked=False).shipments(demand[:, :, None] * net.share, no_stock)
    return np.asarray(demand @ net.margin - shipments.reshape(len(demand), -1) @ route_gains(net).ravel())


def _draw(net: Network, starts: int, paths: int, periods: int, seed: int) -> Array:
    """Return demands of shape (starts, paths, periods, products): futures that follow random moments.

    A history's future and the present regime are given away, and regions get their mean shares. Each can only
    lower the cost.
    """
    products = len(net.products)
    states = watch_demand(net.scenario, starts, derive_seed(seed, "moments"))
    # Shocks of unequal memory start away from their long-run correlation.
    settling = math.ceil(8 / (1 - np.abs(net.autocorrelation).max())) if np.ptp(net.autocorrelation) else 0
    now = next(itertools.islice(states, min(settling, _MAX_SETTLING), None))
    if paths == 1:
        normals = even_normals(starts, periods, products, seed)
    else:
        seeds = [derive_seed(seed, f"future {start}") for start in range(starts)]
        normals = np.vstack([even_normals(paths, periods, products, each) for each in seeds])
    mean, shock, season = (np.repeat(values, paths, axis=0) for values in (now.mean, now.shock, now.season))
    factors = _regime_factors(net, starts, paths, periods, seed) if net.scenario.regimes else 1.0
    demand = futures(net, mean, shock, season, normals, factors).reshape(starts, paths, periods, products)
    if net.replayed.any():
        replay = np.stack([next(states).demand for _ in range(periods)], axis=1)
        demand = np.where(net.replayed, replay[:, None], demand)
    return demand


def _regime_factors(net: Network, starts: int, paths: int, periods: int, seed: int) -> Array:
    """Return factors of shape (starts times paths, periods, products). A start's paths leave one regime."""
    generator = np.random.default_rng(derive_seed(seed, "regimes"))
    stationary = net.regimes.stationary
    regimes = np.repeat(generator.choice(len(stationary), starts, p=stationary), paths)
    factors = []
    for _ in range(periods):
        regimes = next_regimes(net, regimes, generator)
        factors.append(net.regimes.factors[regimes])
    return np.stack(factors, axis=1)


def _hindsight(net: Network, seed: int) -> Array:
    """Each sample's mean cost of a period with ample stock."""
    draws = 2 ** int(np.clip(17 - math.log2(_route_count(net)), 6, 14))
    costs = []
    for sample in range(_sample_count(net)):
        demand = _draw(net, draws, 1, 1, derive_seed(seed, f"hindsight {sample}"))[:, 0, 0]
        costs.append(_ample_costs(net, demand).mean())
    return np.array(costs)


def _hindsight_with_backlog(net: Network, seed: int) -> Array:
    """Long paths with ample stock. They start without a backlog, which can only lower their cost."""
    samples = 4 * _SAMPLES
    periods = int(np.clip(4 * _ROUTE_PERIODS // (samples * _route_count(net)), 4, 500))
    weight = np.full(periods, 1 / periods)
    program = TreeProgram(net, fan(1, periods), weight, weight, stocked=np.zeros(len(net.stocks), bool))
    states = watch_demand(net.scenario, samples, derive_seed(seed, "hindsight"))
    paths = np.stack([next(states).due_by_region for _ in range(periods)], axis=1)
    return np.array([program.solve(path, np.empty((periods, 0))).cost for path in paths])


def _window(net: Network, length: int, paths: int, samples: int, seed: int) -> Array:
    """Each sample's optimum or, with lost sales, its excess over hindsight, which varies less."""
    tree = fan(paths, length)
    nodes = len(tree.period)
    stocked = net.lead_time > 0
    flow_weight = np.full(nodes, 1 / nodes)
    level_weight = (tree.period == length - 1) / paths
    program = TreeProgram(net, tree, flow_weight, level_weight, stocked, interior=True)
    deliveries = np.zeros((length, stocked.sum()))
    deliveries[0] = np.nan  # all that the window can use is chosen at its start
    costs = []
    for demand in _draw(net, samples, paths, length, seed).reshape(samples, nodes, -1):
        cost = program.solve(demand[:, :, None] * net.share, deliveries, opening_backlog=True).cost
        costs.append(cost if net.waiting_share else cost - _ample_costs(net, demand).mean())
    return np.array(costs)
