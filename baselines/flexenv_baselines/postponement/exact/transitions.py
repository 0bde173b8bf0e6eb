"""The Markov chain of one policy on a space of states: its long-run law and its relative values."""

from typing import Any, NamedTuple

import numpy as np

from flexenv.core.jit import Array, kernel
from flexenv_baselines.postponement.exact.states import Size, Space

_RESTART = 1e-11  # of the clock: a leak back to the start, which gives every policy one long-run law
_CHEAP_FACTORS = 4e9  # states × width²


class Choices(NamedTuple):
    """A policy: for each state, the workers who make items, the plan for stage 2, and the crew afterwards."""

    making: Array
    plan: Array
    crew: Array


def is_direct(size: Size) -> bool:
    """Whether to solve a chain by factorisation. A wide one is solved by iteration."""
    return size.states * size.width**2 <= _CHEAP_FACTORS * max(size.states / 20_000, 1)


class Chain:
    """A policy's transitions between some states, by default all. No transition may lead out of them.

    Attributes:
        costs: Per unit of time in each state, with moves and the charge for lost orders.
    """

    def __init__(self, space: Space, choices: Choices, direct: bool, reachable: bool = False) -> None:
        from scipy import sparse
        from scipy.sparse import csgraph

        net, self._direct = space.net, direct
        rates, self.costs = _transitions(space, choices)
        self.states, self._start = np.arange(len(self.costs)), space.start
        if reachable:
            self.states = np.sort(csgraph.breadth_first_order(rates, space.start, return_predecessors=False))
            rates, self.costs = rates[self.states][:, self.states], self.costs[self.states]
            self._start = int(np.searchsorted(self.states, space.start))
        self._leak = _RESTART * net.clock
        self._outflow = (sparse.diags_array(rates.sum(axis=1)) - rates).tocsr()

    def law(self) -> Array:
        """The share of time in each of `states`."""
        start, matrix = np.zeros(len(self.costs)), self._discounted(0.0)
        start[self._start] = 1.0
        if self._direct:
            law = _factorise(matrix).solve(start, "T")
        else:
            law = _iterate(matrix.T.tocsr(), self._start, slice(None), start, 1e-11, 5000)
        return np.asarray(law.clip(0) / law.clip(0).sum())

    def totals(self, rates: Array, discount: float, share: float) -> Array:
        """Discounted totals of a rate of cost from each state, less the total from the start.

        An iteration stops when only a `share` of its error is left.
        """
        matrix, rates = self._discounted(discount), rates - rates[self._start]
        if self._direct:
            totals = _factorise(matrix).solve(rates)
        else:
            totals = _iterate(matrix, slice(None), self._start, rates, share, 400)
        return np.asarray(totals - totals[self._start])

    def _discounted(self, discount: float) -> Any:
        from scipy import sparse

        return self._outflow + (discount + self._leak) * sparse.eye_array(len(self.costs), format="csr")


def _factorise(matrix: Any) -> Any:
    from scipy.sparse import linalg

    return linalg.splu(matrix.tocsc(), diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _transitions(space: Space, choices: Choices) -> tuple[Any, Array]:
    """The rates between states, and the rate of cost in each. A decision takes effect by the next tick."""
    from scipy import sparse

    net, first, second = space.net, space.first, space.second
    before, regime, way, crew = np.indices(space.shape, np.int32).reshape(4, -1)
    queues, states = space.staffed[before, choices.plan], len(before)
    width = len(net.products) * (1 + len(second.done)) + len(first.done) + 2
    rates, targets = np.zeros((states, width)), np.empty((states, width), np.int32)
    columns = iter(range(width))

    def add(rate: Array, queues: Array, regime: Array = regime, way: Array = way) -> None:
        column = next(columns)
        rates[:, column] = rate * (queues >= 0)
        state = ((queues.clip(0) * space.shape[1] + regime) * space.shape[2] + way) * space.shape[3]
        targets[:, column] = state + choices.crew

    arrivals = net.regime_rates[regime]
    for p, share in enumerate(net.shares):
        add(arrivals * share, space.ordered[queues, p])
        ways, workers = space.ways[queues, p], space.plans[choices.plan, p]
        for event in range(len(second.done)):
            add(second.rates[ways, workers, event], space.worked[queues, p, event])
    for event, done in enumerate(first.done):
        after = space.made[queues] if done else queues
        add(first.rates[way, choices.making, event], after, way=first.targets[way, event])
    add(net.switch_rates[regime], queues, regime=space.shape[1] - 1 - regime)
    add((net.clock - rates.sum(axis=1)).clip(0), queues)
    rates[targets == np.arange(states)[:, None]] = 0.0
    rows = np.arange(states + 1, dtype=np.int32) * width
    matrix = sparse.csr_array((rates.ravel(), targets.ravel(), rows), shape=(states, states))
    matrix.eliminate_zeros()
    moving = net.clock * net.scenario.move_cost * np.abs(choices.crew - crew)
    return matrix, space.cost[before] + arrivals * (space.lost @ net.shares)[before] + moving


def _iterate(
    matrix: Any, down: int | slice, across: int | slice, right: Array, share: float, steps: int
) -> Array:
    """Solve matrix · x = right, with ones added at [down, across] to pin what the matrix leaves free."""
    from scipy.sparse import linalg

    matrix.sum_duplicates()
    starts, columns = matrix.indptr.view(f"u{matrix.indptr.itemsize}"), matrix.indices.astype(np.uint32)
    rows = np.arange(len(right), dtype=np.uint32).repeat(np.diff(matrix.indptr))
    middles = np.flatnonzero(columns == rows).astype(starts.dtype)

    def relax(residual: Array) -> Array:
        step = np.empty(len(residual))
        _relax(starts, middles, columns, matrix.data, np.ascontiguousarray(residual), step)
        return step

    def apply(x: Array) -> Array:
        product: Array = matrix @ x
        product[down] += x[across].sum()
        return product

    system, inverse = (linalg.LinearOperator(matrix.shape, f, dtype=float) for f in (apply, relax))
    scale = np.abs(right).max() or 1.0
    guess = np.full(len(right), 1 / len(right))
    solution, _ = linalg.bicgstab(system, right / scale, x0=guess, rtol=share, maxiter=steps, M=inverse)
    return np.asarray(solution * scale)


@kernel
def _relax(starts: Array, middles: Array, columns: Array, data: Array, residual: Array, step: Array) -> None:
    """One symmetric Gauss-Seidel sweep. `middles` holds the place of each row's diagonal."""
    for row in range(len(step)):
        total = residual[row]
        for place in range(starts[row], middles[row]):
            total -= data[place] * step[columns[place]]
        step[row] = total / data[middles[row]]
    for row in range(len(step) - 1, -1, -1):
        total = 0.0
        for place in range(middles[row] + np.uint32(1), starts[row + 1]):
            total += data[place] * step[columns[place]]
        step[row] -= total / data[middles[row]]
