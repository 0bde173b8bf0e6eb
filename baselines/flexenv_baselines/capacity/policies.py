"""Capacity's baselines. Each is a way to choose the investment; they then produce in the best way for it."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from flexenv import InputError
from flexenv.capacity.network import Network, network_of
from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.fields import NUMERIC, Amount
from flexenv.core.jit import Array
from flexenv_baselines.capacity.economics import Service, critical_ratio, quantiles
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import choose, default_draws, draw_sample
from flexenv_baselines.core.policy import Knob, Policy
from flexenv_baselines.core.policy_spec import one_each

Draws = Annotated[int, Field(ge=1, le=10**7), NUMERIC]
_Level = Annotated[float, Field(ge=0, lt=1), NUMERIC]
Levels = _Level | list[_Level] | None


class Invest(Policy):
    """Buys a given investment, then makes all that it can.

    Without postponement it stops at the newsvendor's output for the true mean, unless it `runs_full`.
    """

    def __init__(
        self, scenario: CapacityScenario, investment: Array, runs_full: bool, **parameters: Any
    ) -> None:
        super().__init__(scenario)
        self.investment, self.parameters = investment, parameters
        net = self.view.network
        self._chances = None if net.postponed or runs_full else critical_ratio(net, 0.0)
        self._action = self.view.action(investment[:-1], investment[-1])

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        if self._chances is None:
            return np.tile(self._action, (len(observations), 1)), None
        net = self.view.network
        factors = np.where(net.mean > 0, self.view.read(observations).mean / (net.mean + 1e-200), 1.0)
        return self.view.action(self.investment[:-1], 0.0, quantiles(net, self._chances, factors)), None

    def knobs(self) -> Mapping[str, Knob]:
        net, given = self.view.network, self.parameters
        tops = {"factor": 2.0, "dedicated": net.top, "flexible": net.top.sum()}
        return {name: Knob(given[name], top / 20, high=top) for name, top in tops.items() if name in given}


def mean_demand(scenario: CapacityScenario, factor: Amount = 1.0) -> Policy:
    return Invest(
        scenario, _buy(network_of(scenario), factor * _mean(network_of(scenario))), False, factor=factor
    )


def newsvendor(scenario: CapacityScenario, seed: int = 0) -> Policy:
    net = network_of(scenario)
    cost = net.dedicated_cost if net.has_dedicated else net.flexible_cost
    chances = critical_ratio(net, cost / scenario.periods)
    sizes = quantiles(net, chances)
    if scenario.forecast_error:
        demand = np.sort(draw_sample(net, default_draws(net), seed).demand, axis=0)
        ranks = np.ceil(chances * len(demand)).astype(int).clip(1, len(demand))
        sizes = demand[ranks - 1, np.arange(len(ranks))] * (chances > 0)
    return Invest(scenario, _buy(net, sizes), False)


def fixed(
    scenario: CapacityScenario, dedicated: Amount | list[Amount] | None = None, flexible: Amount | None = None
) -> Policy:
    net = network_of(scenario)
    investment = _buy(net, _mean(net))
    if dedicated is not None:
        investment[:-1] = one_each("dedicated", dedicated, "product", net.products)
    if flexible is not None:
        investment[-1] = flexible
    if (over := investment > np.append(net.top, net.top.sum())).any():
        kind, most = ("flexible", net.top.sum()) if over[-1] else ("dedicated", net.top[over.argmax()])
        raise InputError(f"{kind}: must be {most:g} or less, the most that an action can buy")
    given = {"dedicated": investment[:-1].tolist()} if net.has_dedicated else {}
    given |= {"flexible": investment[-1].item()} if net.has_flexible else {}
    return Invest(scenario, investment, False, **given)


def saa(
    scenario: CapacityScenario,
    service_level: Levels = None,
    per_product: bool = False,
    draws: Draws | None = None,
    seed: int = 0,
) -> Policy:
    net = network_of(scenario)
    service, draws = read_service(net, service_level, per_product), draws or default_draws(net)
    investment, runs_full = choose(net, draw_sample(net, draws, seed), service)
    settings = {"service_level": service_level, "per_product": per_product} if service else {}
    return Invest(scenario, investment, runs_full, **settings, draws=draws)


def optimal(scenario: CapacityScenario, service_level: Levels = None, per_product: bool = False) -> Policy:
    net = network_of(scenario)
    service = read_service(net, service_level, per_product)
    settings = {"service_level": service_level, "per_product": per_product} if service else {}
    return Invest(scenario, NormalModel(net).best(service), True, **settings)


def read_service(net: Network, level: Levels, per_product: bool) -> Service | None:
    """A list of levels is always per product."""
    if level is None:
        if per_product:
            raise InputError("per_product: needs a service_level")
        return None
    if per_product or isinstance(level, list):
        return Service(one_each("service_level", level, "product", net.products), True)
    return Service(np.array(level), False)


def _mean(net: Network) -> Array:
    return np.asarray(np.clip(net.mean, net.sampler.laws["min"], net.sampler.laws["max"]))


def _buy(net: Network, sizes: Array) -> Array:
    """Give each product its size: as dedicated capacity if there is any, and else in one flexible plant."""
    return np.append(sizes, 0.0) if net.has_dedicated else np.append(0 * sizes, sizes.sum())
