"""Outages of plants and suppliers, and late deliveries.

Each plant and supplier is up or down, as a Markov chain of two states. The number of draws never depends on
an action, so all policies meet the same disruptions.
"""

from flexenv.allocation.demand_process import ABSENT
from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import uniform
from flexenv.core.types import Array


@kernel
def start_outages(streams: Array, chosen: Array, states: Array, outages: Array) -> None:
    """Draw who is up in the chosen lanes from the stationary distribution."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            for source in outages:
                states[source.column, lane] = 1.0 if uniform(streams, lane) < source.availability else 0.0


@kernel
def next_outages(streams: Array, chosen: Array, states: Array, outages: Array) -> None:
    """Let those who are up fail, and those who are down recover."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            for source in outages:
                is_up = states[source.column, lane] == 1.0
                if uniform(streams, lane) < (source.failure if is_up else source.recovery):
                    states[source.column, lane] = 0.0 if is_up else 1.0


@kernel
def hold_up_deliveries(streams: Array, chosen: Array, states: Array, records: Array, stocks: Array) -> None:
    """Take back each delivery that is late or whose supplier is down. It is due again in the next period."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            _hold_up_in_lane(stocks, streams, lane, states[:, lane], records[:, lane])


@inlined
def _hold_up_in_lane(stocks: Array, streams: Array, lane: int, state: Array, record: Array) -> None:
    for stock in stocks:
        is_late = uniform(streams, lane) < stock.late_probability
        is_cut_off = stock.supplier_up != ABSENT and state[stock.supplier_up] == 0.0
        is_held_up = stock.lead_time > 0 and (is_late or is_cut_off)
        record[stock.held_up] = 1.0 if is_held_up else 0.0
        if stock.lead_time == 1:  # it has no pipeline, which would have brought what was overdue
            state[stock.column] += state[stock.pipeline]
            state[stock.pipeline] = 0.0
        if is_held_up:
            state[stock.pipeline] += state[stock.column] - record[stock.leftover]
            state[stock.column] = record[stock.leftover]
