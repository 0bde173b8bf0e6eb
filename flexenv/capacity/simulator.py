"""Capacity's simulator: a scenario packed into the arrays that the rules take."""

from typing import Any

import numpy as np

from flexenv.capacity import rules
from flexenv.capacity.scenario import CapacityScenario
from flexenv.capacity.view import CapacityView
from flexenv.core.jit import Array, records
from flexenv.core.layout import Layout
from flexenv.core.simulator import Simulator


class CapacitySimulator(Simulator):
    """`flexenv/Capacity-v0`. Invest, then produce; `docs/capacity.md` is the specification."""

    view: CapacityView

    def __init__(self, scenario: CapacityScenario, lanes: int) -> None:
        view = CapacityView(scenario)
        net, n = view.network, len(scenario.products)
        super().__init__(view, lanes, _layout(rules.RECORD, rules.RECORD_BY_PRODUCT, n), None)
        state = _layout(rules.STATE, rules.STATE_BY_PRODUCT, n)
        self._first = np.zeros(state.size)
        for name, value in (("investing", 1), ("periods_left", scenario.periods), ("mean", net.mean)):
            self._first[state.slices[name]] = value
        self._states = np.tile(self._first, (self.lanes, 1))
        sources = np.concatenate([np.arange(state.size)[state.slices[name]] for name in view.layout])
        self._columns = records(source=sources, scale=1 / view.units)
        settings = records(
            has_dedicated=net.has_dedicated,
            has_flexible=net.has_flexible,
            postponed=net.postponed,
            production=n * net.has_dedicated + net.has_flexible,
            flexible_top=net.top.sum() * net.has_flexible,
            flexible_cost=net.flexible_cost,
            log_forecast_sd=net.log_forecast_sd,
        )
        products = records(
            price=net.price,
            unit_cost=net.unit_cost,
            salvage=net.salvage,
            capacity_cost=net.dedicated_cost,
            top=net.top,
            turn=net.priority,
        )
        self._shared = (settings, products, *net.sampler, np.empty(2 * n), self._columns)

    def _start(self, chosen: Array) -> None:
        self._states[chosen] = self._first

    def _observe(self, observations: Array) -> None:
        observations[:] = self._states[:, self._columns["source"]] * self._columns["scale"]

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        arrays: Any = (*self._shared, self.streams, self._states, actions, active)
        outputs: Any = (observations, rewards, ended, records)
        rules.advance(*arrays, *outputs)


def _layout(numbers: tuple[str, ...], by_product: tuple[str, ...], products: int) -> Layout:
    return Layout(dict.fromkeys(numbers, ()) | dict.fromkeys(by_product, (products,)))
