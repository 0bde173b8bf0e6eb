"""Postponement's simulator: a scenario packed into the arrays that the rules take."""

import numpy as np

from flexenv.core.jit import Array, records
from flexenv.core.layout import Layout
from flexenv.core.simulator import ClockSimulator
from flexenv.postponement import rules
from flexenv.postponement.cuts import find_cuts
from flexenv.postponement.line import Line
from flexenv.postponement.scenario import PostponementScenario
from flexenv.postponement.view import PostponementView

_SHORTEST_HORIZON = 1000
_PLENTY = 2**30  # more than any number of workers


class PostponementSimulator(ClockSimulator):
    """`flexenv/Postponement-v0`. A step is a tick of a clock; `docs/postponement.md` is the specification."""

    def __init__(self, scenario: PostponementScenario, lanes: int) -> None:
        view = PostponementView(scenario)
        line, products = view.line, (len(view.line.products),)
        record = Layout({**dict.fromkeys(rules.COSTS + rules.TOTALS, ()), "stage1": (), "stage2": products})
        horizon = scenario.horizon or max(round(line.warmup, -3), _SHORTEST_HORIZON)
        super().__init__(view, lanes, record, horizon)
        layout = Layout(view.layout.shapes | view.shapes | {"started_total": products})
        self._settings = _pack_settings(line, layout)
        self._products = _pack_products(line, layout)
        self._first, self._second = (
            records(advance=stage.advance, finish=stage.finish) for stage in (line.first, line.second)
        )
        self._scales = 1 / view.units
        self.states = np.zeros((self.lanes, layout.size), np.int64)
        self._initial = np.zeros(layout.size, np.int64)
        self._initial[[rules.ITEMS, rules.STOCK]] = scenario.initial_stock
        self._initial[layout.start("crew")] = line.crew
        self.spans = np.tile([0.0, 1.0], (1 + len(line.products), 1))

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


def _pack_settings(line: Line, layout: Layout) -> Array:
    orders_end = line.regime_rates.max()
    return records(
        **{name: layout.start(name) for name in ("crew", "busy", "event")},
        making=layout.start("making") - 1,  # where phase 0 would be
        workers=line.workers,
        second_most=line.second.most,
        ample=0 if line.first.work else _PLENTY,
        ahead=_PLENTY if line.finished_stock else 0,
        instant=not line.second.work,
        clock=line.clock,
        orders_end=orders_end,
        switches_end=orders_end + line.switch_rates.max(),
        calm_rate=line.regime_rates[0],
        busy_rate=line.regime_rates[-1],
        leave_calm=line.switch_rates[0],
        leave_busy=line.switch_rates[-1],
        busy_share=line.regime_shares[1:].sum(),
        holding_cost=line.scenario.holding_cost / line.clock,
        move_cost=float(line.scenario.move_cost),
    )


def _pack_products(line: Line, layout: Layout) -> Array:
    index = np.arange(len(line.products))
    return records(
        **{name: layout.start(name) + index for name in ("backlog", "finished", "started_total")},
        started=layout.start("started") + index * line.second.phases,
        flag=layout.start("event_product") + index,
        dearest_backlog=layout.start("backlog") + np.argsort(-line.backlog_cost, kind="stable"),
        share_end=np.cumsum(line.shares),
        backlog_cost=line.backlog_cost / line.clock,
        holding_cost=line.finished_holding_cost / line.clock,
    )
