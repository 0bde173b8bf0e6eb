"""Postponement's simulator: a scenario packed into the tables that the rules take."""

import numpy as np

from flexenv.core.jit import struct_array
from flexenv.core.layout import Layout
from flexenv.core.simulator import ClockSimulator
from flexenv.core.types import Array
from flexenv.postponement import rules
from flexenv.postponement.event_intervals import boundary_count, find_boundaries
from flexenv.postponement.network import Network
from flexenv.postponement.scenario import PostponementScenario
from flexenv.postponement.view import PostponementView

_SHORTEST_HORIZON = 1000


class PostponementSimulator(ClockSimulator):
    """`flexenv/Postponement-v0`. A step is a tick of a clock; `docs/postponement.md` is the specification."""

    def __init__(self, scenario: PostponementScenario, lanes: int) -> None:
        view = PostponementView(scenario)
        net = view.network
        by_product = (len(net.products),)
        record = Layout({**dict.fromkeys(rules.COSTS + rules.TOTALS, ()), "stage1": (), "stage2": by_product})
        horizon = scenario.horizon or max(round(net.warmup, -3), _SHORTEST_HORIZON)
        super().__init__(view, lanes, record, horizon)
        # The state has the observation's blocks, then those that this scenario has no need to show.
        layout = Layout(view.layout.shapes | view.shapes | {"started_total": by_product})
        self._tables = rules.Tables(
            config=_pack_config(net, layout),
            products=_pack_products(net, layout),
            stage1=struct_array(advance=net.stage1.advance, finish=net.stage1.finish),
            stage2=struct_array(advance=net.stage2.advance, finish=net.stage2.finish),
            scales=1 / view.units,
        )
        self._packed = tuple(self._tables)
        self.states = np.zeros((self.lanes, layout.size), np.int64)
        self._initial_state = np.zeros(layout.size, np.int64)
        self._initial_state[[rules.ITEMS, rules.STOCK]] = scenario.initial_stock
        self._initial_state[layout.start("crew")] = net.crew
        self.entry_intervals = np.tile(
            [0.0, 1.0], (1 + len(net.products), 1)
        )  # workers are assigned whatever the event

    def event_boundaries(self, states: Array, origins: Array, actions: Array) -> Array:
        boundaries = np.empty((len(actions), boundary_count(self._tables)))
        find_boundaries(
            self._packed, states.take(origins, axis=0), actions, np.empty(self.record.size), boundaries
        )
        return boundaries

    def _start(self, chosen: Array) -> None:
        rules.start(self._tables.config, self.streams, self.states, self._initial_state, chosen)

    def _observe(self, observations: Array) -> None:
        rules.observe(self._tables.scales, self.states, observations)

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        rules.advance(
            self._packed, self.streams, self.states, actions, active, observations, rewards, records
        )


def _pack_config(net: Network, layout: Layout) -> Array:
    orders_end = net.regime_rates.max()
    return struct_array(
        crew=layout.start("crew"),
        busy=layout.start("busy"),
        event=layout.start("event"),
        making=layout.start("making") - 1,
        workers=net.workers,
        max_stage2_workers=net.stage2.max_workers,
        free_items=0 if net.stage1.work else rules.PLENTY,
        ahead_of_orders=rules.PLENTY if net.finished_stock else 0,
        delivers_items=not net.stage2.work,
        clock=net.clock,
        orders_end=orders_end,
        switches_end=orders_end + net.switch_rates.max(),
        calm_rate=net.regime_rates[0],
        busy_rate=net.regime_rates[-1],
        leave_calm_rate=net.switch_rates[0],
        leave_busy_rate=net.switch_rates[-1],
        busy_probability=net.regime_shares[1:].sum(),
        holding_cost=net.scenario.holding_cost / net.clock,
        move_cost=float(net.scenario.move_cost),
    )


def _pack_products(net: Network, layout: Layout) -> Array:
    places = np.arange(len(net.products))
    return struct_array(
        backlog=layout.start("backlog") + places,
        finished=layout.start("finished") + places,
        started=layout.start("started") + places * net.stage2.phases,
        started_total=layout.start("started_total") + places,
        event_flag=layout.start("event_product") + places,
        dearest_backlog=layout.start("backlog") + net.dearest_first,
        cumulative_share=np.cumsum(net.shares),
        backlog_cost=net.backlog_cost / net.clock,
        holding_cost=net.finished_holding_cost / net.clock,
    )
