"""Exploration that persists: a lane holds a random option for a while.

Exploring for one step would hardly ever get past a hedging point, so the critic would never learn the value
of more stock.
"""

import math

import numpy as np

from flexenv.core.types import Array

_LONGEST_SPELL = 64  # steps; the logarithm of a spell's length is uniform
_MEAN_SPELL = _LONGEST_SPELL / math.log(_LONGEST_SPELL)


class Exploration:
    """Spells of exploration in each lane.

    Args:
        rate: About the share of steps that explore, on average over the lanes. The lanes' own rates are
            quantiles of an exponential distribution: the first explore so much that they meet the long queues
            which matter.
        options: How many there are to hold.
    """

    def __init__(self, rate: float, lanes: int, options: int, random: np.random.Generator) -> None:
        self._rates = -rate * np.log((np.arange(lanes) + 0.5) / lanes)
        self._options = options
        self._random = random
        self._held_option = np.zeros(lanes, np.int64)
        self._steps_left = np.zeros(lanes, np.int64)

    def step(self) -> tuple[Array, Array]:
        """Return the lanes that explore in this step, and the option that each holds."""
        (starting,) = (self._random.random(len(self._rates)) * _MEAN_SPELL < self._rates).nonzero()
        self._held_option[starting] = self._random.integers(self._options, size=len(starting))
        self._steps_left[starting] = _LONGEST_SPELL ** self._random.random(len(starting))
        self._steps_left -= 1
        (exploring,) = (self._steps_left >= 0).nonzero()
        return exploring, self._held_option[exploring]
