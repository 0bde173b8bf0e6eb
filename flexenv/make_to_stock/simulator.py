"""MakeToStock's simulator: a scenario packed into the arrays that the rules take."""

import numpy as np

from flexenv.core.jit import Array, records
from flexenv.core.layout import Layout
from flexenv.core.simulator import ClockSimulator
from flexenv.make_to_stock import rules
from flexenv.make_to_stock.rules import ABSENT
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView

_GUIDE_CELLS = 1024


class MakeToStockSimulator(ClockSimulator):
    """`flexenv/MakeToStock-v0`. A step is a tick of a clock; `docs/make-to-stock.md` is the specification."""

    def __init__(self, scenario: MakeToStockScenario, lanes: int) -> None:
        view = MakeToStockView(scenario)
        net, layout = view.network, view.layout
        waiting = {"waiting": (len(net.classes),)} if net.rations else {}
        record = Layout({**dict.fromkeys(rules.COSTS + rules.TOTALS, ()), **waiting})
        super().__init__(view, lanes, record, net.horizon)
        edges = np.cumsum([0, *net.class_rate, *net.peak])
        self._cuts, self.spans = _cut_clock(view, edges)
        edges[-1] = np.inf
        # The first slice that each cell of the clock can lie in, which spares a search.
        guide = np.searchsorted(edges, np.arange(_GUIDE_CELLS) / _GUIDE_CELLS * net.clock, side="right") - 1
        self._scales = np.tile(1 / view.units, max(512 // layout.size, 1))
        self._rules = (
            records(clock=net.clock, backlog=layout.start("backlog"), event=layout.start("event")),
            edges,
            guide.astype(np.uint32),
            *_pack_demand(view),
            *_pack_plants(view),
            np.concatenate([net.holding_cost, net.backlog_cost]) / net.clock,
            net.queue_class[: None if net.rations else 0].astype(np.uint32),
        )
        self.states = np.zeros((self.lanes, layout.size))
        self._initial = np.zeros(layout.size)
        self._initial[layout.slices["stock"]] = net.initial_stock
        for links in net.plant_links:
            if len(links) and view.setup_column[links[0]] != ABSENT:
                self._initial[view.setup_column[links[0]]] = 1.0

    def cuts(self, states: Array, origins: Array, actions: Array) -> Array:
        return np.broadcast_to(self._cuts, (len(actions), len(self._cuts)))

    def _start(self, chosen: Array) -> None:
        self.states[chosen] = self._initial

    def _observe(self, observations: Array) -> None:
        rules.observe(self._scales, self.states, observations)

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        rules.advance(
            *self._rules, self._scales, self.streams, self.states,
            actions, active, observations, rewards, records,
        )  # fmt: skip


def _cut_clock(view: MakeToStockView, edges: Array) -> tuple[Array, Array]:
    """Return the cuts of all states together, and the slice of the class or plant that each entry is for."""
    net, cuts = view.network, [edges]
    plants = len(net.classes) + np.arange(len(net.plants))
    for owner, phases, changeover in zip(plants, net.phases, net.changeover_rate, strict=True):
        cuts.append(np.minimum(edges[owner] + [*phases.finish, *phases.rates, changeover], edges[owner + 1]))
    entries = np.concatenate([range(len(plants)), view.route_entry, view.serve_entry, view.fill_entry])
    owners = np.concatenate([plants, *[range(len(net.classes))] * 2, plants])[entries != ABSENT]
    spans = np.column_stack([edges[owners], edges[owners + 1]])
    return np.union1d(np.concatenate(cuts) / net.clock, 1.0), spans / net.clock


def _pack_demand(view: MakeToStockView) -> tuple[Array, Array]:
    """Return the classes, and for each the stocks that it can be sent to."""
    net = view.network
    choices = [net.product_links[i][: 1 if net.central else None] for i in net.class_product]
    counts, link = np.array([len(links) for links in choices]), np.concatenate(choices)
    classes = records(
        product=net.class_product,
        rank=net.class_rank,
        route=view.route_entry,
        serve=view.serve_entry,
        first_route=np.cumsum(counts) - counts,
    )
    stock = net.link_stock[link]
    routes = records(
        stock=stock,
        queue=view.layout.start("backlog") + net.first_queue[stock] + np.repeat(net.class_rank, counts),
        plant=0 if net.central else net.link_plant[link] + 1,
    )
    return classes, routes


def _pack_plants(view: MakeToStockView) -> tuple[Array, Array, Array]:
    """Return the plants, and their links and phases plant by plant."""
    net = view.network
    counts = np.array([len(links) for links in net.plant_links])
    plants = records(
        first_link=np.cumsum(counts) - counts,
        end_link=np.cumsum(counts),
        first_phase=np.cumsum(net.phase_count) - net.phase_count,
        fill=view.fill_entry,
        to_stock=view.most_classes,
        changeover_rate=net.changeover_rate,
    )
    links = records(
        product=net.link_product,
        stock=net.link_stock,
        queue=view.layout.start("backlog") + net.first_queue[net.link_stock],
        classes=net.class_count[net.link_product],
        setup=view.setup_column,
        phase=view.phase_column,
        unit_cost=net.unit_cost,
    )
    working = np.repeat(net.rate > 0, net.phase_count)
    phases = records(
        finish=np.concatenate([phases.finish for phases in net.phases]) * working,
        rate=np.concatenate([phases.rates for phases in net.phases]) * working,
    )
    return plants, links[np.concatenate(net.plant_links)], phases
