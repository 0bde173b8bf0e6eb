"""Ordering rules. Each is "order up to a level, but no more than a cap", with its own defaults."""

import functools
from typing import Any, Literal, NamedTuple

import numpy as np

from flexenv import InputError
from flexenv.allocation.network import Network, network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.view import State
from flexenv.core.jit import Array
from flexenv_baselines.allocation import formulas
from flexenv_baselines.allocation.demand_samples import demand_paths, mean_forecast
from flexenv_baselines.allocation.lp.period_plan import route_costs, shortage_costs
from flexenv_baselines.allocation.policies.allocators import allocator
from flexenv_baselines.core.policy import Knob
from flexenv_baselines.core.policy_spec import one_each

OrderName = Literal["paper", "newsymp", "base-stock", "capped", "constant"]

_PARAMETERS = {
    "paper": ("z", "level"),
    "newsymp": ("z", "level"),
    "base-stock": ("level", "response"),
    "capped": ("level", "cap", "response"),
    "constant": ("rate", "response"),
}


class Ordering:
    """Turns a state and this period's production into order-up-to levels.

    Args:
        allocation: The rule whose use of stock the defaults are derived from.
        given: Those of `z`, `level`, `cap`, `rate` and `response` that the user set.
    """

    def __init__(
        self, scenario: AllocationScenario, allocation: str, order: str, given: dict[str, Any]
    ) -> None:
        net = self._net = network_of(scenario)
        for key in sorted(given.keys() - _PARAMETERS[order]):
            raise InputError(
                f"{key}: has no effect with order={order}, which takes {', '.join(_PARAMETERS[order])}"
            )
        if {"z", "level"} <= given.keys():
            raise InputError("z: has no effect when level is given")
        if "response" in given and not net.predictable:
            raise InputError("response: has no effect, since nothing observed predicts demand")
        self._allocation = allocation
        self._z_is_given = "z" in given
        self.values = {key: _per_stock(net, key, value) for key, value in given.items() if key != "z"}
        self.parameters: dict[str, Any] = {}
        self._slopes: Array | None = None
        if order in ("paper", "newsymp"):
            self._use_paper_levels(scenario, allocation, order, given.get("z", formulas.PAPER_Z))
        elif net.predictable or {*_PARAMETERS[order]} - {"response", *given}:
            self._use_newsvendor_defaults(scenario, allocation, order)
        self.parameters = self.parameters or {key: values.tolist() for key, values in self.values.items()}

    @property
    def _moments(self) -> formulas.Moments:
        """Slow to compute, and not needed to act on values that are all given."""
        return formulas.production_moments(self._net.scenario, self._allocation)

    @functools.cached_property
    def _link_share(self) -> Array:
        """The share of its product that each link builds."""
        net = self._net
        possible = allocator(net.scenario, self._allocation).limit > 0
        built = self._moments.mean + 1e-12 * (1 + 1e3 * net.home) * possible
        return np.asarray(built / np.maximum(net.sales(built), 1e-300)[net.link_product])

    def _use_paper_levels(self, scenario: AllocationScenario, allocation: str, order: str, z: float) -> None:
        if "level" not in self.values:
            formula = formulas.newsymp_levels if order == "newsymp" else formulas.order_up_to_levels
            self.values["level"] = np.minimum(formula(scenario, allocation, z), self._net.max_level)
            self.parameters = {"z": z}

    def _use_newsvendor_defaults(self, scenario: AllocationScenario, allocation: str, order: str) -> None:
        net, mean, sd = self._net, self._moments.usage_mean, self._moments.usage_sd
        fit = _newsvendor(scenario, allocation)
        defaults = {
            "level": np.clip(fit.level, 0, net.max_level),
            "cap": mean + sd,
            # The shortfall that balances lost sales against the stock of a random walk in heavy traffic.
            "rate": np.maximum(mean - sd * np.sqrt((1 - fit.ratio) / np.maximum(2 * fit.ratio, 1e-9)), 0),
        }
        if net.predictable:
            defaults["response"], self._slopes = np.ones(len(net.stocks)), fit.slopes
        chosen = defaults | self.values
        self.values = {key: chosen[key] for key in _PARAMETERS[order] if key in chosen}

    def __call__(self, state: State, production: Array) -> Array:
        net, values = self._net, self.values
        level, cap = values.get("level", np.inf), values.get("cap", values.get("rate"))
        if self._slopes is not None:
            shift = values["response"] * (mean_forecast(net, state) @ self._slopes)
            level, cap = level + net.lead_time * shift, None if cap is None else np.maximum(cap + shift, 0)
        if net.waiting_share:  # levels are net of what waiting customers will take
            waiting = net.waiting_share * (state.due - net.sales(production))
            level = level + net.usage(waiting[:, net.link_product] * self._link_share)
        if cap is not None:
            level = np.minimum(level, state.position - net.usage(production) + cap)
        return np.asarray(level)

    def knobs(self) -> dict[str, Knob]:
        net, sd = self._net, self._moments.usage_sd
        stocked = (net.lead_time > 0) & (self._moments.usage_mean > 0)
        if self._z_is_given or not stocked.any():
            return {}
        whole = (
            all(law.is_discrete for law in net.laws)
            and not net.predictable
            and (net.need_amount % 1 == 0).all()
        )
        scale = stocked * np.maximum(sd, 0.02 * net.typical_usage)
        steps = {"level": 0.4 * np.sqrt(net.lead_time) * scale, "cap": 0.4 * scale, "rate": 0.1 * scale}
        steps["response"] = 0.25 * stocked
        return {
            key: Knob(
                values,
                steps[key],
                0.0,
                net.max_level if key == "level" else np.inf,
                bool(whole and key == "level"),
            )
            for key, values in self.values.items()
        }


class _Newsvendor(NamedTuple):
    ratio: Array  # for each stock
    level: Array
    slopes: Array  # of each stock's usage a period on each product's mean_forecast


@functools.lru_cache(maxsize=16)
def _newsvendor(scenario: AllocationScenario, allocation: str) -> _Newsvendor:
    """Each stock's critical fractile of its usage over the lead time, less what the mean_forecast explains."""
    net, (outlooks, demands) = network_of(scenario), demand_paths(scenario)
    ample = np.full((len(outlooks), len(net.stocks)), np.inf)
    totals, built = np.zeros(ample.shape), np.zeros(len(net.links))
    for period, demand in enumerate(demands):
        production = allocator(scenario, allocation)(demand, ample)
        totals += net.usage(production) * (period < net.lead_time)
        built += production.mean(axis=0)
    slopes = np.zeros((len(net.products), len(net.stocks)))
    if net.predictable:
        centred = outlooks - outlooks.mean(axis=0), totals - totals.mean(axis=0)
        slopes = np.linalg.lstsq(*centred, rcond=1e-4)[0]
        totals -= outlooks @ slopes
    gain = np.maximum(shortage_costs(net)[net.link_product] - route_costs(net) @ net.share, 0)
    shortage = sum_by((gain * built)[net.need_link], net.need_stock, len(net.stocks))
    shortage /= np.maximum(net.usage(built), 1e-300)
    ratio = shortage / np.maximum(shortage + net.holding_cost, 1e-300)
    rank = np.ceil(ratio * len(totals)).astype(int).clip(1, len(totals)) - 1
    level = np.sort(totals, axis=0)[rank, np.arange(len(net.stocks))] * (ratio > 0)
    return _Newsvendor(ratio, level.round(4), slopes / np.maximum(net.lead_time, 1))


def _per_stock(net: Network, key: str, value: Any) -> Array:
    values = one_each(key, value, "stock", net.stocks).astype(float)
    for s in np.flatnonzero((values > net.max_level) & (net.lead_time > 0)) if key == "level" else ():
        raise InputError(
            f"level: {values[s]:g} is above {net.max_level[s]:g}, the most that an action can ask for "
            f"{net.stocks[s]}; raise the scenario's max_level to allow it"
        )
    return values
