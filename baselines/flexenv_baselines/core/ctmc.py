"""Continuous-time Markov chains with a sparse generator: stationary distributions and relative values.

A chain whose states are nearly a line or a plane is solved by factorisation. A wider one would fill its
factors in, so it is solved by BiCGSTAB with a Gauss-Seidel preconditioner.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.errors import NotApplicableError
from flexenv.core.jit import kernel
from flexenv.core.types import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU

_FULL_PRECISION = 1e-11  # the relative residual of an iteration whose result is reported
_ACCEPTABLE_RESIDUAL = 1e-7
_MAX_ITERATIONS = 5000
_MAX_ROUGH_ITERATIONS = 400  # where the caller corrects what is left
_RESTARTS = 3


class MarkovChain:
    """A chain that also returns to its `start` at a tiny rate, the `leak`.

    The leak gives a unique stationary distribution and finite values even to a policy that traps the chain,
    as policy iteration meets on its way. It biases means by about the leak times the time to settle.

    Args:
        rates: From each state to each other. The diagonal has no effect.
        start: The state that values are measured from.
        leak: A rate far below the others.
        direct: Whether to factorise, or else to iterate.

    >>> from scipy import sparse
    >>> chain = MarkovChain(sparse.csr_array([[0, 1.0], [3.0, 0]]), start=0, leak=1e-9, direct=True)
    >>> chain.stationary_distribution().round(6).tolist()
    [0.75, 0.25]
    >>> chain.relative_values(np.array([0.0, 8.0])).round(6).tolist()
    [0.0, 2.0]
    """

    def __init__(self, rates: "csr_array", start: int, leak: float, direct: bool) -> None:
        from scipy import sparse

        self._minus_generator = (sparse.diags_array(rates.sum(axis=1)) - rates).tocsr()
        self._size = rates.shape[0]
        self._start = start
        self._leak = leak
        self._direct = direct
        self._undiscounted_factors: SuperLU | None = None

    def stationary_distribution(self) -> Array:
        """Return the long-run share of time in each state.

        Raises:
            NotApplicableError: If an iteration does not converge.
        """
        at_start = np.zeros(self._size)
        at_start[self._start] = 1.0
        if self._direct:
            time = self._factors(0.0).solve(at_start, "T")
        else:
            balance = self._matrix(0.0).T.tocsr()

            def balance_and_total(time: Array) -> Array:
                """The balance equations leave the scale free, so the start's also counts the total."""
                return np.asarray(balance @ time + time.sum() * at_start)

            time = solve_iteratively(balance, at_start, balance_and_total)
        time = time.clip(0)
        return np.asarray(time / time.sum())

    def relative_values(self, costs: Array, discount: float = 0.0, tolerance: float = 1e-3) -> Array:
        """Return the total cost from each state, less that from the start.

        Args:
            costs: Per unit of time in each state.
            discount: The rate at which future costs fade.
            tolerance: The share of its error at which an iteration stops. A factorisation is exact.
        """
        costs = costs - costs[self._start]
        if self._direct:
            values = self._factors(discount).solve(costs)
        else:
            matrix = self._matrix(discount)

            def with_mean_cost(values: Array) -> Array:
                """Values are free up to a constant, so the start's stands for the unknown mean cost."""
                return np.asarray(matrix @ values + values[self._start])

            solver = _Bicgstab(matrix, with_mean_cost)
            values = solver.solve(costs, tolerance, _MAX_ROUGH_ITERATIONS)
        return np.asarray(values - values[self._start])

    def values_over_steps(self, costs: Array, steps: int) -> Array:
        """Return the cost of some steps of the uniformised chain from each state, less that from the start.

        It is the partial evaluation of modified policy iteration, which is safe under any policy.
        """
        from scipy import sparse

        clock = 1.02 * self._minus_generator.diagonal().max()  # above every state's rate, so not periodic
        step = (sparse.eye_array(self._size) - self._minus_generator / clock).tocsr()
        step_costs = (costs - costs[self._start]) / clock
        values = step_costs
        for _ in range(steps):
            values = step @ values
            values += step_costs
        return np.asarray(values - values[self._start])

    def _matrix(self, discount: float) -> "csr_array":
        from scipy import sparse

        return self._minus_generator + (discount + self._leak) * sparse.eye_array(self._size, format="csr")

    def _factors(self, discount: float) -> "SuperLU":
        from scipy.sparse import linalg

        if not discount and self._undiscounted_factors is not None:
            return self._undiscounted_factors
        # The matrix is diagonally dominant, so it needs no pivoting.
        factors = linalg.splu(
            self._matrix(discount).tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        if not discount:
            self._undiscounted_factors = factors
        return factors


def solve_iteratively(
    matrix: "csr_array", right: Array, multiply: Callable[[Array], Array] | None = None
) -> Array:
    """Solve a chain's linear equations to full precision.

    Args:
        matrix: Diagonally dominant, with every diagonal entry stored.
        right: The right-hand side.
        multiply: The product with a vector, if the equations add something to `matrix`.

    Raises:
        NotApplicableError: If the iteration does not converge.
    """
    multiply = multiply or matrix.dot
    solver = _Bicgstab(matrix, multiply)
    solution = np.zeros(len(right))
    residual = right
    for _ in range(_RESTARTS):  # BiCGSTAB can break down, and its running residual can drift
        solution += solver.solve(residual, _FULL_PRECISION, _MAX_ITERATIONS)
        residual = right - multiply(solution)
        if np.linalg.norm(residual) <= _ACCEPTABLE_RESIDUAL * np.linalg.norm(right):
            return solution
    raise NotApplicableError(f"the equations of its chain of {len(right):,} states did not converge")


class _Bicgstab:
    """SciPy's BiCGSTAB, preconditioned by a symmetric Gauss-Seidel sweep over `matrix`."""

    def __init__(self, matrix: "csr_array", multiply: Callable[[Array], Array]) -> None:
        matrix.sum_duplicates()
        self._matrix = matrix
        self._multiply = multiply
        # Unsigned indices spare the sweep numba's check for negative ones.
        self._row_starts = matrix.indptr.view(f"u{matrix.indptr.itemsize}")
        self._columns = matrix.indices.astype(np.uint32)
        rows = np.arange(matrix.shape[0], dtype=np.uint32).repeat(np.diff(matrix.indptr))
        self._diagonal = np.flatnonzero(self._columns == rows).astype(self._row_starts.dtype)

    def solve(self, right: Array, tolerance: float, max_iterations: int) -> Array:
        from scipy.sparse import linalg

        shape = self._matrix.shape
        scale = np.abs(right).max() or 1.0
        solution, _ = linalg.bicgstab(
            linalg.LinearOperator(shape, self._multiply, dtype=float),
            right / scale,
            x0=np.full(len(right), 1 / len(right)),
            rtol=tolerance,
            maxiter=max_iterations,
            M=linalg.LinearOperator(shape, self._precondition, dtype=float),
        )
        return np.asarray(solution * scale)

    def _precondition(self, residual: Array) -> Array:
        step = np.empty(len(residual))
        residual = np.ascontiguousarray(residual)
        _gauss_seidel(self._row_starts, self._diagonal, self._columns, self._matrix.data, residual, step)
        return step


@kernel
def _gauss_seidel(
    row_starts: Array, diagonal: Array, columns: Array, data: Array, residual: Array, step: Array
) -> None:
    """Sweep down the rows of a CSR matrix and back up. `diagonal` holds each row's place in `data`."""
    for row in range(len(step)):
        total = residual[row]
        for place in range(row_starts[row], diagonal[row]):
            total -= data[place] * step[columns[place]]
        step[row] = total / data[diagonal[row]]
    for row in range(len(step) - 1, -1, -1):
        total = 0.0
        for place in range(diagonal[row] + np.uint32(1), row_starts[row + 1]):
            total += data[place] * step[columns[place]]
        step[row] -= total / data[diagonal[row]]
