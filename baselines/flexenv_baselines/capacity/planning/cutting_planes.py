"""Maximise a concave piecewise-linear function over a box."""

from collections.abc import Callable

import numpy as np

from flexenv.core.jit import Array

_MOST_CUTS = 300
_TOLERANCE = 1e-9  # of the value, on what the cuts still promise


def maximise(function: Callable[[Array], tuple[float, Array]], start: Array, top: Array) -> Array:
    """Return the best point from 0 to `top`. `function` gives the value and a supergradient.

    A quasi-Newton search comes close. It can stall at a kink, so cutting planes in a trust region finish.
    """
    from scipy.optimize import linprog, minimize

    units = np.where(top > 0, top, 1.0)
    value, slopes = function(start)
    scale = abs(value) + float(np.abs(slopes) @ top) + 1e-200
    points, values, gradients = [], [], []

    def loss(x: Array) -> tuple[float, Array]:
        value, slopes = function(x * units)
        points.append(x.copy())
        values.append(value / scale)
        gradients.append(slopes * units / scale)
        return -values[-1], -gradients[-1]

    limits = np.c_[np.zeros(len(top)), top / units]
    minimize(
        loss, start / units, jac=True, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-13, "gtol": 0}
    )
    radius = 1e-3
    for _ in range(_MOST_CUTS):
        centre, best = points[np.argmax(values)], max(values)
        heights = np.array(values) - best + np.einsum("ki,ki->k", gradients, centre - np.array(points))
        box = np.clip((limits - centre[:, None]) / radius, -1, 1)
        step = linprog(  # in units of the radius, so that the solver's own tolerances do not matter
            np.append(np.zeros(len(top)), -1.0),
            np.c_[-np.array(gradients), np.ones(len(heights))],
            heights / radius,
            bounds=[*box, (None, None)],
        )
        if not step.success or -step.fun * radius <= _TOLERANCE * min(1.0, radius / 1e-3):
            break
        gain = -loss(np.clip(centre + radius * step.x[:-1], *limits.T))[0] - best
        if gain > -step.fun * radius / 2 and np.abs(step.x[:-1]).max() > 0.99:
            radius *= 2
        elif gain < step.fun * radius:
            radius = max(radius / 1.5, 1e-5)
    return np.asarray(points[np.argmax(values)] * units)
