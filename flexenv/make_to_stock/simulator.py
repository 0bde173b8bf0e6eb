"""MakeToStock's simulator: a scenario packed into the tables that the rules take."""

import numpy as np

from flexenv.core.jit import struct_array
from flexenv.core.layout import Layout
from flexenv.core.simulator import ClockSimulator
from flexenv.core.types import Array
from flexenv.make_to_stock import rules
from flexenv.make_to_stock.network import Network, first_places
from flexenv.make_to_stock.rules import ABSENT
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView

_GUIDE_CELLS = 1024
_SCALED_AT_ONCE = 512  # numbers in a block of lanes


class MakeToStockSimulator(ClockSimulator):
    """`flexenv/MakeToStock-v0`. A step is a tick of a clock; `docs/make-to-stock.md` is the specification.

    It has `action_masks` only if changeovers are committed. Otherwise no value of an action is ever ignored.
    """

    view: MakeToStockView

    def __init__(self, scenario: MakeToStockScenario, lanes: int) -> None:
        view = MakeToStockView(scenario)
        net = view.network
        columns: dict[str, tuple[int, ...]] = dict.fromkeys(rules.COSTS + rules.TOTALS, ())
        if net.rations:
            columns["waiting"] = (len(net.classes),)
        super().__init__(view, lanes, Layout(columns), net.horizon)
        edges = np.cumsum([0, *net.class_rate, *net.peak_rate])
        tables = _pack_tables(view, edges)
        self._tables = tuple(tables)
        self._scales = tables.scales
        self._boundaries = _event_boundaries(net, edges)
        self._initial_state = _initial_state(view)
        self.entry_intervals = _entry_intervals(view, edges)
        self.states = np.zeros((self.lanes, view.layout.size))
        if net.committed:
            self.action_masks = self._action_masks

    def event_boundaries(self, states: Array, origins: Array, actions: Array) -> Array:
        return np.broadcast_to(self._boundaries, (len(actions), len(self._boundaries)))

    def _action_masks(self) -> Array:
        """A flag for each lane and value of an entry. A changing plant allows only its new product."""
        view = self.view
        first_values = first_places(view.entry_sizes)
        masks = np.ones((self.lanes, view.entry_sizes.sum()), np.bool_)
        for plant in np.flatnonzero(view.changing_column != ABSENT):
            links = view.network.plant_links[plant]
            free = self.states[:, view.changing_column[plant]] == 0
            set_up = self.states[:, view.setup_column[links]] > 0
            idle = first_values[plant]
            masks[:, idle] = free
            masks[:, idle + 1 : idle + 1 + len(links)] = free[:, None] | set_up
        return masks

    def _start(self, chosen: Array) -> None:
        self.states[chosen] = self._initial_state

    def _observe(self, observations: Array) -> None:
        rules.observe(self._scales, self.states, observations)

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        rules.advance(
            self._tables, self.streams, self.states, actions, active, observations, rewards, records
        )


def _initial_state(view: MakeToStockView) -> Array:
    """The initial stocks, with each plant set up for its first link."""
    state = np.zeros(view.layout.size)
    state[view.layout.slices["stock"]] = view.network.initial_stock
    for links in view.network.plant_links:
        if len(links) and view.setup_column[links[0]] != ABSENT:
            state[view.setup_column[links[0]]] = 1.0
    return state


def _event_boundaries(net: Network, edges: Array) -> Array:
    """The draws at which one event gives way to another in any state, from 0 to 1."""
    points = [edges]
    for plant, links in enumerate(net.plant_links):
        start, end = edges[len(net.classes) + plant :][:2]
        rates = [net.changeover_rate[plant]]
        for link in links:
            rates += [*net.phases[link].finish, *net.phases[link].rates]
        points.append(np.minimum(start + np.array(rates), end))
    return np.union1d(np.concatenate(points) / net.clock, 1.0)


def _entry_intervals(view: MakeToStockView, edges: Array) -> Array:
    """For each entry of the action, the lowest and the highest draw at which it has any effect."""
    net = view.network
    classes = np.arange(len(net.classes))
    plants = len(net.classes) + np.arange(len(net.plants))
    owners = np.concatenate(
        [
            plants,
            classes[view.route_entry != ABSENT],
            classes[view.serve_entry != ABSENT],
            plants[view.fill_entry != ABSENT],
        ]
    )
    intervals = np.column_stack([edges[owners], edges[owners + 1]]) / net.clock
    # A committed changeover begins whatever the event is.
    intervals[np.flatnonzero(view.changing_column != ABSENT)] = [0.0, 1.0]
    return intervals


def _pack_tables(view: MakeToStockView, edges: Array) -> rules.Tables:
    net = view.network
    layout = view.layout
    open_ended = np.append(edges[:-1], np.inf)
    cells = np.arange(_GUIDE_CELLS) / _GUIDE_CELLS * net.clock
    classes, routes = _pack_demand(view)
    working = np.repeat(net.link_rate > 0, net.phase_count)
    return rules.Tables(
        config=struct_array(
            clock=net.clock,
            backlog=layout.start("backlog"),
            event=layout.start("event"),
            committed=net.committed,
        ),
        edges=open_ended,
        guide=(np.searchsorted(open_ended, cells, side="right") - 1).astype(np.uint32),
        classes=classes,
        routes=routes,
        plants=_pack_plants(view),
        links=_pack_links(view),
        phases=struct_array(
            finish=np.concatenate([phases.finish for phases in net.phases]) * working,
            rate=np.concatenate([phases.rates for phases in net.phases]) * working,
        ),
        step_costs=np.concatenate([net.holding_cost, net.backlog_cost]) / net.clock,
        queue_class=np.array(net.queue_class if net.rations else [], np.uint32),
        scales=np.tile(1 / view.units, max(_SCALED_AT_ONCE // layout.size, 1)),
    )


def _pack_demand(view: MakeToStockView) -> tuple[Array, Array]:
    """Return the classes, and for each the stocks that it can be sent to."""
    net = view.network
    choices = [net.product_links[product] for product in net.class_product]
    if net.central:
        choices = [links[:1] for links in choices]  # all of a product's links lead to one stock
    counts = np.array([len(links) for links in choices])
    classes = struct_array(
        product=net.class_product,
        rank=net.class_rank,
        route_entry=view.route_entry,
        serve_entry=view.serve_entry,
        first_route=first_places(counts),
    )
    links = np.concatenate(choices)
    stocks = net.link_stock[links]
    routes = struct_array(
        stock=stocks,
        queue=view.layout.start("backlog") + net.first_queue[stocks] + np.repeat(net.class_rank, counts),
        plant=0 if net.central else net.link_plant[links] + 1,
    )
    return classes, routes


def _pack_plants(view: MakeToStockView) -> Array:
    net = view.network
    counts = np.array([len(links) for links in net.plant_links])
    return struct_array(
        number=np.arange(len(net.plants)),
        first_link=first_places(counts),
        end_link=np.cumsum(counts),
        fill_entry=view.fill_entry,
        to_stock=view.max_classes,
        changeover_rate=net.changeover_rate,
        changing=view.changing_column,
    )


def _pack_links(view: MakeToStockView) -> Array:
    net = view.network
    links = struct_array(
        product=net.link_product,
        classes=net.class_count[net.link_product],
        stock=net.link_stock,
        first_queue=view.layout.start("backlog") + net.first_queue[net.link_stock],
        setup=view.setup_column,
        phase=view.phase_column,
        first_phase=first_places(net.phase_count),
        unit_cost=net.unit_cost,
    )
    return links[np.concatenate(net.plant_links)]
