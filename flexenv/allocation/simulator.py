"""Allocation's simulator: a scenario packed into the arrays that the rules take."""

import numpy as np

from flexenv.allocation import demand_process, disruptions, rules
from flexenv.allocation.demand_process import ABSENT, CLOCKS, DemandTables
from flexenv.allocation.network import Network, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.view import AllocationView
from flexenv.core.jit import struct_array
from flexenv.core.layout import Layout
from flexenv.core.simulator import Simulator
from flexenv.core.types import Array
from flexenv.distributions.across_lanes import EXTRA_ROWS, draw_demands

_RESIDUE = 4e-7  # of an action's range: a few float32 roundings, in the observation and in the action


class AllocationSimulator(Simulator):
    """`flexenv/Allocation-v0`. A step is a period; `docs/allocation.md` is the specification.

    The rules, the disruptions and the demand are kernels of their own, so a scenario compiles only those that
    it needs. All take the states transposed, with a column for each lane.
    """

    _record_order = "F"

    def __init__(self, scenario: AllocationScenario, lanes: int) -> None:
        view = AllocationView(scenario)
        net = view.network
        layout = view.layout
        record = Layout(
            {
                **dict.fromkeys(rules.COSTS + rules.TOTALS, ()),
                "production": (len(net.links),),
                "orders": (len(net.stocks),),
                "leftover": (len(net.stocks),),
                "supplier_orders": (len(net.components),),
                **({"held_up": (len(net.stocks),)} if net.deliveries_slip else {}),
            }
        )
        super().__init__(view, lanes, record, scenario.horizon)
        config = _pack_config(net, layout, record)
        tables = rules.NetworkTables(
            capacity=np.array(net.capacity),
            products=_pack_products(net),
            links=_pack_links(net),
            needs=_pack_needs(net, layout),
            stocks=_pack_stocks(net, layout, record),
            routes=_pack_routes(net),
        )
        self._config = config
        self._tables = tables
        scratch_rows = max(rules.scratch_rows(tables), len(net.products) + EXTRA_ROWS)
        self._scratch = np.zeros((scratch_rows, self.lanes))
        # Copies, since kernels are compiled apart for read-only arrays.
        self._demand = DemandTables(*(np.array(array) for array in _demand_arrays(net)))
        self._sampler = self._demand[: len(net.sampler)]
        self._shocks = np.zeros(2 * len(net.products))
        varies_over_time = net.predictable or net.replayed.any() or (net.season != 1).any()
        self._has_plain_demand = not varies_over_time and len(net.share) == 1
        self._outages = _pack_outages(net, layout)
        self._deliveries_slip = net.deliveries_slip
        self._scales = 1 / view.units
        self._states = np.zeros((layout.size + CLOCKS, self.lanes))
        self._initial = _initial_state(net, layout)
        if scenario.regimes or net.replayed.any():
            self.hidden_state = "regime of demand" if scenario.regimes else "place in the history"

    def _lane_state(self) -> tuple[Array, ...]:
        return (self._states.T,)

    def _start(self, chosen: Array) -> None:
        lanes = (self.streams, chosen, self._states)
        np.copyto(self._states, self._initial[:, None], where=chosen)
        if len(self._outages):
            disruptions.start_outages(*lanes, self._outages)
        if not self._has_plain_demand or self.view.scenario.random_start:
            demand_process.start_demand(*lanes, self._shocks, self._config, self._demand)
        for _ in range(self._config["demand_window"][0] + 1):
            self._draw_demand(chosen)

    def _observe(self, observations: Array) -> None:
        rules.observe(self._scales, self._states, observations)

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        states = self._states
        # The rules play every lane, so those that are not active are put back.
        resting = None if active is self._everyone else states[:, ~active]
        rules.play(states, actions, rewards, records.T, self._config, self._scratch, *self._tables)
        if resting is not None:
            states[:, ~active] = resting
        if len(self._outages):
            disruptions.next_outages(self.streams, active, states, self._outages)
        if self._deliveries_slip:
            disruptions.hold_up_deliveries(self.streams, active, states, records.T, self._tables.stocks)
        self._draw_demand(active)
        rules.observe(self._scales, states, observations)

    def _draw_demand(self, chosen: Array) -> None:
        if self._has_plain_demand:
            draw_demands(self.streams, chosen, self._states, self._scratch, *self._sampler)
        else:
            tables = (self._config, self._tables.products, tuple(self._demand))
            demand_process.next_demand(self.streams, chosen, self._states, self._shocks, *tables)


def _initial_state(net: Network, layout: Layout) -> Array:
    """The opening stock, with nothing on order, as if the suppliers had last seen the usual orders."""
    state = np.zeros(layout.size + CLOCKS)
    state[layout.slices["stock"]] = net.initial_stock
    if "last_order" in layout:
        state[layout.slices["last_order"]] = sum_by(net.home_usage, net.stock_component, len(net.components))
    return state


def _demand_arrays(net: Network) -> tuple[Array, ...]:
    """The fields of `DemandTables`."""
    transitions = np.vstack([net.regimes.transitions, net.regimes.stationary]).cumsum(axis=1)
    return (*net.sampler, net.season, net.history, net.share, net.regimes.factors, transitions)


def _pack_config(net: Network, layout: Layout, record: Layout) -> Array:
    """Where each block starts in the state, then the sizes and the figures of the whole network."""
    scenario = net.scenario
    optional_blocks = ("backlog", "last_order", "mean", "shock", "season", "past_demand", "plant_up")
    return struct_array(
        **{name: layout.start(name) if name in layout else ABSENT for name in optional_blocks},
        clocks=layout.size,
        supplier_orders=record.start("supplier_orders"),
        markets=len(net.products) * len(net.share),
        regions=len(net.share),
        components=len(net.components),
        random_start=scenario.random_start,
        demand_window=scenario.demand_window if scenario.regimes else 0,
        history_block=scenario.history_block or 0,
        log_forecast_sd=net.log_forecast_sd,
        waiting_share=net.waiting_share,
        distance_cost=scenario.distance_cost,
        change_cost=scenario.change_cost,
    )


def _pack_products(net: Network) -> Array:
    first_market = np.arange(len(net.products)) * len(net.share)
    return struct_array(
        margin=net.margin,
        backlog_cost=net.backlog_cost,
        autocorrelation=net.autocorrelation,
        replayed=net.replayed,
        first_market=first_market,
        end_market=first_market + len(net.share),
    )


def _pack_links(net: Network) -> Array:
    """The links in the order in which they build: home links first."""
    index = np.arange(len(net.links))
    links = struct_array(
        index=index,
        product=net.link_product,
        plant=net.link_plant,
        first_need=np.searchsorted(net.need_link, index),
        end_need=np.searchsorted(net.need_link, index, side="right"),
        half_range=net.max_production / 2,
        residue=_RESIDUE * net.max_production,
        unit_cost=net.unit_cost,
    )
    return links[np.argsort(~net.home, kind="stable")]


def _pack_needs(net: Network, layout: Layout) -> Array:
    return struct_array(
        column=layout.start("stock") + net.need_stock,
        amount=net.need_amount,
        inverse_amount=1 / net.need_amount,
        min_allowed=np.where(
            net.lead_time[net.need_stock] == 0, np.inf, 0.0
        ),  # an ample stock allows anything
    )


def _pack_stocks(net: Network, layout: Layout, record: Layout) -> Array:
    """Each stock's columns in the state, the action and the record, then its figures."""
    index = np.arange(len(net.stocks))
    pipeline = layout.start("pipeline") + index * layout.shapes["pipeline"][1]
    return struct_array(
        column=layout.start("stock") + index,
        pipeline=pipeline,
        end_pipeline=pipeline + np.maximum(net.lead_time - 1, 0),
        end_on_order=pipeline + np.maximum(net.lead_time - 1, int(net.deliveries_slip)),
        supplier_up=layout.start("supplier_up") + net.stock_component if net.suppliers_fail else ABSENT,
        action=len(net.links) + index,
        held_up=record.start("held_up") + index if net.deliveries_slip else ABSENT,
        orders=record.start("orders") + index,
        leftover=record.start("leftover") + index,
        supplier_orders=record.start("supplier_orders") + net.stock_component,
        lead_time=net.lead_time,
        holding_cost=net.holding_cost,
        late_probability=net.late_probability,
        half_range=net.max_level / 2,
        residue=_RESIDUE * net.max_level,
        dust=_RESIDUE * net.max_usage(net.max_production),  # what rounding leaves of a stock that is used up
    )


def _pack_outages(net: Network, layout: Layout) -> Array:
    """The plants if any of them fails, then the suppliers if any of them does."""
    groups = []
    for name, chains in (("plant_up", net.plant_outages), ("supplier_up", net.supplier_outages)):
        sources = struct_array(
            column=np.arange(len(chains.failure)) + (layout.start(name) if name in layout else 0),
            failure=chains.failure,
            recovery=chains.recovery,
            availability=chains.availability,
        )
        groups.append(sources if name in layout else sources[:0])
    return np.concatenate(groups, dtype=groups[0].dtype)


def _pack_routes(net: Network) -> Array:
    """Every pair of a link and a region, the shortest first; none if the scenario has no regions."""
    link, region = np.indices((len(net.links), len(net.regions))).reshape(2, -1)
    routes = struct_array(
        link=link,
        market=net.link_product[link] * len(net.regions) + region,
        distance=net.distance[net.link_plant[link], region],
    )
    return routes[np.argsort(routes["distance"], kind="stable")]
