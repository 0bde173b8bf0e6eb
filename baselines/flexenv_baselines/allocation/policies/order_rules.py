"""Order rules. Each turns the state and this period's production into an order-up-to level for each stock.

L is a stock's lead time in periods, and m and s are the mean and standard deviation of its use a period when
it is ample. Levels, caps and rates are in the stock's units.
"""

from typing import ClassVar, Literal

import numpy as np

from flexenv import InputError
from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.types import Array, JsonDict
from flexenv_baselines.allocation import formulas
from flexenv_baselines.allocation.demand_samples import mean_forecast
from flexenv_baselines.allocation.outages import availability_forecast
from flexenv_baselines.allocation.policies.usage import Usage
from flexenv_baselines.core.policy import Tunable
from flexenv_baselines.core.policy_spec import one_each

OrderName = Literal["paper", "newsymp", "base-stock", "capped", "constant"]

_NEGLIGIBLE_PROBABILITY = 2e-5  # that `max_level` cuts a constant order


class OrderRule:
    """Orders up to a level, but no more than a cap. Subclasses say which of the two they have.

    Where something predicts demand, or plants fail, the level moves by L times the forecast's effect on a
    period's use, and the cap by that effect, each times `response`. With a backlog, the level is net of what
    is owed.

    Args:
        usage: What the defaults are derived from.
        given: The parameters that the user set.

    Attributes:
        values: Each parameter's value for each stock.
        parameters: Plain values that make the same rule again.
    """

    name: ClassVar[str]
    takes: ClassVar[tuple[str, ...]]

    def __init__(self, usage: Usage, given: JsonDict) -> None:
        net = usage.net
        self._net = net
        self._usage = usage
        self._has_forecast = net.predictable or net.plants_fail
        self._check(given)
        self.values: dict[str, Array] = {}
        for key in self.takes:
            if key == "z" or (key == "response" and not self._has_forecast):
                continue
            self.values[key] = _per_stock(net, key, given[key]) if key in given else self._default(key)
        self.parameters: JsonDict = {key: values.tolist() for key, values in self.values.items()}

    def _check(self, given: JsonDict) -> None:
        idle = sorted(given.keys() - self.takes)
        if idle:
            raise InputError(
                f"{idle[0]}: has no effect with order={self.name}, which takes {', '.join(self.takes)}"
            )
        if "z" in given and "level" in given:
            raise InputError("z: has no effect when level is given")
        if "response" in given and not self._has_forecast:
            raise InputError("response: has no effect, since nothing observed predicts demand")

    def _default(self, key: str) -> Array:
        """Return the default of one of the parameters that the rule takes."""
        return np.ones(len(self._net.stocks))  # `response`: as strongly as the regression suggests

    def __call__(self, state: State, production: Array) -> Array:
        net = self._net
        level = self.values.get("level", np.inf)
        cap = self.values.get("cap", self.values.get("rate"))
        if "response" in self.values:
            shift = self.values["response"] * self._extra_use(state)
            level = level + net.lead_time * shift
            if cap is not None:
                cap = np.maximum(cap + shift, 0)
        if net.waiting_share:
            waiting = net.waiting_share * (state.due - net.sales(production))
            level = level + net.usage(waiting[:, net.link_product] * self._usage.link_share)
        if cap is not None:
            level = np.minimum(level, state.position - net.usage(production) + cap)
        return np.asarray(level)

    def _extra_use(self, state: State) -> Array | float:
        """Return each stock's forecast use a period over the longest lead time, less its mean."""
        net = self._net
        extra: Array | float = mean_forecast(net, state) @ self._usage.slopes if net.predictable else 0.0
        if net.plants_fail:
            availability = availability_forecast(net, state, max(int(net.lead_time.max(initial=0)), 1))
            extra = extra + availability.mean(axis=1) @ self._usage.outage_slopes
        return extra

    def tunables(self) -> dict[str, Tunable]:
        """Return the rule's values for the stocks that are used and have a lead time."""
        net = self._net
        in_use = (net.lead_time > 0) & (self._usage.mean > 0)
        if not in_use.any():
            return {}
        scale = in_use * np.maximum(self._usage.sd, 0.02 * net.typical_usage)
        steps = {"cap": 0.4 * scale, "rate": 0.1 * scale, "response": 0.25 * in_use}
        tunables = {}
        for key, values in self.values.items():
            if key == "level":
                whole = net.in_whole_units and not self._has_forecast
                tunables[key] = Tunable(
                    values, 0.4 * np.sqrt(net.lead_time) * scale, 0.0, net.max_level, whole
                )
            elif key == "cap" and not (self._has_forecast or net.waiting_share or net.deliveries_slip):
                # A cap above a period's greatest use never binds, so no slope would lead back from there.
                tunables[key] = Tunable(values, steps[key], high=net.max_usage(net.max_production))
            else:
                tunables[key] = Tunable(values, steps[key])
        return tunables

    def caveats(self) -> list[str]:
        """Return a sentence if the scenario's `max_level` keeps the rule from being what its name says."""
        return []


class PaperLevels(OrderRule):
    """The paper's base stock: order up to S = min(L m + z √L s, L C), with C the most that a period can use.

    `z` is the safety factor, 1.64 in the paper. `level` replaces the formula.
    """

    name = "paper"
    takes = ("z", "level")

    def __init__(self, usage: Usage, given: JsonDict) -> None:
        self._z = given.get("z", formulas.PAPER_Z)
        self._given = set(given)
        super().__init__(usage, given)
        if "level" not in given:
            self.parameters = {"z": self._z}

    def _formula(self) -> Array:
        return formulas.order_up_to_levels(self._net.scenario, self._usage.allocation, self._z)

    def _default(self, key: str) -> Array:
        return np.minimum(self._formula(), self._net.max_level)

    def tunables(self) -> dict[str, Tunable]:
        return {} if "z" in self._given else super().tunables()

    def caveats(self) -> list[str]:
        if "level" in self._given:
            return []
        return _cut_by_max_level(self._net, self._formula() > self._net.max_level * (1 + 1e-9), "the level")


class NewSymPLevels(PaperLevels):
    """NewSymP: the paper's levels at home, and S = z √(0.36 L) σ away from home.

    σ is the standard deviation of the product's demand a period.
    """

    name = "newsymp"

    def _formula(self) -> Array:
        return formulas.newsymp_levels(self._net.scenario, self._usage.allocation, self._z)


class BaseStock(OrderRule):
    """Order up to `level`: by default the newsvendor's fractile of the lead time's use."""

    name = "base-stock"
    takes: ClassVar[tuple[str, ...]] = ("level", "response")

    def _default(self, key: str) -> Array:
        if key == "level":
            return np.clip(self._usage.newsvendor_level, 0, self._net.max_level)
        return super()._default(key)


class CappedBaseStock(BaseStock):
    """Order up to `level`, but no more than `cap` in a period: by default m + s."""

    name = "capped"
    takes = ("level", "cap", "response")

    def _default(self, key: str) -> Array:
        if key == "cap":
            return np.asarray(self._usage.mean + self._usage.sd)
        return super()._default(key)


class ConstantOrder(OrderRule):
    """Order `rate` every period: by default m - s √(h / 2p), for a holding cost h and a shortage cost p.

    That shortfall balances lost sales against the stock of a random walk in heavy traffic.
    """

    name = "constant"
    takes = ("rate", "response")

    def _default(self, key: str) -> Array:
        if key != "rate":
            return super()._default(key)
        ratio = self._usage.critical_ratio
        shortfall = self._usage.sd * np.sqrt((1 - ratio) / np.maximum(2 * ratio, 1e-9))
        return np.asarray(np.maximum(self._usage.mean - shortfall, 0))

    def caveats(self) -> list[str]:
        """The leftover is a random walk that passes x with a probability near exp(-2 (m - rate) x / s²)."""
        net = self._net
        rate = self.values["rate"]
        headroom = net.max_level - net.lead_time * rate
        shortfall = self._usage.mean - rate
        often_reached = 2 * shortfall * headroom < -np.log(_NEGLIGIBLE_PROBABILITY) * self._usage.sd**2
        is_cut = (rate > 0) & (net.lead_time > 0) & (often_reached | (headroom < 0) | (shortfall < 0))
        return _cut_by_max_level(net, is_cut, "some orders")


ORDER_RULES: dict[str, type[OrderRule]] = {
    rule.name: rule for rule in (PaperLevels, NewSymPLevels, BaseStock, CappedBaseStock, ConstantOrder)
}


def make_order_rule(name: str, usage: Usage, **parameters: object) -> OrderRule:
    """Return an order rule by name. A parameter that is None takes its default."""
    return ORDER_RULES[name](usage, {key: value for key, value in parameters.items() if value is not None})


def _cut_by_max_level(net: Network, is_cut: Array, what: str) -> list[str]:
    stocks = np.flatnonzero(is_cut)
    if len(stocks) == 0:
        return []
    others = f" and {len(stocks) - 1} more" if len(stocks) > 1 else ""
    return [
        f"max_level ({net.max_level[stocks[0]]:g}) cuts {what} for {net.stocks[stocks[0]]}{others}; "
        "raise it to see the rule without that limit"
    ]


def _per_stock(net: Network, key: str, value: object) -> Array:
    values = one_each(key, value, "stock", net.stocks).astype(float)
    too_high = np.flatnonzero((values > net.max_level) & (net.lead_time > 0))
    if key == "level" and len(too_high):
        stock = too_high[0]
        raise InputError(
            f"level: {values[stock]:g} is above {net.max_level[stock]:g}, the most that an action can ask "
            f"for {net.stocks[stock]}; raise the scenario's max_level to allow it"
        )
    return values
