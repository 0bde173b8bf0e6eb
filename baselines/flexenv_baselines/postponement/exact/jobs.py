"""The jobs under way at one stage. A *pattern* says how many are in each phase."""

import itertools
import math

import numpy as np

from flexenv.core.types import Array
from flexenv.postponement.network import Stage


class JobPatterns:
    """Every pattern of up to `stage.max_workers` jobs, and the events that lead from one to another.

    An *event* is the end of a job or of a phase, in one phase.

    Args:
        tied_to_product: Whether a job in the first phase must be remembered, because it has made an item into
            one of several products. Otherwise it has no memory, and is not counted.

    Attributes:
        counts: Jobs by (pattern, phase). `totals` has their sums.
        after_staffing: By (pattern, workers): the pattern once those workers have started the jobs they need.
        rates: By (pattern, workers, event).
        after_event: The next pattern, by (pattern, event).
        ends_job: For each event.
    """

    def __init__(self, stage: Stage, tied_to_product: bool) -> None:
        counted_phases = range(0 if tied_to_product else 1, stage.phases)
        counts = ways_to_assign(stage.max_workers, counted_phases, stage.phases)
        self._place_values = (stage.max_workers + 1) ** np.arange(stage.phases)
        self.counts: Array = counts[np.argsort(counts @ self._place_values)]
        self.totals: Array = self.counts.sum(axis=1)
        self._keys = self.counts @ self._place_values

        # What one job in each phase adds to a pattern's counts. The last row is for a job that has ended.
        one_job = np.eye(stage.phases + 1, stage.phases, dtype=int)
        one_job[0] *= tied_to_product
        workers = np.arange(stage.max_workers + 1)
        new_jobs = np.maximum(workers - self.totals[:, None], 0)
        self.after_staffing = self.index(self.counts[:, None] + new_jobs[..., None] * one_job[0])

        # By (pattern, workers, phase). The latest phases get workers first, and phase 0 all who are left.
        in_later_phases = self.totals[:, None] - self.counts.cumsum(axis=1)
        working = np.maximum(workers[:, None] - in_later_phases[:, None], 0)
        working[..., 1:] = np.minimum(working, self.counts[:, None])[..., 1:]

        possible_rates = np.concatenate([stage.finish, stage.advance])
        events = np.flatnonzero(possible_rates)
        event_phase = events % stage.phases
        self.ends_job: Array = events < stage.phases
        self.rates: Array = working[..., event_phase] * possible_rates[events]
        moved_on = one_job[event_phase + 1] * ~self.ends_job[:, None]
        self.after_event = self.index(self.counts[:, None] - one_job[event_phase] + moved_on)

    def index(self, counts: Array) -> Array:
        """The pattern with these counts. Counts that cannot be, and so have no rate into them, give any."""
        return np.searchsorted(self._keys, counts @ self._place_values).clip(max=len(self._keys) - 1)


def pattern_count(stage: Stage, tied_to_product: bool) -> int:
    """How many patterns `JobPatterns` would have."""
    counted_phases = stage.phases if tied_to_product else stage.phases - 1
    return math.comb(stage.max_workers + counted_phases, stage.max_workers)


def ways_to_assign(workers: int, places: range, width: int) -> Array:
    """Every way to put up to so many workers in these places, as rows of `width` counts.

    >>> ways_to_assign(2, range(2), width=2).tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """
    unassigned = width
    ways = itertools.combinations_with_replacement([unassigned, *places], workers)
    return np.array([np.bincount(np.array(way, int), minlength=width + 1)[:width] for way in ways])
