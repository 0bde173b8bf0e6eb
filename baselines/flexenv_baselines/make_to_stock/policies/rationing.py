"""The paper's rationing plan, where it is exact: each stock has an exponential plant to itself."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed
from flexenv.make_to_stock.metrics import warmup
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import IDLE, TO_STOCK
from flexenv_baselines.core.policy import Knob, Policy
from flexenv_baselines.core.policy_spec import one_each
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.parameter_types import Levels, tuning_warmup
from flexenv_baselines.make_to_stock.planning.plan_cost import check_holding_costs, shares_of

_MOST_SHARES = 40
_OVERLOADED = 1e100


@dataclass(frozen=True)
class RationingPlan:
    """Shares of demand and levels of stock.

    Attributes:
        shares: For each queue, the part of its class's orders that is sent there.
        reserve: For each queue, the units that are kept from it for dearer classes.
        base_stock: For each stock, where production stops.
        proved: Whether no other static plan is better. A split among plants is only the best found.
    """

    shares: Array
    reserve: Array
    base_stock: Array
    cost: float
    relaxed_cost: float
    proved: bool


def check_rationing(net: Network) -> None:
    instead = "; the policy index rations in any scenario"
    if not net.rations:
        raise NotApplicableError("no product has two customer classes")
    for plant, links in zip(net.plants, net.plant_links, strict=True):
        if len(links) > 1:
            raise NotApplicableError(f"it is exact only if no plant is shared, and {plant!r} is{instead}")
    if len(net.stocks) < len(net.links):
        raise NotApplicableError(f"it is exact only if each stock has one plant; set stock=plant{instead}")
    if (net.phase_count > 1).any():
        raise NotApplicableError(f"it is exact only if service_cv is 1{instead}")
    for name, links, classes in zip(net.products, net.product_links, net.class_count, strict=True):
        if len(links) > 1 and (size := len(links) * classes) > _MOST_SHARES:
            raise NotApplicableError(f"{name!r} has {size} shares to choose, and the limit is {_MOST_SHARES}")
    check_holding_costs(net)


@functools.lru_cache(maxsize=16)
def plan_rationing(net: Network) -> RationingPlan:
    check_rationing(net)
    shares, reserve = np.zeros(len(net.queues)), np.zeros(len(net.queues), np.int64)
    base_stock, cost, relaxed = np.zeros(len(net.stocks), np.int64), 0.0, 0.0
    for links in net.product_links:
        for link, split in zip(links, _best_split(net, links), strict=True):
            queues = net.queue_stock == net.link_stock[link]
            case = _case(net, link, split)
            levels, own = formulas.rationing_levels(*case)
            shares[queues], reserve[queues] = split, [0, *levels[:-1]]
            base_stock[net.link_stock[link]] = levels[-1]
            cost += own + net.unit_cost[link] * sum(case[0])
            relaxed += formulas.relaxed_rationing_cost(*case) + net.unit_cost[link] * sum(case[0])
    proved = len(net.links) == len(net.products)
    return RationingPlan(shares, reserve, base_stock, float(cost), float(relaxed), proved)


def _case(net: Network, link: Any, split: Array) -> tuple[list[float], float, float, list[float]]:
    """The arguments of the formulas for one link, which gets these shares of its product's classes."""
    stock = net.link_stock[link]
    queues = net.queue_stock == stock
    rates, rate = net.class_rate[net.queue_class[queues]] * split, net.rate[net.link_plant[link]]
    return rates.tolist(), rate or 1e-300, net.holding_cost[stock] or 1.0, net.backlog_cost[queues].tolist()


def _best_split(net: Network, links: Array) -> Array:
    """Return the shares of one product, as [link, class], by differential evolution."""
    from scipy import optimize

    classes = net.class_count[net.link_product[links[0]]]
    even = np.repeat(shares_of(net, net.flows)[links, None], classes, axis=1)
    usable = net.rate[net.link_plant[links], None] > 0
    if usable.sum() < 2 or not net.flows[links].any():
        return even

    def split(weights: Array) -> Array:
        kept = weights.reshape(even.shape).clip(0) * usable
        kept = np.where(kept.any(axis=0), kept, even)
        return np.asarray(kept / kept.sum(axis=0))

    def cost(weights: Array) -> float:
        total = 0.0
        for link, shares in zip(links, split(weights), strict=True):
            case = _case(net, link, shares)
            if (load := sum(case[0]) / case[1]) > 1 - 1e-9:
                return _OVERLOADED * load
            total += formulas.rationing_levels(*case)[1] + net.unit_cost[link] * sum(case[0])
        return total

    bounds = [(-0.1, 1.1)] * even.size  # below 0, so that a share of exactly 0 is found
    found = optimize.differential_evolution(
        cost, bounds, x0=even.ravel(), seed=0, tol=1e-6, popsize=8, maxiter=120, polish=False
    )
    return split(found.x)


class Rationing(Policy):
    """Makes up to a base stock, and serves a class only while stock is above the reserve against it."""

    def __init__(
        self, scenario: MakeToStockScenario, base_stock: Levels | None = None, reserve: Levels | None = None
    ) -> None:
        super().__init__(scenario)
        net = network_of(scenario)
        plan = plan_rationing(net)
        self._levels = (
            plan.base_stock if base_stock is None else one_each("base_stock", base_stock, "stock", net.stocks)
        )
        self._reserve = plan.reserve if reserve is None else one_each("reserve", reserve, "queue", net.queues)
        self.parameters = {"base_stock": self._levels.tolist(), "reserve": self._reserve.tolist()}
        self._queues = [np.flatnonzero(net.queue_class == k) for k in range(len(net.classes))]
        self._edges = [plan.shares[queues].cumsum()[:-1] for queues in self._queues]
        self.independent_lanes = not any(map(len, self._edges))  # one generator routes for all lanes
        flows = np.bincount(net.queue_stock, plan.shares * net.class_rate[net.queue_class])
        self.settling_steps = warmup(net, flows[net.link_stock])
        self.tuning_warmup = tuning_warmup(net, flows[net.link_stock])
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._generator = np.random.default_rng(derive_seed(seed, "routing"))

    def knobs(self) -> dict[str, Knob]:
        return {
            "base_stock": Knob(self._levels, np.maximum(self._levels / 8, 1), whole=True),
            "reserve": Knob(self._reserve, self.view.network.queue_rank > 0, whole=True),
        }

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        net, now, lanes = self.view.network, self.view.read(observations), np.arange(len(observations))
        spare = now.stock[:, net.queue_stock] - self._reserve
        due, short = (now.backlog > 0) & (spare >= 0), now.net_stock < self._levels
        make, fill = np.full((2, len(lanes), len(net.plants)), [[[IDLE]], [[TO_STOCK]]])
        for product, plant, stock in zip(net.link_product, net.link_plant, net.link_stock, strict=True):
            make[short[:, stock], plant] = product
            for rank in reversed(range(net.queue_count[stock])):
                fill[due[:, net.first_queue[stock] + rank], plant] = rank
        sent = np.empty((len(lanes), len(net.classes)), np.int64)
        for k, (queues, edges) in enumerate(zip(self._queues, self._edges, strict=True)):
            sent[:, k] = queues[edges.searchsorted(self._generator.random(len(lanes))) if len(edges) else 0]
        route = None if net.central else net.link_plant[net.queue_stock[sent]]
        return self.view.action(make, route, spare[lanes[:, None], sent] > 0, fill), None
