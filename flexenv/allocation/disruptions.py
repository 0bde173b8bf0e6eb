"""Outages of plants and suppliers, and late deliveries, for one lane.

Each plant and supplier is up or down, as a Markov chain of two states. The number of draws never depends on
an action, so all policies meet the same disruptions.
"""

from flexenv.allocation.demand_process import ABSENT
from flexenv.core.jit import kernel
from flexenv.core.streams import uniform
from flexenv.core.types import Array


@kernel
def start_outages(outages: Array, streams: Array, lane: int, state: Array) -> None:
    """Draw who is up from the stationary distribution."""
    for source in outages:
        state[source.column] = 1.0 if uniform(streams, lane) < source.availability else 0.0


@kernel
def next_outages(outages: Array, streams: Array, lane: int, state: Array) -> None:
    """Let those who are up fail, and those who are down recover."""
    for source in outages:
        is_up = state[source.column] == 1.0
        if uniform(streams, lane) < (source.failure if is_up else source.recovery):
            state[source.column] = 0.0 if is_up else 1.0


@kernel
def hold_up_deliveries(stocks: Array, streams: Array, lane: int, state: Array, record: Array) -> None:
    """Take back each delivery that is late or whose supplier is down. It is due again in the next period."""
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
