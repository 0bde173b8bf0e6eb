"""The entries of a policy's tunables as one vector."""

from collections.abc import Mapping

import numpy as np

from flexenv.core.types import Array, JsonDict
from flexenv_baselines.core.policy import Tunable

_SIGNIFICANT_DIGITS = 7  # of a step: what is printed must make the same policy again
_MIN_DECIMALS = 6


class SearchSpace:
    """A *point* has one number for each entry of each tunable.

    Attributes:
        start: The point that the tunables start from.
        step: The size of a first move for each entry.
        whole: Whether each entry takes whole numbers only.
        owner: The index of each entry's tunable.
        entries: How many entries may move.
    """

    def __init__(self, tunables: Mapping[str, Tunable]) -> None:
        self._tunables = tunables
        columns = [np.broadcast_arrays(*map(np.ravel, tunable)) for tunable in tunables.values()]
        start, step, low, high, whole = np.concatenate(columns, axis=1).astype(float)
        self.whole = whole.astype(bool)
        self.step = np.asarray(np.where(self.whole, np.ceil(step), step), float)
        self.owner = np.repeat(np.arange(len(tunables)), [len(column[0]) for column in columns])
        self.entries = int(np.count_nonzero(self.step))
        self._low = np.where(self.whole, np.ceil(low), low)
        self._high = np.where(self.whole, np.floor(high), high)
        smallest_step = self.step[self.step > 0].min(initial=1.0)
        is_tiny = smallest_step < 1e-4
        self._decimals = _SIGNIFICANT_DIGITS - int(np.log10(smallest_step)) if is_tiny else _MIN_DECIMALS
        self.start = self.nearest_allowed(start)

    def nearest_allowed(self, point: Array) -> Array:
        """Round a point, and bring it within the limits."""
        rounded = np.where(self.whole, np.rint(point), point.round(self._decimals))
        return np.clip(rounded, self._low, self._high)

    def within_limits(self, point: Array) -> Array:
        """As `nearest_allowed`, but whole numbers keep their fractions, so that small moves can add up."""
        return np.where(self.whole, np.clip(point, self._low, self._high), self.nearest_allowed(point))

    def directions(self, max_entries: int) -> list[Array]:
        """Return the moves of each tunable's entries together, then of up to `max_entries` entries alone."""
        by_tunable = [(self.owner == index) * self.step for index in range(len(self._tunables))]
        together = [move for move in by_tunable if np.count_nonzero(move) > 1]
        entries = np.arange(len(self.step))
        alone = [(entries == entry) * self.step for entry in np.flatnonzero(self.step)[:max_entries]]
        return together + alone

    def columns(self, points: Array) -> dict[str, Array]:
        """Return each tunable's entries by name, with a row for each of some points."""
        return {name: points[:, self.owner == index].copy() for index, name in enumerate(self._tunables)}

    def parameters(self, point: Array) -> JsonDict:
        """Return a point as plain values by name."""
        parameters = {}
        for index, (name, tunable) in enumerate(self._tunables.items()):
            values = point[self.owner == index].astype(int if tunable.whole else float)
            parameters[name] = values.reshape(np.shape(tunable.value)).tolist()
        return parameters
