"""Postponement's simulator: a scenario packed into the arrays that the rules take."""

import numpy as np

from flexenv.core.jit import Array, records
from flexenv.core.layout import Layout
from flexenv.core.simulator import ClockSimulator
from flexenv.postponement import rules
from flexenv.postponement.event_intervals import find_cuts
from flexenv.postponement.network import Network
from flexenv.postponement.scenario import PostponementScenario
from flexenv.postponement.view import PostponementView

_SHORTEST_HORIZON = 1000
_PLENTY = 2**30  # more than any number of workers


class PostponementSimulator(ClockSimulator):
    """`flexenv/Postponement-v0`. A step is a tick of a clock; `docs/postponement.md` is the specification."""

    def __init__(self, scenario: PostponementScenario, lanes: int) -> None:
        view = PostponementView(scenario)
        net, products = view.network, (len(view.network.products),)
        record = Layout({**dict.fromkeys(rules.COSTS + rules.TOTALS, ()), "stage1": (), "stage2": products})
        horizon = scenario.horizon or max(round(net.warmup, -3), _SHORTEST_HORIZON)
        super().__init__(view, lanes, record, horizon)
        layout = Layout(view.layout.shapes | view.shapes | {"started_total": products})
        self._settings = _pack_settings(net, layout)
        self._products = _pack_products(net, layout)
        self._first, self._second = (
            records(advance=stage.advance, finish=stage.finish) for stage in (net.first, net.second)
        )
        self._scales = 1 / view.units
        self.states = np.zeros((self.lanes, layout.size), np.int64)
        self._initial = np.zeros(layout.size, np.int64)
        self._initial[[rules.ITEMS, rules.STOCK]] = scenario.initial_stock
        self._initial[layout.start("crew")] = net.crew
        self.spans = np.tile([0.0, 1.0], (1 + len(net.products), 1))

    def cuts(self, states: Array, origins: Array, actions: Array) -> Array:
        products = len(self._products)
        cuts = np.empty((len(actions), 5 + products + 2 * (len(self._first) + products * len(self._second))))
        find_cuts(
            self._settings, self._products, self._first, self._second,
            states.take(origins, axis=0), actions, np.empty(self.record.size), cuts,
        )  # fmt: skip
        return cuts

    def _start(self, chosen: Array) -> None:
        rules.start(self._settings, self.streams, self.states, self._initial, chosen)

    def _observe(self, observations: Array) -> None:
        rules.observe(self._scales, self.states, observations)

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        rules.advance(
            self._settings, self._products, self._first, self._second, self._scales, self.streams,
            self.states, actions, active, observations, rewards, records,
        )  # fmt: skip


def _pack_settings(net: Network, layout: Layout) -> Array:
    orders_end = net.regime_rates.max()
    return records(
        **{name: layout.start(name) for name in ("crew", "busy", "event")},
        making=layout.start("making") - 1,  # where phase 0 would be
        workers=net.workers,
        second_most=net.second.most,
        ample=0 if net.first.work else _PLENTY,
        ahead=_PLENTY if net.finished_stock else 0,
        instant=not net.second.work,
        clock=net.clock,
        orders_end=orders_end,
        switches_end=orders_end + net.switch_rates.max(),
        calm_rate=net.regime_rates[0],
        busy_rate=net.regime_rates[-1],
        leave_calm=net.switch_rates[0],
        leave_busy=net.switch_rates[-1],
        busy_share=net.regime_shares[1:].sum(),
        holding_cost=net.scenario.holding_cost / net.clock,
        move_cost=float(net.scenario.move_cost),
    )


def _pack_products(net: Network, layout: Layout) -> Array:
    index = np.arange(len(net.products))
    return records(
        **{name: layout.start(name) + index for name in ("backlog", "finished", "started_total")},
        started=layout.start("started") + index * net.second.phases,
        flag=layout.start("event_product") + index,
        dearest_backlog=layout.start("backlog") + np.argsort(-net.backlog_cost, kind="stable"),
        share_end=np.cumsum(net.shares),
        backlog_cost=net.backlog_cost / net.clock,
        holding_cost=net.finished_holding_cost / net.clock,
    )
