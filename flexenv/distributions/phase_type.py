"""Work times with a given mean and variability, as a row of exponential phases (a Coxian distribution).

A job always starts in phase 0, so starting one draws no random number. Phase k ends at `rates[k]`; the job
then moves to phase k + 1 with probability `onward[k]`, and otherwise is done. An exact chain uses the rates
`advance` and `finish` as they are. A uniformised kernel gives each server an interval of width `peak` of its
clock and draws one point u in it: the job is done if ``u < finish[k]``, and else moves on if
``u < rates[k]``.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv.core.errors import InputError
from flexenv.core.fields import NUMERIC
from flexenv.core.types import Array

MIN_CV = 0.25  # needs 16 phases, and so a clock 16 times as fast
MAX_CV = 4.0

Variability = Annotated[float, Field(ge=MIN_CV, le=MAX_CV), NUMERIC]


@dataclass(frozen=True, eq=False)
class Phases:
    """The phases of one job. `len` gives their number.

    Attributes:
        rates: The rate at which each phase ends.
        onward: The probability that another phase follows; 0 for the last.
    """

    rates: Array
    onward: Array

    def __len__(self) -> int:
        return len(self.rates)

    @property
    def advance(self) -> Array:
        """The rate from each phase into the next."""
        return self.rates * self.onward

    @property
    def finish(self) -> Array:
        """The rate from each phase to the end of the job."""
        return self.rates * (1 - self.onward)

    @property
    def peak(self) -> float:
        """The highest rate, which is what one server adds to a uniformised clock."""
        return float(self.rates.max())

    @property
    def remaining(self) -> Array:
        """The mean time that a job in each phase still needs."""
        left = np.zeros(len(self) + 1)
        for phase in reversed(range(len(self))):
            left[phase] = 1 / self.rates[phase] + self.onward[phase] * left[phase + 1]
        return left[:-1]


def fit_phases(mean: float, cv: float) -> Phases:
    """Return the fewest phases whose total time has exactly this mean and coefficient of variation.

    A `cv` of 1 is one phase. Below 1 there are k = ceil(1 / cv²) phases of one rate, of which the last may
    be skipped: a mix of two Erlang distributions. Above 1 there are two, a quick one and a rare slow one,
    that take half of the mean each.
    """
    if not 0 < mean < math.inf:
        raise InputError(f"mean: must be a finite number above 0, not {mean!r}")
    if not MIN_CV <= cv <= MAX_CV:
        raise InputError(f"cv: must be from {MIN_CV:g} to {MAX_CV:g}, not {cv!r}")
    square = cv * cv
    if square > 1 + 1e-12:
        return Phases(np.array([2, 1 / square]) / mean, np.array([0.5 / square, 0.0]))
    count = math.ceil(1 / square - 1e-12)  # so that 1 / sqrt(k) needs k phases, however it was rounded
    if count == 1:
        return Phases(np.array([1 / mean]), np.zeros(1))
    skip = (count * square - math.sqrt(count * (1 + square - count * square))) / (1 + square)
    skip = skip if skip > 1e-12 else 0.0
    onward = np.ones(count)
    onward[-2:] = 1 - skip, 0.0
    return Phases(np.full(count, (count - skip) / mean), onward)
