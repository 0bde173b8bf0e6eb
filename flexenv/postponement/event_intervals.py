"""The points of Postponement's clock at which one event gives way to another."""

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.postponement.rules import WORKING, assign


@kernel
def find_cuts(
    settings: Array, products: Array, first: Array, second: Array,
    states: Array, actions: Array, record: Array, cuts: Array,
) -> None:  # fmt: skip
    """Write each row's cuts in rising order, on a clock of length 1. `states` are used up."""
    s, orders = settings[0], len(products)
    for row in range(len(states)):
        state, cut = states[row], cuts[row]
        making, _ = assign(s, products, state, actions[row], record)
        cut[0] = 0.0
        for p in range(orders):
            cut[1 + p] = (s.busy_rate if state[s.busy] else s.calm_rate) * products[p].share_end
        cut[orders + 1] = s.orders_end
        cut[orders + 2] = s.orders_end + (s.leave_busy if state[s.busy] else s.leave_calm)
        cut[orders + 3], cut[len(cut) - 1] = s.switches_end, s.clock
        _lay_out(first, state, s.making, making, cut, orders + 3, 1)
        for p in range(orders):
            place = len(cut) - 1 - 2 * p * len(second)
            _lay_out(second, state, products[p].started, int(record[WORKING + 1 + p]), cut, place, -1)
        for place in range(len(cut)):
            cut[place] /= s.clock


@inlined
def _lay_out(
    phases: Array, state: Array, column: int, workers: int, cut: Array, place: int, way: int
) -> None:
    """Add two cuts for each phase, going up or down from the one at `place`."""
    for back in range(len(phases)):
        phase = len(phases) - 1 - back
        jobs = min(workers, state[np.uint64(column + phase)]) if phase else workers
        workers -= jobs
        cut[place + way] = cut[place] + way * jobs * phases[phase].finish
        cut[place + 2 * way] = cut[place + way] + way * jobs * phases[phase].advance
        place += 2 * way
