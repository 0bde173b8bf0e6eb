"""Small packing LPs for a batch of lanes: maximise c·x subject to Ax <= b and x >= 0, where b >= 0.

A call to HiGHS costs a millisecond, a thousand times what these programs take.
"""

import numpy as np

from flexenv.core.jit import Array, compiled, kernel

_ZERO = 1e-11


@compiled
def solve_packings(tableau: Array, bounds: Array, solutions: Array) -> None:
    """`tableau` is A above a last row of -c. `bounds` has each lane's b, and `solutions` gets its x."""
    rows, columns = tableau.shape[0] - 1, tableau.shape[1]
    table = np.empty((rows + 1, columns + 1))
    names = np.empty(columns + rows, np.int64)  # the variable in each column, then in each row
    least_gain = _ZERO * np.abs(tableau[rows]).max()
    for lane in range(len(bounds)):
        for row in range(rows + 1):
            for column in range(columns):
                table[row, column] = tableau[row, column]
            table[row, columns] = min(bounds[lane, row], 1e200) if row < rows else 0.0
        _optimise(table, names, least_gain)
        for column in range(columns):
            solutions[lane, column] = 0.0
        for row in range(rows):
            if names[columns + row] < columns:
                solutions[lane, names[columns + row]] = max(table[row, columns], 0.0)


@kernel
def _optimise(table: Array, names: Array, least_gain: float) -> None:
    """Pivot on the steepest column, and by Bland's rule, which cannot cycle, if that takes long."""
    rows, columns = table.shape[0] - 1, table.shape[1] - 1
    for k in range(len(names)):
        names[k] = k
    pivots = 0
    while True:
        entering, cautious = -1, pivots > 4 * len(names)
        for k in range(columns):
            if table[rows, k] < -least_gain and (
                entering < 0
                or (names[k] < names[entering] if cautious else table[rows, k] < table[rows, entering])
            ):
                entering = k
        if entering < 0:
            return
        leaving, step = -1, np.inf
        for k in range(rows):
            if table[k, entering] > _ZERO:
                reach = max(table[k, columns], 0.0) / table[k, entering]
                if reach < step or (reach == step and names[columns + k] < names[columns + leaving]):
                    leaving, step = k, reach
        if leaving < 0:  # every variable is bounded, so the gain was rounding error
            table[rows, entering] = 0.0
            continue
        _pivot(table, leaving, entering)
        names[entering], names[columns + leaving] = names[columns + leaving], names[entering]
        pivots += 1


@kernel
def _pivot(table: Array, row: int, column: int) -> None:
    inverse = 1 / table[row, column]
    table[row, column] = 1.0
    for k in range(table.shape[1]):
        table[row, k] *= inverse
    for other in range(table.shape[0]):
        factor = table[other, column]
        if other != row and factor != 0:
            table[other, column] = 0.0
            for k in range(table.shape[1]):
                table[other, k] -= factor * table[row, k]
