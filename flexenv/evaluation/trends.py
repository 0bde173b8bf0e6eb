"""Watch a continuing run's reward and levels, to tell whether they have settled, or grow without bound."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array

_THIRD_SAMPLES = 192  # over the whole run
_WINDOW_SAMPLES = 32
_WINDOW_FRACTIONS = (32, 2)  # the early windows are this small a part of what is tested
_FALSE_ALARM = 1e-4  # the probability that one test finds a trend in a settled run
_NEGLIGIBLE = 1e-4  # of a level
_GROWTH = 0.15  # from the middle third to the last. A queue at a load of exactly 1 grows by 29%,
_STEADY_GROWTH = 0.45  # and an overloaded one by 67%.
_MIN_STEADY_RISE = 1.0  # units; a level that is nearly always zero can double by chance, so it plays again


class Growth(NamedTuple):
    """A level that rose through a run. It is steady if it showed no sign of slowing."""

    level: str
    is_steady: bool


def plan_windows(warmup: int, length: int, cycle: int) -> list[range]:
    """Return the steps at which each window is sampled: the run's thirds, then pairs of early and late.

    An early window lies at the start of the measured steps or, if they are few, in the warm-up's second
    half. Its late partner lies a whole number of cycles on, at the end.
    """
    end = warmup + length
    gap = max(end // _THIRD_SAMPLES, 1)
    edges = [gap * math.ceil(math.ceil(third * end / 3) / gap) for third in range(3)] + [end]
    windows = [range(edges[third], min(edges[third + 1], end), gap) for third in range(3)]
    tested = max(length, warmup // 2, cycle + min(warmup // 2, cycle))
    for fraction in _WINDOW_FRACTIONS:
        width = min(max(tested // fraction, 1), tested - cycle)
        if width > 0 and tested <= end:
            shift = (tested - width) // cycle * cycle
            early = range(end - tested, end - tested + width, max(width // _WINDOW_SAMPLES, 1))
            windows += [early, range(early.start + shift, early.stop + shift, early.step)]
    return windows


class Watch:
    """Adds up the reward and some columns of the record, in each of some windows of steps.

    Attributes:
        windows_at: The windows that sample each step. Other steps need not be shown to `add`.
    """

    def __init__(self, windows: Sequence[range], columns: Sequence[int], lanes: int) -> None:
        self.windows_at: dict[int, list[int]] = defaultdict(list)
        for index, window in enumerate(windows):
            for step in window:
                self.windows_at[step].append(index)
        self._columns = np.array(columns, np.intp)
        self._sizes = np.array([max(len(window), 1) for window in windows])
        self._sums = np.zeros((len(windows), lanes, len(columns) + 1))
        self._sample = np.empty((lanes, len(columns) + 1))

    def add(self, step: int, rewards: Array, records: Array) -> None:
        """Take a sample."""
        self._sample[:, :-1] = records[:, self._columns]
        self._sample[:, -1] = rewards
        for index in self.windows_at[step]:
            self._sums[index] += self._sample

    def means(self) -> Array:
        """Return an array of (windows, lanes, columns), whose last column is the reward."""
        return np.asarray(self._sums / self._sizes[:, None, None])


def find_growth(means: Array, levels: Sequence[str]) -> Growth | None:
    """Return the first level that rose from the run's middle third to its last, by much and beyond doubt."""
    for column, level in enumerate(levels):
        middle = means[1, :, column]
        rise = means[2, :, column] - middle
        if rise.mean() > max(_GROWTH * middle.mean(), 4 * _standard_error(rise), 1e-6):
            return Growth(level, bool(rise.mean() > max(_STEADY_GROWTH * middle.mean(), _MIN_STEADY_RISE)))
    return None


def find_drift(means: Array, names: Sequence[str]) -> str | None:
    """Return the name of the first column that is significantly different early and late, if any is."""
    for early, late in zip(means[3::2], means[4::2], strict=True):
        for column, name in enumerate(names):
            change = late[:, column] - early[:, column]
            size = abs(change.mean())
            error = _standard_error(change)
            if size > max(_NEGLIGIBLE * abs(late[:, column].mean()), 1e-9, 3 * error):
                from scipy import special

                if size > error * special.stdtrit(len(change) - 1, 1 - _FALSE_ALARM / 2):
                    return name
    return None


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))
