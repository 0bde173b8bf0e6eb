"""A policy on the price ladder: it prices each stock for the period's exact plan, then places the orders.

Every amount is measured from what is expected, in about one standard deviation of the stock's use. So the
same hyperparameters serve any network in any units. Attribute names are the keys of saved weights.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.types import Array
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.pathwise.ladder_plan import LadderPlan
from flexenv_agents.learners.pathwise.policy import PathwisePolicy
from flexenv_agents.learners.pathwise.torch_dynamics import AfterProduction, Holdings, tensor
from flexenv_baselines.allocation.demand_samples import forecast
from flexenv_baselines.allocation.formulas import production_moments
from flexenv_baselines.allocation.lp.period_plan import route_gains
from flexenv_baselines.allocation.lp.price_ladder import RUNGS
from flexenv_baselines.allocation.nominal_use import (
    NominalUse,
    demand_scale,
    has_choices,
    nominal_use,
    spread_production,
)
from flexenv_baselines.allocation.outages import availability_forecast

# Before the softplus, for each rung from the dearest down: at first hardly anything is held back dearly.
_FIRST_RUNG_LOGITS = torch.tensor([-4.0, -2.0, -1.0, -1.0, -1.0, -1.0])
_MAX_SHIFT = 3.0  # of an order, in the stock's scale; without a limit, training on large networks blows up
_KNEE = 0.25  # half the width of the bend that keeps orders from being negative, in the stock's scale


class _Scales(nn.Module):
    """The nominal use of the stocks that have a lead time. It is saved, since it comes from a sample."""

    mean: Tensor
    per_demand: Tensor
    scale: Tensor
    safety: Tensor
    per_plant: Tensor  # only where plants fail

    def __init__(self, nominal: NominalUse, stocks: Tensor, plants_fail: bool) -> None:
        super().__init__()
        for name in ("mean", "per_demand", "scale", "safety", *["per_plant"] * plants_fail):
            self.register_buffer(name, tensor(getattr(nominal, name))[..., stocks])


class RungInputs(NamedTuple):
    """What is known of each stock before production. Each has the shape (lanes, stocks, any).

    Attributes:
        surplus: On hand, beyond the mean use and the safety stock.
        pipeline: Each coming delivery, less the use expected in its period.
        extra_due: Its products' demand, beyond their mean.
        signals: As `LadderPolicy.signals` returns them.
    """

    surplus: Tensor
    pipeline: Tensor
    extra_due: Tensor
    signals: Tensor


class OrderInputs(NamedTuple):
    """What is known of each stock after production, in the same form.

    Attributes:
        heap: The surplus of the leftover and the next delivery, which are one heap when either can be used.
        later: Each later delivery, less the use expected in its period.
        signals: As above.
        extras: The leftover alone, what is owed, and the last order, each where the scenario makes it matter.
    """

    heap: Tensor
    later: Tensor
    signals: Tensor
    extras: list[Tensor]


class LadderPolicy(PathwisePolicy):
    """All but the neural networks. With outputs of zero it spreads production, and smooths base-stock orders.

    Attributes:
        stocks: Those with a lead time, which are the ones that the neural networks see.
        nominal: The nominal use of every stock.
        has_forecast: Whether `signals` starts with a forecast.
        prices_stock: Whether production has choices, so that `rung_logits` is asked.
    """

    def __init__(self, task: LearningTask) -> None:
        super().__init__(task)
        net = self.view.network
        self.stocks = np.flatnonzero(net.lead_time)
        self.nominal = self._nominal_use(task)
        self.has_forecast = net.predictable or net.plants_fail
        self.prices_stock = self.plans_production and has_choices(net)
        self._stocks = torch.tensor(self.stocks)
        self._all_stocked = len(self.stocks) == len(net.stocks)
        self._scales = _Scales(self.nominal, self._stocks, net.plants_fail)
        self.module["scales"] = self._scales
        self._prepare_constants(net, self.stocks)
        self._plan = LadderPlan(net, self.nominal.value) if self.prices_stock else None

    @abstractmethod
    def rung_logits(self, inputs: RungInputs) -> Tensor:
        """Return each stock's logit for each rung but the cheapest, and with a backlog as many again."""

    @abstractmethod
    def order_outputs(self, inputs: OrderInputs) -> Tensor:
        """Return each stock's shift of its order, and the logit of the share of its surplus to correct."""

    def _nominal_use(self, task: LearningTask) -> NominalUse:
        scenario = self.view.scenario
        rule = None if self.plans_production else getattr(task.base, "parameters", {}).get("allocation")
        production = spread_production(scenario) if rule is None else production_moments(scenario, rule).mean
        return nominal_use(self.view.network, production)

    def _prepare_constants(self, net: Network, stocks: Array) -> None:
        periods_ahead = np.arange(1, net.lead_time.max() + 1)
        self._in_pipeline = tensor(np.arange(1, net.pipeline_length + 1) < net.lead_time[stocks, None])
        self._order_arrives = tensor(periods_ahead == net.lead_time[stocks, None])
        self._max_use = tensor(net.max_usage(net.max_production)[stocks])
        self._profitable = tensor(route_gains(net).max(axis=1) > 0)
        self._mean_demand = tensor(net.mean)
        self._demand_scale = tensor(demand_scale(net))
        serves = (self.dynamics.makes.T @ self.dynamics.needs > 0)[:, stocks]
        self._mean_over_products = tensor(serves / np.sqrt(serves.sum(axis=0)))
        self._mean_over_stocks = tensor(serves / np.maximum(serves.sum(axis=1, keepdims=True), 1))
        self._component = torch.tensor(net.stock_component[stocks])
        self._same_component = tensor(net.stock_component[stocks, None] == net.stock_component[stocks])

    def signals(self, state: State) -> Tensor:
        """Return each stock's expected use in each period of the longest lead time, less its mean.

        The shape is (lanes, stocks, signals). The season's cosine and sine follow, and whether the stock's
        supplier is down, where the scenario has them.
        """
        net = self.view.network
        signals = [torch.empty(len(state.demand), len(self._stocks), 0)]
        if self.has_forecast:
            signals.append(self._extra_use(state))
        if len(net.season) > 1:
            angle = 2 * np.pi * state.season / len(net.season)
            waves = tensor(np.column_stack([np.cos(angle), np.sin(angle)]))
            signals.append(waves[:, None].expand(-1, len(self._stocks), -1))
        if net.suppliers_fail:
            signals.append(1 - tensor(state.supplier_up)[:, self._component, None])
        return torch.cat(signals, 2)

    def _extra_use(self, state: State) -> Tensor:
        net = self.view.network
        scales = self._scales
        periods = self._order_arrives.shape[1]
        use = scales.mean
        if net.predictable:
            use = use + tensor(forecast(net, state, periods)) @ scales.per_demand
        if net.plants_fail:
            use = use + tensor(availability_forecast(net, state, periods)) @ scales.per_plant
        use = torch.minimum(torch.relu(use), self._max_use)
        return ((use - scales.mean) / scales.scale).transpose(1, 2)

    def production(
        self, now: Holdings, due: Tensor, capacity: Tensor, signals: Tensor, whole: bool = False
    ) -> Tensor:
        if self._plan is None:  # nothing competes, so each link builds all that it profitably can
            resources = self.dynamics.resources(due, capacity, now.stock)
            return self.dynamics.fill.limits(resources) * self._profitable
        scales = self._scales
        stock = self._of_stocked(now.stock)
        product_due = due.sum(2)
        surplus = (stock - scales.mean - scales.safety) / scales.scale
        extra_due = (product_due - self._mean_demand) / self._demand_scale @ self._mean_over_products
        pipeline = self._pipeline_surplus(now, signals)
        logits = self.rung_logits(RungInputs(surplus[:, :, None], pipeline, extra_due[:, :, None], signals))

        available = stock
        on_rungs = (
            nn.functional.softplus(logits[:, :, : RUNGS - 1] + _FIRST_RUNG_LOGITS) * scales.scale[:, None]
        )
        if self.view.network.waiting_share:
            product_logits = self._mean_over_stocks @ logits[:, :, RUNGS - 1 :]
            may_wait = nn.functional.softplus(product_logits) * self._demand_scale[:, None]
            available = torch.cat([stock, product_due], 1)
            on_rungs = torch.cat([on_rungs, may_wait], 1)
        return self._plan(due, capacity, available, on_rungs, whole)

    def levels(self, now: Holdings, done: AfterProduction, signals: Tensor) -> Tensor:
        """Order the expected use, plus a learnt shift, less a learnt share of the position's surplus."""
        net = self.view.network
        scales = self._scales
        pipeline = self._pipeline_surplus(now, signals)
        leftover = (self._of_stocked(done.leftover) - scales.safety) / scales.scale
        heap = leftover + pipeline[:, :, :1].sum(2)
        extras = []
        surplus = leftover + pipeline.sum(2)
        expected_use = scales.mean / scales.scale
        if self.has_forecast:
            forecast_use = signals[:, :, : self._order_arrives.shape[1]]
            expected_use = expected_use + (forecast_use * self._order_arrives).sum(2)
        if net.deliveries_slip:  # the heap may not all be there in time
            extras.append(leftover[:, :, None])
        if net.waiting_share:
            owed = done.waiting.sum(2) @ scales.per_demand / scales.scale
            extras.append(owed[:, :, None])
            surplus = surplus - owed
        if net.scenario.change_cost:
            last_order = now.last_order[:, self._component] - scales.mean @ self._same_component
            extras.append((last_order / (scales.scale @ self._same_component))[:, :, None])

        inputs = OrderInputs(heap[:, :, None], pipeline[:, :, 1:], signals, extras)
        shift, smoothing = self.order_outputs(inputs).unbind(2)
        share_corrected = 1.5 * torch.sigmoid(smoothing - 1)
        order = expected_use + _MAX_SHIFT * torch.tanh(shift / _MAX_SHIFT) - share_corrected * surplus
        orders = scales.scale * _smooth_positive_part(order)
        if self._all_stocked:
            return done.position + orders
        return done.position.index_add(1, self._stocks, orders)

    def _of_stocked(self, values: Tensor) -> Tensor:
        return values if self._all_stocked else values[:, self._stocks]

    def _pipeline_surplus(self, now: Holdings, signals: Tensor) -> Tensor:
        """Return each coming delivery less the use expected in its period."""
        scales = self._scales
        mean_use = scales.mean[:, None] * self._in_pipeline
        surplus = (self._of_stocked(now.pipeline) - mean_use) / scales.scale[:, None]
        if self.has_forecast:
            surplus = surplus - signals[:, :, : surplus.shape[2]] * self._in_pipeline
        return surplus


def _smooth_positive_part(values: Tensor) -> Tensor:
    """max(values, 0) with a rounded corner. It reaches exactly zero, so an idle stock does not creep up."""
    in_bend = (values + _KNEE).clamp(0, 2 * _KNEE)
    return in_bend * in_bend / (4 * _KNEE) + torch.relu(values - _KNEE)
