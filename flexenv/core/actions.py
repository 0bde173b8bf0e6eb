"""Check actions before a kernel, which has no bounds checks, sees them."""

from typing import Any

import numpy as np
from gymnasium import spaces

from flexenv.core.errors import InputError
from flexenv.core.jit import Array, kernel


class ActionChecker:
    """Turns what a caller passed into a C array of (lanes, entries): float32 for a Box, else int64."""

    def __init__(self, space: spaces.Space[Any], lanes: int) -> None:
        shape = tuple(space.shape or ())
        self._shapes = (shape, (lanes, *shape))  # of one action, and of a batch
        self._rows = (lanes, int(np.prod(shape)))
        self._choices: Array | None = None
        if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
            self._choices = np.array(counts, np.int64).ravel()

    def __call__(self, actions: Any, active: Array, batched: bool) -> Array:
        """Check one action, or one for each lane. Those of lanes that are not `active` may hold anything."""
        try:
            given = np.asarray(actions, np.float32 if self._choices is None else None, "C")
        except (TypeError, ValueError):
            raise InputError(f"action: must be an array of numbers, not {actions!r:.60}") from None
        if given.shape != self._shapes[batched]:
            raise InputError(f"action: must have shape {self._shapes[batched]}, not {given.shape}")
        rows = given.reshape(self._rows)
        if self._choices is None:
            if _has_nan(rows, active):
                raise InputError("action: contains NaN")
            return rows
        if rows.dtype != np.int64:
            if rows.dtype.kind not in "biuf" or not (rows == np.floor(rows))[active].all():
                raise InputError("action: must hold whole numbers, and no NaN")
            rows = np.nan_to_num(rows.astype(float)).clip(-1, 2**62).astype(np.int64)
        if (entry := _out_of_range(rows, active, self._choices)) >= 0:
            raise InputError(f"action: entry {entry} must be from 0 to {self._choices[entry] - 1}")
        return rows


@kernel
def _has_nan(rows: Array, active: Array) -> bool:
    flat = rows.flat
    found = False
    for index in range(rows.size):  # no branch, so that it is vectorised
        found |= flat[index] != flat[index]
    if found:
        for lane in range(len(rows)):
            for entry in range(rows.shape[1]):
                if active[lane] and np.isnan(rows[lane, entry]):
                    return True
    return False


@kernel
def _out_of_range(rows: Array, active: Array, choices: Array) -> int:
    for lane in range(len(rows)):
        if active[lane]:
            for entry in range(len(choices)):
                if not 0 <= rows[lane, entry] < choices[entry]:
                    return entry
    return -1
