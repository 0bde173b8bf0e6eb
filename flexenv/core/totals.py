"""Running sums of a rollout, from which each problem derives its metrics.

Every metric is an array with one value a lane, whose mean is the estimate. For a ratio or a standard
deviation these are the linearised (delta-method) values. So the estimate pools all lanes, free of the bias
that short lanes would have, and intervals and paired differences work alike for every metric.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from flexenv.core.jit import kernel
from flexenv.core.layout import Layout
from flexenv.core.types import Array


class Totals:
    """Sums of the reward and of each column of the record. Its memory does not grow with the run.

    Args:
        record: The layout of a step's record.
        lanes: Their number.

    Attributes:
        count: The steps that each lane has played or, for a problem that terminates, its episodes.

    >>> totals = Totals(Layout({"sales": ()}), lanes=2)
    >>> totals.add(rewards=np.array([1.0, 2.0]), records=np.array([[10.0], [30.0]]))
    >>> totals.count = 1
    >>> totals.mean("sales")
    array([10., 30.])
    """

    def __init__(self, record: Layout, lanes: int) -> None:
        self._record = record
        self._lanes = lanes
        self._sums = np.zeros((lanes, record.size))
        self._squares = np.zeros((lanes, record.size))
        self._scores: dict[str, Array] = {"reward": np.zeros(lanes)}
        self.count = 0

    @classmethod
    def joined(cls, parts: Sequence["Totals"]) -> "Totals":
        """Put blocks of lanes one after the other.

        Args:
            parts: Totals of runs that were equally long.

        Returns:
            The totals of all their lanes.
        """
        first = parts[0]
        whole = cls(first._record, sum(part._lanes for part in parts))
        whole._sums = np.concatenate([part._sums for part in parts])
        whole._squares = np.concatenate([part._squares for part in parts])
        whole._scores = {key: np.concatenate([part._scores[key] for part in parts]) for key in first._scores}
        whole.count = first.count
        return whole

    def add(self, rewards: Array, records: Array) -> None:
        """Add one step of every lane.

        Args:
            rewards: One for each lane.
            records: A row for each lane.
        """
        order: Literal["C", "F"] = "F" if records.flags.fnc else "C"
        if not self._sums.flags[order]:  # lie in memory as the records do, so that one flat loop adds them
            self._sums = np.array(self._sums, order=order)
            self._squares = np.array(self._squares, order=order)
        sums = self._sums.ravel(order)
        _add(rewards, records.ravel(order), self._scores["reward"], sums, self._squares.ravel(order))

    def add_scores(self, scores: dict[str, Array]) -> None:
        """Add the end of an episode.

        Args:
            scores: What `Simulator.score` measured.
        """
        for name, values in scores.items():
            self._scores[name] = self._scores.get(name, 0.0) + values

    def mean(self, name: str) -> Array:
        """Average a figure over each lane's steps or episodes.

        Args:
            name: `reward`, a score, or a block of the record.

        Returns:
            The mean in each lane, with the block's own axes after that of the lanes.
        """
        sums = self._scores[name] if name in self._scores else self._take(self._sums, name)
        return sums / self.count

    def sd(self, name: str) -> Array:
        """Measure how a figure varies from step to step.

        Args:
            name: A block of the record.

        Returns:
            A linearised value for each lane, whose mean is the standard deviation over all lanes' steps.
        """
        means = self.mean(name)
        centre = means.mean(axis=0)
        variances = self._take(self._squares, name) / self.count - 2 * centre * means + centre**2
        variance = variances.mean(axis=0)
        sd = np.sqrt(np.where(variance > 1e-11 * centre**2, variance, 0.0))  # less is rounding error
        return sd + np.divide(variances - variance, 2 * sd, out=np.zeros_like(variances), where=sd > 0)

    def _take(self, sums: Array, name: str) -> Array:
        return self._record.take(np.ascontiguousarray(sums), name)  # one order, and so one rounding of means


def ratio(numerator: Array, denominator: Array, undefined: float = 0.0) -> Array:
    """Divide one mean over lanes by another.

    Args:
        numerator: A value for each lane.
        denominator: Another.
        undefined: The ratio if the denominator's mean is zero.

    Returns:
        A linearised value for each lane, whose mean is the ratio of the two means.

    >>> float(ratio(np.array([1.0, 5.0]), np.array([2.0, 6.0])).mean())
    0.75
    """
    mean_denominator = denominator.mean()
    if mean_denominator == 0:
        return np.full(len(denominator), undefined)
    estimate = numerator.mean() / mean_denominator
    return np.asarray(estimate + (numerator - estimate * denominator) / mean_denominator)


@kernel
def _add(rewards: Array, values: Array, reward_sums: Array, sums: Array, squares: Array) -> None:
    for lane in range(len(rewards)):
        reward_sums[lane] += rewards[lane]
    for index in range(len(values)):
        sums[index] += values[index]
        squares[index] += values[index] * values[index]
