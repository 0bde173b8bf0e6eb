"""Maximise a concave piecewise-linear function over a box."""

import warnings
from collections.abc import Callable

import numpy as np

from flexenv.core.types import Array

ConcaveFunction = Callable[[Array], tuple[float, Array]]  # gives the value and a supergradient

_MAX_ROUNDS = 300
_TOLERANCE = 1e-9  # of the value, on what the cuts still promise
_FIRST_RADIUS = 1e-3
_MIN_RADIUS = 1e-5
_NOTABLE_GAIN = 1e-6  # of the value


class _Cuts:
    """The points tried so far, each with its tangent plane. Points and values are scaled to about 1."""

    def __init__(self, function: ConcaveFunction, start: Array, upper: Array) -> None:
        self._function = function
        self.units = np.where(upper > 0, upper, 1.0)
        self.box = np.c_[np.zeros(len(upper)), upper / self.units]
        value, slopes = function(start)
        self._scale = abs(value) + float(np.abs(slopes) @ upper) + 1e-200
        self._points: list[Array] = []
        self._values: list[float] = []
        self._slopes: list[Array] = []

    @property
    def best_point(self) -> Array:
        return self._points[int(np.argmax(self._values))]

    @property
    def best_value(self) -> float:
        return max(self._values)

    def add(self, point: Array) -> tuple[float, Array]:
        """Try a point. Return its value and slopes with their signs turned, as SciPy's minimisers want."""
        value, slopes = self._function(point * self.units)
        self._points.append(point.copy())
        self._values.append(value / self._scale)
        self._slopes.append(slopes * self.units / self._scale)
        return -self._values[-1], -self._slopes[-1]

    def best_step(self, radius: float) -> tuple[Array, float]:
        """Maximise the lowest plane near the best point. Return the step in radii, and its promised gain."""
        from scipy.optimize import linprog

        centre = self.best_point
        offsets = np.einsum("ki,ki->k", self._slopes, centre - np.array(self._points))
        heights = np.array(self._values) - self.best_value + offsets
        result = linprog(  # in units of the radius, so that the solver's own tolerances do not matter
            np.append(np.zeros(len(centre)), -1.0),
            np.c_[-np.array(self._slopes), np.ones(len(heights))],
            heights / radius,
            bounds=[*np.clip((self.box - centre[:, None]) / radius, -1, 1), (None, None)],
        )
        if not result.success:
            raise RuntimeError(f"HiGHS could not choose the capacities: {result.message}")
        return result.x[:-1], -result.fun * radius


def maximise(function: ConcaveFunction, start: Array, upper: Array) -> Array:
    """Return the best point from 0 to `upper`.

    A quasi-Newton search comes close. It can stall at a kink, so Kelley's cutting planes in a trust region
    finish.

    >>> tent = lambda x: (-abs(x[0] - 3), -np.sign(x - 3))
    >>> maximise(tent, np.array([1.0]), np.array([10.0])).round(6).tolist()
    [3.0]
    """
    from scipy.optimize import minimize

    _, slopes = function(start)
    if not np.abs(slopes) @ upper:  # flat, so the start is best; and there would be nothing to scale by
        return start
    cuts = _Cuts(function, start, upper)
    options = {"ftol": 1e-13, "gtol": 0}
    minimize(cuts.add, start / cuts.units, jac=True, method="L-BFGS-B", bounds=cuts.box, options=options)
    radius = _FIRST_RADIUS
    for _ in range(_MAX_ROUNDS):
        step, promised = cuts.best_step(radius)
        if promised <= _TOLERANCE * min(1.0, radius / _FIRST_RADIUS):
            break
        before = cuts.best_value
        negated_value, _ = cuts.add(np.clip(cuts.best_point + radius * step, *cuts.box.T))
        gain = -negated_value - before
        if gain > promised / 2 and np.abs(step).max() > 0.99:
            radius *= 2
        elif gain < -promised:
            radius = max(radius / 1.5, _MIN_RADIUS)
    else:
        if promised > _NOTABLE_GAIN:
            notice = f"saa: stopped after {_MAX_ROUNDS} rounds of cutting planes, so a better plan may exist"
            warnings.warn(notice, stacklevel=2)
    return np.asarray(cuts.best_point * cuts.units)
