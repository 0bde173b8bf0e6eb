"""A lower bound on the long-run cost of every policy, by two relaxations.

*Hindsight* knows all demand, so it holds no stock and lacks none. The *window* keeps what hindsight loses:
stock must be ordered before the demand that it serves is known. Take any k periods in a row, with k at most
the shortest lead time. All that can be used in them is on hand or on order when they start, and what is not
used is held at their end. So no policy costs less than the best choice of those amounts, made before the k
demands are seen, when each period's lost margin counts 1/k and the last period's holding counts in full.
With a lead time of 1 and lost sales that is the optimum itself.

The window is a two-stage stochastic LP. Its optimum on a sample is on average below the true one, so the
mean over independent samples, less a margin for its own error, is a valid bound.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed
from flexenv_baselines.allocation.demand_samples import futures, spread_normals, watch_demand
from flexenv_baselines.allocation.lp.period_plan import route_costs, shortage_costs
from flexenv_baselines.allocation.lp.scenario_tree import TreeProgram, fan
from flexenv_baselines.allocation.policies.myopic import Myopic

CONFIDENCE = 0.9995  # of each of the two bounds
_SAMPLES = 8
_ROUTE_PERIODS = 2**14  # in all the window's programs together, by default
_FEWEST_PATHS = 32
_LONGEST_SETTLING = 4000  # periods, as in evaluation


class Bound(NamedTuple):
    value: float
    hindsight: float
    window: int  # its length, or 0 if hindsight is the better bound


def lower_bound(scenario: AllocationScenario, seed: int, paths: int | None = None) -> Bound:
    """Return the better of the two bounds. More `paths` in each of the window's samples tighten it."""
    net = network_of(scenario)
    hindsight = _hindsight_with_backlog(net, seed) if net.waiting_share else _hindsight(net, seed)
    plain = max(lower_confidence_limit(hindsight), 0.0)
    stocked = net.lead_time > 0
    if not (stocked & (net.holding_cost > 0)).any():
        return Bound(plain, plain, 0)
    samples = 4 * _SAMPLES if net.predictable or net.replayed.any() else _SAMPLES
    routes = len(net.links) * len(net.share)
    affordable = 8 * _ROUTE_PERIODS // (samples * routes * _FEWEST_PATHS)
    length = int(net.lead_time[stocked].min() if paths else min(net.lead_time[stocked].min(), affordable))
    if length == 0:
        return Bound(plain, plain, 0)
    if paths is None:
        paths = 2 ** round(
            math.log2(np.clip(_ROUTE_PERIODS / (samples * routes * length), _FEWEST_PATHS, 512))
        )
    # Chosen on other samples than it is measured on, or the choice would bias the bound upwards.
    trial = derive_seed(seed, "trial")
    length = max({1, length}, key=lambda k: _window(net, k, min(paths, 128), 1, trial).mean())
    excess = _window(net, length, paths, samples, seed)
    value = lower_confidence_limit(excess) if net.waiting_share else lower_confidence_limit(excess, hindsight)
    return Bound(max(value, plain), plain, length if value > plain else 0)


def lower_confidence_limit(*terms: Array) -> float:
    """A lower confidence limit for the sum of the means of independent samples."""
    from scipy import special

    error = math.sqrt(sum(term.var(ddof=1) / len(term) for term in terms))
    factor = special.stdtrit(min(map(len, terms)) - 1, CONFIDENCE)
    return float(sum(term.mean() for term in terms) - factor * error)


def _ample_costs(net: Network, demand: Array) -> Array:
    """The least cost of each row of product demands, with ample stock and lost sales."""
    shipments = Myopic(net, stocked=False).shipments(
        demand[:, :, None] * net.share, np.empty((len(demand), 0))
    )
    gains = shortage_costs(net)[net.link_product, None] - route_costs(net)
    return np.asarray(demand @ net.margin - shipments.reshape(len(demand), -1) @ gains.ravel())


def _draw(net: Network, starts: int, paths: int, periods: int, seed: int) -> Array:
    """Return demands of shape (starts, paths, periods, products): futures that follow random moments.

    A history's future is given away, and regions get their mean shares. Both can only lower the cost.
    """
    states = watch_demand(net.scenario, starts, derive_seed(seed, "moments"))
    settled = math.ceil(8 / (1 - np.abs(net.autocorrelation).max())) if np.ptp(net.autocorrelation) else 0
    now = next(itertools.islice(states, min(settled, _LONGEST_SETTLING), None))
    if paths == 1:
        normals = spread_normals(starts, periods, len(net.products), seed)
    else:
        seeds = [derive_seed(seed, f"future {start}") for start in range(starts)]
        normals = np.vstack([spread_normals(paths, periods, len(net.products), each) for each in seeds])
    mean, shock, season = (np.repeat(values, paths, axis=0) for values in (now.mean, now.shock, now.season))
    demand = futures(net, mean, shock, season, normals).reshape(starts, paths, periods, -1)
    if net.replayed.any():
        replay = np.stack([next(states).demand for _ in range(periods)], axis=1)
        demand = np.where(net.replayed, replay[:, None], demand)
    return demand


def _hindsight(net: Network, seed: int) -> Array:
    count = 2 ** int(np.clip(17 - math.log2(len(net.links) * len(net.share)), 6, 14))
    samples = 4 * _SAMPLES if net.predictable or net.replayed.any() else _SAMPLES
    draws = (_draw(net, count, 1, 1, derive_seed(seed, f"hindsight {k}"))[:, 0, 0] for k in range(samples))
    return np.array([_ample_costs(net, demand).mean() for demand in draws])


def _hindsight_with_backlog(net: Network, seed: int) -> Array:
    """Long paths with ample stock. They start without a backlog, which can only lower their cost."""
    samples = 4 * _SAMPLES
    periods = int(np.clip(4 * _ROUTE_PERIODS // (samples * len(net.links) * len(net.share)), 4, 500))
    weight = np.full(periods, 1 / periods)
    program = TreeProgram(net, *fan(1, periods), weight, weight, np.zeros(len(net.stocks), bool))
    states = watch_demand(net.scenario, samples, derive_seed(seed, "hindsight"))
    paths = np.stack([next(states).due_by_region for _ in range(periods)], axis=1)
    return np.array([program.solve(path, np.empty((periods, 0))).cost for path in paths])


def _window(net: Network, length: int, paths: int, samples: int, seed: int) -> Array:
    """Each sample's optimum or, with lost sales, its excess over hindsight, which varies less."""
    parent, period = fan(paths, length)
    stocked = net.lead_time > 0
    flow_weight, level_weight = np.full(len(period), 1 / len(period)), (period == length - 1) / paths
    program = TreeProgram(net, parent, period, flow_weight, level_weight, stocked, interior=True)
    deliveries = np.zeros((length, stocked.sum()))
    deliveries[0] = np.nan
    costs = []
    for demand in _draw(net, samples, paths, length, seed).reshape(samples, len(period), -1):
        cost = program.solve(demand[:, :, None] * net.share, deliveries, opening_backlog=True).cost
        costs.append(cost if net.waiting_share else cost - _ample_costs(net, demand).mean())
    return np.array(costs)
