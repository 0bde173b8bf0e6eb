"""An action as one choice in each of some groups."""

import math

import numpy as np

from flexenv.core.jit import Array, kernel

_MOST_JOINT = 64  # actions, up to which all are compared with each other
ALL_DRAWS = np.array([[0.0, 1.0]])


class Choices:
    """Each entry of the action is a group. If `joint`, a small action space is one group instead.

    That finds a change that pays only in two entries at once, as when a worker moves between stages.

    Attributes:
        group: For each option. All groups' options are numbered in one row.
        starts: Each group's first option.
    """

    def __init__(self, entries: tuple[int, ...], joint: bool) -> None:
        whole = joint and math.prod(entries) <= _MOST_JOINT
        self._table = np.array(list(np.ndindex(entries))) if whole else None
        self._sizes = np.array(entries if self._table is None else [len(self._table)])
        self.starts = np.cumsum(self._sizes) - self._sizes
        self.group = np.repeat(np.arange(len(self._sizes)), self._sizes)

    def best(self, scores: Array) -> Array:
        """Return each row's choice in each group, given a score for each option."""
        chosen = np.empty((len(scores), len(self._sizes)), np.int64)
        _pick(scores, self.starts, self._sizes, chosen)
        return chosen

    def actions(self, chosen: Array) -> Array:
        return chosen if self._table is None else self._table.take(chosen[..., 0], axis=0)

    def change(self, chosen: Array, rows: Array, options: Array) -> None:
        """Put an option in place of its group's choice, in each of these rows."""
        groups = self.group[options]
        chosen[rows, groups] = options - self.starts[groups]

    def neighbours(self, chosen: Array) -> Array:
        """Return, for each row and each option, the action with that option in place of its group's."""
        options = np.arange(len(self.group))
        changed = np.repeat(chosen[:, None], len(options), axis=1)
        changed[:, options, self.group] = options - self.starts[self.group]
        return self.actions(changed)

    def spans(self, by_entry: Array) -> Array:
        """Return for each option the draws at which it matters, given those for each entry."""
        return by_entry[self.group] if self._table is None else ALL_DRAWS


@kernel
def _pick(scores: Array, starts: Array, sizes: Array, chosen: Array) -> None:
    for row in range(len(scores)):
        for group in range(len(starts)):
            options = scores[row, starts[group] : starts[group] + sizes[group]]
            best, top = 0, options[0]
            for option in range(1, len(options)):
                if options[option] > top:
                    best, top = option, options[option]
            chosen[row, group] = best
