"""Policy iteration for the least long-run average cost of a chain."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.exact.states import Grid, check_solvable
from flexenv_baselines.make_to_stock.exact.transitions import Chain

_TOLERANCE = 1e-6  # of the cost, between its bounds
_MOST_ROUNDS = 1000
_LEAK = 1e-8  # of the clock: makes any policy's equations regular, and drops out at the fixed point
_SWEEPS = 100
_MOST_AT_CUT = 2e-4  # of the cost: what dropped orders may be charged
_MOST_AT_TOP = 1e-5  # of the time


@dataclass(frozen=True)
class Solved:
    """The optimum on one grid. Its cost lies from `low` to `high`.

    Attributes:
        choices: The option of each decider in each state: the grid's plants, then `classes`.
        meanings: For each decider, a row of two numbers for each option. See `Option`.
    """

    grid: Grid
    low: float
    high: float
    classes: list[int]
    choices: Array
    meanings: list[Array]


@functools.lru_cache(maxsize=16)
def solve_exactly(net: Network) -> tuple[float, list[Solved]]:
    """Return the optimal cost, and the solution of each part of the network that stands alone."""
    parts = [_solve(grid) for grid in check_solvable(net)]
    unwanted = net.holding_cost @ (net.initial_stock * (net.demand[net.stock_product] == 0))
    return float(unwanted + sum((part.low + part.high) / 2 for part in parts)), parts


def follow(chain: Chain, choices: Array) -> Array:
    """Return the share of time in each state of a flat grid, under these choices."""
    return _directly(chain, _generator(chain, choices), chain.cost)[1]()


def _solve(grid: Grid) -> Solved:
    while True:
        chain = Chain(grid)
        low, high, choices, time = _iterate(chain)
        deeper, higher = np.zeros((2, len(grid.queues)), np.int64)
        for axis, queue in enumerate(grid.queues):
            level, rate = chain.level(axis), grid.net.class_rate[grid.net.queue_class[queue]]
            dropped = rate * (time * chain.penalty(axis))[level == -grid.depth[axis]].sum()
            deeper[axis] = dropped > _MOST_AT_CUT * high
            higher[axis] = grid.top[axis] > 0 and time[level == grid.top[axis]].sum() > _MOST_AT_TOP
        if not (deeper.any() or higher.any()):
            meanings = [np.array([option.meaning for option in options]) for options in chain.deciders]
            return Solved(grid, low, high, chain.classes, choices, meanings)
        grid = dataclasses.replace(
            grid,
            depth=grid.depth + deeper * (grid.depth // 2 + 4),
            top=grid.top + higher * (grid.top // 2 + 4),
        )
        grid.check()


def _iterate(chain: Chain) -> tuple[float, float, Array, Array]:
    """Return bounds on the optimal cost, a policy within them, and its share of time in each state."""
    values, occupancy = chain.guess.copy(), None
    for _ in range(_MOST_ROUNDS):
        drift, choices = _improve(chain, values)
        low, high = float(drift.min()), float(drift.max())
        rounding = 1e-14 * chain.net.clock * np.abs(values).max()
        if occupancy and high - low <= _TOLERANCE * high + rounding:
            return low, high, choices, occupancy()
        evaluate = _directly if chain.grid.is_flat else _by_sweeps
        change, occupancy = evaluate(chain, _generator(chain, choices), drift - drift[chain.start])
        values += change - change[chain.start]
    raise NotApplicableError(f"the solver did not settle; the cost is from {low:.6g} to {high:.6g}")


def _improve(chain: Chain, values: Array) -> tuple[Array, Array]:
    """Return each state's least cost plus drift in value, and the options that attain it."""
    total, choices = chain.cost.copy(), np.zeros((len(chain.deciders), len(values)), np.int16)
    for options, chosen in zip(chain.deciders, choices, strict=True):
        least = np.full(len(values), np.inf)
        for place, option in enumerate(options):
            drift = option.cost + sum(rate * (values[after] - values) for rate, after in option.moves)
            chosen[drift < least] = place
            np.minimum(least, drift, out=least)
        total += least
    return total, choices


def _generator(chain: Chain, choices: Array) -> Any:
    from scipy import sparse

    size, entries = chain.grid.size, []
    for options, chosen in zip(chain.deciders, choices, strict=True):
        for place, option in enumerate(options):
            for rate, after in option.moves:
                rows = np.flatnonzero((chosen == place) & (rate > 0)).astype(np.int32)
                entries.append((np.broadcast_to(rate, size)[rows], rows, after[rows]))
    rates, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    moves = sparse.csr_array((rates, (rows, columns)), (size, size))
    return moves - sparse.diags_array(moves.sum(axis=1))


def _from_start(chain: Chain) -> Array:
    return np.asarray(np.arange(chain.grid.size) == chain.start, float)


def _directly(chain: Chain, generator: Any, drift: Array) -> tuple[Array, Callable[[], Array]]:
    """Return the change that makes the values a policy's own, and a way to get its shares of time."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    leak = _LEAK * chain.net.clock
    matrix = (leak * sparse.eye_array(len(drift)) - generator).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.solve(drift), lambda: factors.solve(leak * _from_start(chain), "T")


def _by_sweeps(chain: Chain, generator: Any, drift: Array) -> tuple[Array, Callable[[], Array]]:
    """As `_directly`, but the change is only that of some steps of the policy."""
    from scipy import sparse

    clock = (
        -1.02 * generator.diagonal().min()
    )  # a little above the fastest state, so that nothing is periodic
    step = (sparse.eye_array(len(drift)) + generator / clock).tocsr()
    change = drift = drift / clock
    for _ in range(max(_SWEEPS, chain.grid.sweeps // 100)):
        change = step @ change
        change += drift

    def occupancy() -> Array:
        time, back = _from_start(chain), step.T.tocsr()
        for _ in range(chain.grid.sweeps // 2):
            time = back @ time
        return time

    return change, occupancy
