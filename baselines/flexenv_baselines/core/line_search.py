"""Searches along one variable, for the cases that SciPy's scalar minimisers do not cover.

| Function | For |
|---|---|
| `minimise_whole` | a whole number, where the cost falls and then rises |
| `minimise_golden` | a real number, where each cost is dear to compute and may be infinite |
| `local_minima` | a real number, where many costs can be had at once and there are several valleys |
| `narrow_boundaries` | the points at which a condition stops holding, many at once |
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from flexenv.core.types import Array

_LEAST_GAIN = 1e-7  # of the cost: a smaller gain is rounding
_GOLDEN_STEP = (3 - math.sqrt(5)) / 2
_ZOOMS = 6
_ZOOM_FACTOR = 16
_POINTS_AT_ONCE = 256
_MAX_PIECES = 64


def minimise_whole(cost: Callable[[int], float], start: int) -> int:
    """Walk from `start` to the cheapest whole number from 0 up. Strides double after a gain.

    Args:
        cost: Positive, and falls and then rises. Each number is tried at most once.
        start: A first guess.

    >>> minimise_whole(lambda level: 1 + (level - 37) ** 2, start=2)
    37
    """
    cost = functools.cache(cost)
    best = start
    stride = 1
    while stride:
        for trial in (best + stride, best - stride):
            if trial >= 0 and cost(trial) < cost(best) * (1 - _LEAST_GAIN):
                best = trial
                stride *= 2
                break
        else:
            stride //= 2
    return best


def minimise_golden(cost: Callable[[float], float], starts: Sequence[float], resolution: float) -> float:
    """Refine the cheapest of `starts` between its neighbours, by golden sections.

    The cheapest point so far is always kept, so an infinite cost does no harm.

    Args:
        cost: Each point is tried at most once.
        starts: Points to try first.
        resolution: How closely to locate the minimum.

    >>> round(minimise_golden(lambda x: abs(x - 0.3) if x < 0.9 else math.inf, [0, 0.5, 1], 1e-4), 3)
    0.3
    """
    cost = functools.cache(cost)
    best = min(starts, key=cost)
    low = max((point for point in starts if point < best - resolution), default=best)
    high = min((point for point in starts if point > best + resolution), default=best)
    while high - low > 2 * resolution and math.isfinite(cost(best)):
        far_end = high if high - best > best - low else low
        trial = best + _GOLDEN_STEP * (far_end - best)
        worse = trial
        if cost(trial) < cost(best):
            worse = best
            best = trial
        if worse > best:
            high = worse
        else:
            low = worse
    return best


def local_minima(costs: Callable[[Array], Array], grid: Array, count: int) -> Array:
    """Zoom in on the lowest local minima that a function has on a grid.

    Args:
        costs: Takes an array of points.
        grid: Rising points, close enough to show every valley.
        count: The most minima to return.

    >>> np.sort(local_minima(np.cos, np.linspace(0, 12, 50), count=4)).round(4).tolist()
    [3.1416, 9.4248]
    """
    on_grid = costs(grid)
    padded = np.pad(on_grid, 1, constant_values=np.inf)
    valleys = np.flatnonzero((on_grid < padded[:-2]) & (on_grid <= padded[2:]))
    best = grid[valleys[np.argsort(on_grid[valleys])[:count]]]
    if not len(best):
        return best
    reach = np.diff(grid).max(initial=0.0)
    offsets = np.linspace(-1, 1, 2 * _ZOOM_FACTOR + 1)
    for _ in range(_ZOOMS):
        points = (best[:, None] + reach * offsets).clip(grid[0], grid[-1])
        cheapest = costs(points.ravel()).reshape(points.shape).argmin(axis=1)
        best = points[np.arange(len(best)), cheapest]
        reach /= _ZOOM_FACTOR
    return best


def narrow_boundaries(
    holds: Callable[[Array], Array], inside: Array, outside: Array, digits: int
) -> tuple[Array, Array]:
    """Close in on where a condition stops holding, between each pair of points.

    Args:
        holds: Takes a row of points for each pair.
        inside, outside: Points at which it holds, and at which it does not.
        digits: Each interval shrinks by at least this many decimal digits.

    Returns:
        The new `inside` and `outside`.

    >>> inside, _ = narrow_boundaries(lambda x: x * x <= 2, np.array([0.0]), np.array([2.0]), digits=8)
    >>> inside.round(6).tolist()
    [1.414214]
    """
    pieces = max(min(_POINTS_AT_ONCE // len(inside), _MAX_PIECES), 2)
    pairs = np.arange(len(inside))
    for _ in range(math.ceil(digits / math.log10(pieces))):
        points = np.linspace(inside, outside, pieces + 1, axis=1)
        last_inside = holds(points[:, 1:-1]).cumprod(axis=1).sum(axis=1)
        inside = points[pairs, last_inside]
        outside = points[pairs, last_inside + 1]
    return inside, outside
