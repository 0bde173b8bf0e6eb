"""A compass search, in which each direction keeps its own step: doubled after a gain, halved after a miss.

It needs no gradient, so it serves whole numbers and kinked costs alike.
"""

import math
from collections.abc import Callable

import numpy as np

from flexenv.core.types import Array
from flexenv_baselines.core.search_space import SearchSpace

_MIN_SCALE = 1 / 16  # of a direction's first step
_ESCAPE_STRIDES = (2, 4, 8)


class CompassSearch:
    """Minimises a loss that is the same each time it is asked.

    Args:
        loss: Infinite where a policy diverges.
        space: The allowed points.
        budget: The most points to try.
        progress: Is told the fraction of the budget that is spent.
    """

    def __init__(
        self,
        loss: Callable[[Array], float],
        space: SearchSpace,
        budget: int,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._loss = loss
        self._space = space
        self._budget = budget
        self._progress = progress
        self._losses: dict[bytes, float] = {}

    def run(self, start: Array, directions: list[Array]) -> Array:
        """Return the best point that moves along the directions reach."""
        best = start
        scales = np.ones(len(directions))
        while len(self._losses) < self._budget and (np.abs(scales) >= _MIN_SCALE).any():
            before_round = best
            for index, direction in enumerate(directions):
                if abs(scales[index]) >= _MIN_SCALE:
                    best, factor = self._try_both_ways(best, scales[index] * direction)
                    scales[index] *= factor
            best, _ = self._walk(best, best - before_round)  # along a valley that no one direction follows
        return best

    def _try_both_ways(self, point: Array, move: Array) -> tuple[Array, float]:
        """Return the point reached, and a factor for the next move: the sign that gained, or else a half."""
        move = np.where(self._space.whole, np.sign(move) * np.ceil(np.abs(move)), move)
        for sign in (1, -1):
            reached, moved = self._walk(point, sign * move)
            if moved:
                return reached, sign
        return point, 0.5

    def _walk(self, point: Array, move: Array) -> tuple[Array, bool]:
        """Go on, with doubling strides, while that gains. While everything diverges, look further."""
        stride = 1
        while True:
            ahead = self._space.nearest_allowed(point + stride * move)
            if not self._loss_at(ahead) < self._loss_at(point):
                break
            point = ahead
            stride *= 2
        if self._loss_at(point) == math.inf:
            for far_stride in _ESCAPE_STRIDES:
                ahead = self._space.nearest_allowed(point + far_stride * move)
                if self._loss_at(ahead) < math.inf:
                    return ahead, True
        return point, stride > 1

    def _loss_at(self, point: Array) -> float:
        """Return a point's loss, computed once. Past the budget, a new point counts as infinitely bad."""
        key = point.tobytes()
        if key not in self._losses and len(self._losses) < self._budget:
            self._losses[key] = self._loss(point)
            if self._progress:
                self._progress(len(self._losses) / self._budget)
        return self._losses.get(key, math.inf)
