"""The points of Postponement's clock at which one event gives way to another. `rules.py` has their order."""

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array
from flexenv.postponement.rules import STAGE2_WORKERS, Tables, assign_workers, order_rate, switch_rate

_UP = 1
_DOWN = -1


def boundary_count(tables: Tables) -> int:
    """The clock's two ends, three around the switch, one for each product, and two for each phase."""
    products = len(tables.products)
    return 5 + products + 2 * (len(tables.stage1) + products * len(tables.stage2))


@kernel
def find_boundaries(
    packed: tuple[Array, ...], states: Array, actions: Array, record: Array, boundaries: Array
) -> None:
    """Write each row's boundaries in rising order, on a clock of length 1. It uses up `states`."""
    tables = Tables(*packed)
    config = tables.config[0]
    products = tables.products
    for row in range(len(states)):
        state = states[row]
        points = boundaries[row]
        making, _ = assign_workers(config, products, state, actions[row], record)
        points[0] = 0.0
        for p in range(len(products)):
            points[1 + p] = order_rate(config, state) * products[p].cumulative_share
        switch = len(products) + 1
        points[switch] = config.orders_end
        points[switch + 1] = config.orders_end + switch_rate(config, state)
        points[switch + 2] = config.switches_end
        points[len(points) - 1] = config.clock
        _add_phases(tables.stage1, state, config.making, making, points, switch + 2, _UP)
        for p in range(len(products)):
            place = len(points) - 1 - 2 * p * len(tables.stage2)
            _add_phases(
                tables.stage2,
                state,
                products[p].started,
                int(record[STAGE2_WORKERS + p]),
                points,
                place,
                _DOWN,
            )
        for place in range(len(points)):
            points[place] /= config.clock


@inlined
def _add_phases(
    phases: Array, state: Array, column: int, workers: int, points: Array, place: int, direction: int
) -> None:
    """Add two boundaries for each phase, the latest first, going on from the one at `place`."""
    for from_last in range(len(phases)):
        phase = len(phases) - 1 - from_last
        jobs = min(workers, state[np.uint64(column + phase)]) if phase else workers
        workers -= jobs
        points[place + direction] = points[place] + direction * jobs * phases[phase].finish
        points[place + 2 * direction] = points[place + direction] + direction * jobs * phases[phase].advance
        place += 2 * direction
