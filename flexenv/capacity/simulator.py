"""Capacity's simulator: a scenario packed into the arrays that the rules take."""

import numpy as np

from flexenv.capacity import rules
from flexenv.capacity.network import Network
from flexenv.capacity.scenario import CapacityScenario
from flexenv.capacity.view import CapacityView
from flexenv.core.jit import struct_array
from flexenv.core.layout import Layout
from flexenv.core.simulator import Simulator
from flexenv.core.types import Array


class CapacitySimulator(Simulator):
    """`flexenv/Capacity-v0`. Invest, then produce; `docs/capacity.md` is the specification."""

    view: CapacityView

    def __init__(self, scenario: CapacityScenario, lanes: int) -> None:
        view = CapacityView(scenario)
        network = view.network
        count = len(network.products)
        super().__init__(view, lanes, _layout(rules.RECORD, rules.RECORD_BY_PRODUCT, count), None)
        state = _layout(rules.STATE, rules.STATE_BY_PRODUCT, count)
        self._initial = np.zeros(state.size)
        self._initial[state.slices["investing"]] = 1
        self._initial[state.slices["periods_left"]] = scenario.periods
        self._initial[state.slices["mean"]] = network.mean
        self._states = np.tile(self._initial, (self.lanes, 1))

        columns = np.concatenate([np.arange(state.size)[state.slices[name]] for name in view.layout])
        self._observed = struct_array(column=columns, scale=1 / view.units)
        distributions, quantiles, mixing = network.sampler
        tables = rules.Tables(
            config=_pack_config(network, state, self.record),
            products=_pack_products(network),
            distributions=distributions,
            quantiles=quantiles,
            mixing=mixing,
            shocks=np.empty(2 * count),
            observed=self._observed,
        )
        self._tables = tuple(tables)

    def _lane_state(self) -> tuple[Array, ...]:
        return (self._states,)

    def _start(self, chosen: Array) -> None:
        self._states[chosen] = self._initial

    def _observe(self, observations: Array) -> None:
        observations[:] = self._states[:, self._observed["column"]] * self._observed["scale"]

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        rules.advance(
            self._tables, self.streams, self._states, actions, active, observations, rewards, ended, records
        )


def _layout(numbers: tuple[str, ...], by_product: tuple[str, ...], products: int) -> Layout:
    return Layout(dict.fromkeys(numbers, ()) | dict.fromkeys(by_product, (products,)))


def _pack_config(network: Network, state: Layout, record: Layout) -> Array:
    return struct_array(
        has_dedicated=network.has_dedicated,
        has_flexible=network.has_flexible,
        postponed=network.postponed,
        max_flexible=network.top.sum() * network.has_flexible,
        flexible_cost=network.flexible_cost,
        log_forecast_sd=network.log_forecast_sd,
        first_target=len(network.products) * network.has_dedicated + network.has_flexible,
        **{f"state_{name}": state.start(name) for name in rules.STATE_BY_PRODUCT},
        **{f"record_{name}": record.start(name) for name in rules.RECORD_BY_PRODUCT},
    )


def _pack_products(network: Network) -> Array:
    return struct_array(
        price=network.price,
        unit_cost=network.unit_cost,
        salvage=network.salvage,
        capacity_cost=network.dedicated_cost,
        max_capacity=network.top,
        served_here=network.priority,
    )
