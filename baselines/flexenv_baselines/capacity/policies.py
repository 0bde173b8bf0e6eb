"""Capacity's baselines. Each is a way to choose the investment; they then produce in the best way for it."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv import InputError
from flexenv.capacity.network import Network, network_of
from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.fields import NUMERIC, Amount
from flexenv.core.types import Array, JsonDict, PolicyState
from flexenv_baselines.capacity.economics import critical_ratio, demand_quantiles, read_service
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import Purchase, best_purchase, default_draws, draw_sample
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each

Draws = Annotated[int, Field(ge=1, le=10**7), NUMERIC]
_ServiceLevel = Annotated[float, Field(ge=0, lt=1), NUMERIC]
ServiceLevels = _ServiceLevel | list[_ServiceLevel] | None


class InvestThenProduce(Policy):
    """Buys a given investment, then makes all that it can.

    Without postponement it stops at the newsvendor's output for the true mean, unless the plants run full.
    """

    def __init__(self, scenario: CapacityScenario, purchase: Purchase, parameters: JsonDict) -> None:
        super().__init__(scenario)
        self.investment = purchase.investment
        self.parameters = parameters
        network = self.view.network
        self._makes_all = network.postponed or purchase.runs_full
        self._critical_ratio = critical_ratio(network, 0.0)  # the capacity is paid for by then
        self._action = self.view.action(self.investment[:-1], self.investment[-1])

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, None]:
        if self._makes_all:
            return np.tile(self._action, (len(observations), 1)), None
        network = self.view.network
        true_mean = self.view.read(observations).mean
        factors = np.where(network.mean > 0, true_mean / (network.mean + 1e-200), 1.0)
        targets = demand_quantiles(network, self._critical_ratio, factors)
        return self.view.action(self.investment[:-1], 0.0, targets), None

    def tunables(self) -> Mapping[str, Tunable]:
        network = self.view.network
        limits = {"factor": 2.0, "dedicated": network.top, "flexible": network.top.sum()}
        return {
            name: Tunable(self.parameters[name], limit / 20, high=limit)
            for name, limit in limits.items()
            if name in self.parameters
        }


def mean_demand(scenario: CapacityScenario, factor: Amount = 1.0) -> Policy:
    """Buy each product's forecast mean demand, times `factor`."""
    network = network_of(scenario)
    investment = _one_kind(network, factor * network.clip(network.mean))
    return InvestThenProduce(scenario, Purchase(investment), {"factor": factor})


def newsvendor(scenario: CapacityScenario, seed: int = 0) -> Policy:
    """Size each product alone, at the quantile of its demand that equations 2 and 4 give. It ignores pooling.

    Args:
        scenario: The system.
        seed: For the sample that the quantiles come from under forecast error.
    """
    network = network_of(scenario)
    capacity_cost = network.dedicated_cost if network.has_dedicated else network.flexible_cost
    ratios = critical_ratio(network, capacity_cost / scenario.periods)
    if scenario.forecast_error:
        demand = np.sort(draw_sample(network, default_draws(network), seed).demand, axis=0)
        ranks = np.ceil(ratios * len(demand)).astype(int).clip(1, len(demand))
        capacities = demand[ranks - 1, np.arange(len(ranks))] * (ratios > 0)
    else:
        capacities = demand_quantiles(network, ratios)
    return InvestThenProduce(scenario, Purchase(_one_kind(network, capacities)), {})


def fixed(
    scenario: CapacityScenario, dedicated: Amount | list[Amount] | None = None, flexible: Amount | None = None
) -> Policy:
    """Buy the capacities that are given, and otherwise as `mean-demand` does.

    Args:
        scenario: The system.
        dedicated: K_i in units a period: one number, or one for each product.
        flexible: K in units a period.
    """
    network = network_of(scenario)
    investment = _one_kind(network, network.clip(network.mean))
    if dedicated is not None:
        investment[:-1] = one_each("dedicated", dedicated, "product", network.products)
    if flexible is not None:
        investment[-1] = flexible
    limits = np.append(network.top, network.top.sum())
    excessive = np.flatnonzero(investment > limits)
    if len(excessive):
        kind = "dedicated" if excessive[0] < len(network.products) else "flexible"
        raise InputError(f"{kind}: must be {limits[excessive[0]]:g} or less, the most that an action can buy")
    parameters: JsonDict = {}
    if network.has_dedicated:
        parameters["dedicated"] = investment[:-1].tolist()
    if network.has_flexible:
        parameters["flexible"] = investment[-1].item()
    return InvestThenProduce(scenario, Purchase(investment), parameters)


def saa(
    scenario: CapacityScenario,
    service_level: ServiceLevels = None,
    per_product: bool = False,
    draws: Draws | None = None,
    seed: int = 0,
) -> Policy:
    """Buy the optimum of the sample-average LP (sections 3.2 and 4.2).

    Args:
        scenario: The system.
        service_level: The least probability of meeting demand in full (section 5), on average over products.
        per_product: Ask that of each product.
        draws: The size of the sample.
        seed: For the sample.
    """
    network = network_of(scenario)
    service = read_service(network, service_level, per_product)
    draws = draws or default_draws(network)
    purchase = best_purchase(network, draw_sample(network, draws, seed), service)
    return InvestThenProduce(
        scenario, purchase, {**_service_parameters(service_level, per_product), "draws": draws}
    )


def optimal(
    scenario: CapacityScenario, service_level: ServiceLevels = None, per_product: bool = False
) -> Policy:
    """Buy the optimum of the closed forms (section 3.1). The parameters are those of `saa`."""
    network = network_of(scenario)
    service = read_service(network, service_level, per_product)
    purchase = Purchase(NormalModel(network).best(service), runs_full=True)
    return InvestThenProduce(scenario, purchase, _service_parameters(service_level, per_product))


def _service_parameters(service_level: ServiceLevels, per_product: bool) -> JsonDict:
    return {} if service_level is None else {"service_level": service_level, "per_product": per_product}


def _one_kind(network: Network, capacities: Array) -> Array:
    """Give each product its capacity: dedicated if the strategy has that, and else in one flexible plant."""
    if network.has_dedicated:
        return np.append(capacities, 0.0)
    return np.append(np.zeros_like(capacities), capacities.sum())
