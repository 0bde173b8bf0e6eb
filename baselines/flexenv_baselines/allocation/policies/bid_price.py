"""Bid prices: the period's cheapest plan, with a price on each stock that rises as it runs low."""

import functools
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.view import State
from flexenv.core.fields import ANY_CASE, Amount, Real
from flexenv.core.types import Array, PolicyState
from flexenv_baselines.allocation.demand_samples import forecast
from flexenv_baselines.allocation.lp import simplex
from flexenv_baselines.allocation.lp.period_plan import check_program_size, period_limits
from flexenv_baselines.allocation.lp.price_ladder import ladder_gains, ladder_program
from flexenv_baselines.allocation.outages import availability_forecast, delivery_probability, shown_capacity
from flexenv_baselines.allocation.policies.order_rules import OrderName, make_order_rule
from flexenv_baselines.allocation.policies.registry import PerStock, quick_warmup
from flexenv_baselines.allocation.policies.usage import spread_usage
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.policy_spec import one_each

# The cover at which each rung of the price ladder ends, from the cheapest up, in widths above the reserve.
_RUNG_ENDS = np.array([1.6, 0.8, 0.0, -0.7, -1.4, -2.6, -np.inf])


class BidPrice(Policy):
    """Builds the plan with the least cost this period plus the price of the stock that it takes.

    A stock's *cover* is what the plan leaves of it, plus its next delivery, plus `credit` times what its
    later deliveries exceed the mean use by. A unit is free when the cover is at `reserve`. Its price rises as
    the cover falls below that, and goes down to minus the cost of holding it for a lead time as the cover
    rises. So a product moves to the plant where its stock is plentiful, and a stock's last units are kept for
    when nothing else will do. A delivery counts with the probability that it is not held up, and the cover is
    net of any extra use that the demand's forecast or today's outages foretell for the next period.

    Args:
        order: The order rule. `z`, `level`, `cap`, `rate` and `response` are its parameters.
        reserve: The cover at which each stock's price is zero, in its units.
        width: How far the cover must move for the price to change by about half the cost of holding a unit
            for the lead time, in each stock's units.
        credit: How much later deliveries count, from 0 (not at all) to 1 (as much as the next).

    Attributes:
        levels: The order-up-to level of each stock, or None for constant orders.
    """

    tuning_search = "evolution"

    def __init__(
        self,
        scenario: AllocationScenario,
        *,
        order: Annotated[OrderName, ANY_CASE] = "capped",
        reserve: PerStock = None,
        width: PerStock = None,
        credit: Amount = 0.4,
        z: Real | None = None,
        level: PerStock = None,
        cap: PerStock = None,
        rate: PerStock = None,
        response: PerStock = None,
    ) -> None:
        super().__init__(scenario)
        net = self.view.network
        check_program_size(net, len(net.stocks))
        usage = spread_usage(scenario)
        self._nominal = usage.nominal
        self._stocked = net.lead_time > 0
        # What a stock with a lead time of 1 uses is replaced before it is missed, so its price is flat.
        self._has_future = (net.lead_time > 1) & (usage.mean > 0)
        default_reserve = usage.mean + 0.5 * np.maximum(usage.nominal.safety, 0)
        self._reserve = self._per_stock("reserve", reserve, default_reserve)
        self._width = self._per_stock("width", width, 0.5 * usage.sd)
        self._credit: float | Array = credit
        self._program, self._gains = _ladder(scenario)
        self._order = make_order_rule(order, usage, z=z, level=level, cap=cap, rate=rate, response=response)
        self.levels = self._order.values.get("level")
        prices = {"reserve": self._reserve.tolist(), "width": self._width.tolist(), "credit": credit}
        self.parameters = {"order": order, **prices, **self._order.parameters}
        self.caveats = self._order.caveats()
        self.tuning_warmup = quick_warmup(net, order)

    def _per_stock(self, name: str, given: PerStock, default: Array) -> Array:
        if given is None:
            return np.asarray(default * self._has_future)
        return one_each(name, given, "stock", self.view.network.stocks).astype(float)

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        net = self.view.network
        now = self.view.read(observations)
        rung_limits = self._rung_limits(now)[:, self._stocked]
        limits = period_limits(net, now.due_by_region, rung_limits, shown_capacity(net, now))
        shipments = simplex.solve(self._program, self._gains, limits)
        production = shipments.reshape(len(observations), len(net.links), -1).sum(axis=2)
        return self.view.action(production, self._order(now, production)), None

    def _rung_limits(self, now: State) -> Array:
        """Return how much of each stock can be used before each rung ends: (lanes, stocks, rungs)."""
        net = self.view.network
        next_delivery = now.pipeline[:, :, :1].sum(axis=2)
        later_surplus = (
            now.pipeline[:, :, 1:].sum(axis=2) - np.maximum(net.lead_time - 2, 0) * self._nominal.mean
        )
        incoming = next_delivery + self._credit * later_surplus
        if net.deliveries_slip:
            incoming = incoming * delivery_probability(net, now)
        if net.predictable:
            incoming = incoming - forecast(net, now, 1)[:, 0] @ self._nominal.per_demand
        if net.plants_fail:
            incoming = incoming - availability_forecast(net, now, 1)[:, 0] @ self._nominal.per_plant
        end_covers = self._reserve[..., None] + np.maximum(self._width, 1e-300)[..., None] * _RUNG_ENDS
        kept = np.maximum(end_covers - incoming[:, :, None], 0)
        if net.in_whole_units:
            kept = kept.round()
        return np.asarray(np.maximum(now.stock[:, :, None] - kept, 0))

    def tunables(self) -> Mapping[str, Tunable]:
        tunables = self._order.tunables()
        if self._has_future.any():
            scale = self._nominal.scale * self._has_future
            tunables["reserve"] = Tunable(self._reserve, 0.5 * scale)
            tunables["width"] = Tunable(self._width, 0.2 * scale)
        if (self.view.network.lead_time > 2).any():
            tunables["credit"] = Tunable(self._credit, 0.15)
        return tunables

    def vary_by_lane(self, values: Mapping[str, Array]) -> None:
        """For the tuner: take a row of each of some tunables for every lane."""
        rest = dict(values)
        self._reserve = rest.pop("reserve", self._reserve)
        self._width = rest.pop("width", self._width)
        self._credit = rest.pop("credit", self._credit)
        self._order.values.update(rest)

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial(BidPrice, **self.parameters), (self.view.scenario,)


@functools.lru_cache(maxsize=4)
def _ladder(scenario: AllocationScenario) -> tuple[simplex.Program, Array]:
    usage = spread_usage(scenario)
    return ladder_program(usage.net, usage.nominal.value, with_backlog=False), ladder_gains(usage.net)
