"""Small linear programs with piecewise-linear prices, solved for a batch of lanes by the simplex method.

    maximise  gains · x - sum over rows i of price_i(A_i x),   subject to x >= 0.

Each row is a resource, and `A_i x` is its use. The resource comes in segments: segment k costs `prices[k]` a
unit, and ends where the use reaches `limits[k]`. Prices rise from one segment to the next, and the last
limit is the most that may be used. A row with one segment at price 0 is an ordinary constraint.

A call to HiGHS costs a millisecond, a thousand times what these programs take.
"""

from typing import NamedTuple

import numpy as np

from flexenv.core.jit import compiled, inlined, kernel
from flexenv.core.types import Array, Struct

_ZERO = 1e-11
_NONE = -1
_LARGEST_LIMIT = 1e200  # stands for an infinite one, so that differences stay numbers


class Program(NamedTuple):
    """What all lanes share.

    Attributes:
        matrix: A, of shape (rows, columns).
        first_segment: Where each row's segments start in `prices` and `limits`, then where the last ends.
        prices: Of all rows' segments.
    """

    matrix: Array
    first_segment: Array
    prices: Array


class Sensitivity(NamedTuple):
    """The derivatives of the solutions with respect to the limits, as a sparse table.

    Entry n says: in `lane[n]`, `x[column[n]]` moves by `slope[n]` for each unit of `limits[segment[n]]`.
    """

    lane: Array
    column: Array
    segment: Array
    slope: Array


def solve(program: Program, gains: Array, limits: Array) -> Array:
    """Return each lane's optimal x.

    Args:
        program: The matrix and the prices.
        gains: Of shape (lanes, columns), or one row for all lanes.
        limits: Of shape (lanes, segments). None is negative, and none is below its row's previous one.

    Returns:
        The solutions, of shape (lanes, columns).

    Example:
        Two products share 10 units. The first 6 are free, and the rest cost 3, which only the first earns.

        >>> matrix = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
        >>> program = Program(matrix, np.array([0, 1, 2, 4]), np.array([0.0, 0.0, 0.0, 3.0]))
        >>> solve(program, np.array([[5.0, 2.0]]), np.array([[4.0, 9.0, 6.0, 10.0]]))
        array([[4., 2.]])
    """
    return _solve_lanes(program, _doubles(gains), _doubles(limits), False)[0]


def solve_with_sensitivity(program: Program, gains: Array, limits: Array) -> tuple[Array, Sensitivity]:
    """Return what `solve` does, and how it moves with the limits, as the optimal basis gives it."""
    solutions, entries = _solve_lanes(program, _doubles(gains), _doubles(limits), True)
    lane, column, segment = entries[:, :3].T.astype(np.int64)
    return solutions, Sensitivity(lane, column, segment, entries[:, 3])


def _doubles(values: Array) -> Array:
    """A writable C array of float64: any other kind would be compiled for anew."""
    return np.require(values, np.float64, ["C", "W"])


class _Tableau(NamedTuple):
    """The basic variables as linear functions of the non-basic ones.

    The variables are x, then each row's use. A basic variable lies within a segment. A non-basic one stands
    at the upper end of a segment, or at zero if it is an x.

    Attributes:
        table: A row for each basic variable and a column for each non-basic one. The last row is what the
            basic variables gain when a non-basic one rises by a unit.
        basic: For each row, a struct of `_BASIC`.
        nonbasic: For each column, a struct of `_NONBASIC`.
    """

    table: Array
    basic: Array
    nonbasic: Array


class _Lane(NamedTuple):
    """One lane's data."""

    gains: Array
    limits: Array


# `low` and `high` are the ends of the variable's segment, and `gain` is what a unit of it earns there.
_BASIC = np.dtype(
    [("variable", "i8"), ("segment", "i8"), ("value", "f8"), ("low", "f8"), ("high", "f8"), ("gain", "f8")]
)
# The gains are those of the segments above and below the variable; infinite ones bar the way.
_NONBASIC = np.dtype(
    [("variable", "i8"), ("segment", "i8"), ("value", "f8"), ("gain_above", "f8"), ("gain_below", "f8")]
)


@compiled
def _solve_lanes(program: Program, gains: Array, limits: Array, sensitive: bool) -> tuple[Array, Array]:
    """Return the solutions, and rows of (lane, column, segment, slope) if `sensitive`."""
    rows, columns = program.matrix.shape
    tableau = _Tableau(np.empty((rows + 1, columns)), np.empty(rows, _BASIC), np.empty(columns, _NONBASIC))
    first_table = np.zeros((rows + 1, columns))
    for row in range(rows):
        for column in range(columns):
            amount = program.matrix[row, column]
            first_table[row, column] = amount
            first_table[rows, column] -= amount * program.prices[program.first_segment[row]]
    solutions = np.zeros((len(limits), columns))
    entries = np.empty((0, 4))
    count = 0
    for index in range(len(limits)):
        lane = _Lane(gains[min(index, len(gains) - 1)], limits[index])
        _start_at_zero(program, lane, first_table, tableau)
        _optimise(program, lane, tableau)
        for basic in tableau.basic:
            if basic.variable < columns:
                solutions[index, basic.variable] = max(basic.value, 0.0)
        if sensitive:
            if count + columns * columns > len(entries):
                entries = np.concatenate((entries[:count], np.empty((count + columns * columns, 4))))
            count = _list_slopes(tableau, index, entries, count)
    return solutions, entries[:count]


@kernel
def _start_at_zero(program: Program, lane: _Lane, first_table: Array, tableau: _Tableau) -> None:
    """Start from x = 0, where each row's use is basic and in its first segment."""
    rows, columns = program.matrix.shape
    for row in range(rows + 1):
        for column in range(columns):
            tableau.table[row, column] = first_table[row, column]
    for column in range(columns):
        _make_nonbasic(program, lane, tableau.nonbasic[column], column, _NONE)
    for row in range(rows):
        _make_basic(program, lane, tableau.basic[row], columns + row, program.first_segment[row])
        tableau.basic[row].value = 0.0


@kernel
def _optimise(program: Program, lane: _Lane, tableau: _Tableau) -> None:
    """Move the steepest variable, or by Bland's rule, which cannot cycle, if that takes long."""
    largest_gain = 0.0
    for gain in lane.gains:
        largest_gain = max(largest_gain, abs(gain))
    patience = 4 * (len(lane.gains) + len(lane.limits))
    moves = 0
    while True:
        column, direction = _choose_entering(tableau, _ZERO * largest_gain, moves > patience)
        if column == _NONE:
            return
        _move(program, lane, tableau, column, direction)
        moves += 1


@inlined
def _choose_entering(tableau: _Tableau, least_gain: float, by_bland: bool) -> tuple[int, float]:
    """Return a column whose variable gains by a move, and the move's sign."""
    rows = len(tableau.basic)
    chosen = _NONE
    direction = 0.0
    steepest = least_gain
    for column in range(len(tableau.nonbasic)):
        candidate = tableau.nonbasic[column]
        rising = tableau.table[rows, column] + candidate.gain_above
        falling = -tableau.table[rows, column] - candidate.gain_below
        gain = max(rising, falling)
        if gain <= steepest:
            continue
        if not by_bland:
            steepest = gain
        elif chosen != _NONE and candidate.variable > tableau.nonbasic[chosen].variable:
            continue
        chosen = column
        direction = 1.0 if rising > falling else -1.0
    return chosen, direction


@inlined
def _move(program: Program, lane: _Lane, tableau: _Tableau, column: int, direction: float) -> None:
    """Move a non-basic variable until it, or a basic one, reaches the end of a segment."""
    rows = len(tableau.basic)
    entering = tableau.nonbasic[column]
    variable = entering.variable
    is_use = variable >= len(lane.gains)
    segment = entering.segment + 1 if is_use and direction > 0 else entering.segment
    low, high = _ends(program, lane, variable, segment)
    row, step = _choose_leaving(tableau, column, direction)
    if row == _NONE and high - low == np.inf:  # every variable is bounded, so the gain was rounding error
        entering.gain_above = -np.inf
        entering.gain_below = np.inf
        return
    crosses_segment = high - low <= step
    change = direction * min(step, high - low)
    for other in range(rows):
        tableau.basic[other].value += change * tableau.table[other, column]
    if crosses_segment:
        _make_nonbasic(program, lane, entering, variable, segment if direction > 0 else segment - 1)
        return
    leaving = tableau.basic[row]
    value = entering.value + change
    leaves_upwards = direction * tableau.table[row, column] > 0
    leaving_gain = leaving.gain
    end = leaving.segment if leaves_upwards else leaving.segment - 1
    _make_nonbasic(program, lane, entering, leaving.variable, end)
    _make_basic(program, lane, leaving, variable, segment)
    leaving.value = value
    tableau.table[rows, column] += leaving.gain
    _pivot(tableau.table, row, column)
    tableau.table[rows, column] -= leaving_gain


@inlined
def _choose_leaving(tableau: _Tableau, column: int, direction: float) -> tuple[int, float]:
    """The ratio test: return the row that first reaches an end of its segment, and after how long a move."""
    chosen = _NONE
    step = np.inf
    for row in range(len(tableau.basic)):
        rate = direction * tableau.table[row, column]
        if abs(rate) <= _ZERO:
            continue
        basic = tableau.basic[row]
        end = basic.high if rate > 0 else basic.low
        reach = max((end - basic.value) / rate, 0.0)
        wins_tie = chosen != _NONE and reach == step and basic.variable < tableau.basic[chosen].variable
        if reach < step or wins_tie:
            chosen = row
            step = reach
    return chosen, step


@inlined
def _ends(program: Program, lane: _Lane, variable: int, segment: int) -> tuple[float, float]:
    """Return where a variable's segment starts and ends. A use needs no lower limit, since x has one."""
    row = variable - len(lane.gains)
    if row < 0:
        return 0.0, np.inf
    low = lane.limits[segment - 1] if segment > program.first_segment[row] else -np.inf
    return low, min(lane.limits[segment], _LARGEST_LIMIT)


@inlined
def _make_basic(program: Program, lane: _Lane, slot: Struct, variable: int, segment: int) -> None:
    low, high = _ends(program, lane, variable, segment)
    slot.variable = variable
    slot.segment = segment
    slot.low = low
    slot.high = high
    slot.gain = lane.gains[variable] if variable < len(lane.gains) else -program.prices[segment]


@inlined
def _make_nonbasic(program: Program, lane: _Lane, slot: Struct, variable: int, segment: int) -> None:
    """Put an x at zero, or a use at the upper end of `segment`."""
    row = variable - len(lane.gains)
    slot.variable = variable
    slot.segment = segment
    if row < 0:
        slot.value = 0.0
        slot.gain_above = lane.gains[variable]
        slot.gain_below = np.inf
    else:
        is_last = segment + 1 == program.first_segment[row + 1]
        slot.value = lane.limits[segment]
        slot.gain_above = -np.inf if is_last else -program.prices[segment + 1]
        slot.gain_below = -program.prices[segment]


@inlined
def _pivot(table: Array, row: int, column: int) -> None:
    """Exchange the row's variable with the column's."""
    inverse = 1 / table[row, column]
    table[row, column] = -1.0
    for k in range(table.shape[1]):
        table[row, k] *= -inverse
    pivot_row = table[row]
    for other in range(table.shape[0]):
        factor = table[other, column]
        if other != row and factor != 0:
            other_row = table[other]
            other_row[column] = 0.0
            for k in range(len(other_row)):
                other_row[k] += factor * pivot_row[k]


@kernel
def _list_slopes(tableau: _Tableau, lane: int, entries: Array, count: int) -> int:
    """Append how each basic x moves with each use that stands at a limit. Return the new count."""
    columns = len(tableau.nonbasic)
    for row in range(len(tableau.basic)):
        if tableau.basic[row].variable >= columns:
            continue
        for column in range(columns):
            slope = tableau.table[row, column]
            if abs(slope) > _ZERO and tableau.nonbasic[column].variable >= columns:
                entries[count, 0] = lane
                entries[count, 1] = tableau.basic[row].variable
                entries[count, 2] = tableau.nonbasic[column].segment
                entries[count, 3] = slope
                count += 1
    return count
