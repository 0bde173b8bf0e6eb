"""An action as one choice in each of some groups, so that options can be compared one group at a time."""

import math

import numpy as np

from flexenv.core.jit import kernel
from flexenv.core.types import Array

_MAX_JOINT_ACTIONS = 64
ALL_DRAWS = np.array([[0.0, 1.0]])  # the interval of the clock for something that matters at every event


class ActionGroups:
    """Each entry of the action is a group, and each of its values an *option*.

    All groups' options are numbered in one row. A *choice* is an option's place within its own group.

    Args:
        entries: How many values each entry of the action has.
        joint: Makes a small action space one group instead, whose options are whole actions. That finds a
            change that pays only in two entries at once, as when a worker moves between stages.

    Attributes:
        group_of: Each option's group.
        first_options: Each group's first option.

    >>> groups = ActionGroups((2, 3), joint=False)
    >>> groups.best(np.array([[0.0, 1.0, 5.0, 9.0, 7.0]])).tolist()
    [[1, 1]]
    """

    def __init__(self, entries: tuple[int, ...], joint: bool) -> None:
        self._joint_actions = None
        self._sizes = np.array(entries)
        if joint and math.prod(entries) <= _MAX_JOINT_ACTIONS:
            self._joint_actions = np.array(list(np.ndindex(entries)))
            self._sizes = np.array([len(self._joint_actions)])
        self.first_options = np.cumsum(self._sizes) - self._sizes
        self.group_of = np.repeat(np.arange(len(self._sizes)), self._sizes)

    @property
    def option_count(self) -> int:
        return len(self.group_of)

    def best(self, scores: Array) -> Array:
        """Return each row's choice in each group, given a score for each option."""
        choices = np.empty((len(scores), len(self._sizes)), np.int64)
        _argmax_by_group(scores, self.first_options, self._sizes, choices)
        return choices

    def actions(self, choices: Array) -> Array:
        if self._joint_actions is None:
            return choices
        return self._joint_actions.take(choices[..., 0], axis=0)

    def override(self, choices: Array, rows: Array, options: Array) -> None:
        """Put an option in place of its group's choice, in each of these rows."""
        groups = self.group_of[options]
        choices[rows, groups] = options - self.first_options[groups]

    def chosen_rivals(self, choices: Array) -> Array:
        """Return, for each row and each option, the option that is chosen in its group."""
        return np.asarray((choices + self.first_options)[:, self.group_of])

    def neighbours(self, choices: Array) -> Array:
        """For each row and each option: the action with that option in place of its group's choice."""
        options = np.arange(self.option_count)
        changed = np.repeat(choices[:, None], len(options), axis=1)
        changed[:, options, self.group_of] = options - self.first_options[self.group_of]
        return self.actions(changed)

    def intervals(self, by_entry: Array) -> Array:
        """Return for each option the interval of draws in which it matters, given that for each entry."""
        return by_entry[self.group_of] if self._joint_actions is None else ALL_DRAWS


@kernel
def _argmax_by_group(scores: Array, first_options: Array, sizes: Array, choices: Array) -> None:
    for row in range(len(scores)):
        for group in range(len(sizes)):
            own = scores[row, first_options[group] : first_options[group] + sizes[group]]
            best = 0
            highest = own[0]
            for choice in range(1, len(own)):
                if own[choice] > highest:
                    best = choice
                    highest = own[choice]
            choices[row, group] = best
