"""Running sums of a rollout, from which each problem derives its metrics.

Every metric is an array with one value a lane, whose mean is the estimate. For a ratio or a standard
deviation these are the linearised (delta-method) values. So the estimate pools all lanes, free of the bias
that short lanes would have, and intervals and paired differences work alike for every metric.
"""

from collections.abc import Sequence

import numpy as np

from flexenv.core.jit import Array, kernel
from flexenv.core.layout import Layout


class Totals:
    """Sums of the reward and of each column of the record. Its memory does not grow with the run."""

    def __init__(self, record: Layout, lanes: int) -> None:
        self._record = record
        self._sums, self._squares = np.zeros((2, lanes * record.size))
        self._others: dict[str, Array] = {"reward": np.zeros(lanes)}
        self._lanes = lanes
        self.count = 0  # steps a lane or, for a problem that terminates, episodes a lane

    @classmethod
    def joined(cls, parts: Sequence["Totals"], count: int) -> "Totals":
        """Put blocks of lanes, each of which ran for `count`, one after the other."""
        whole = cls(parts[0]._record, sum(part._lanes for part in parts))
        whole._sums = np.concatenate([part._sums for part in parts])
        whole._squares = np.concatenate([part._squares for part in parts])
        whole._others = {
            key: np.concatenate([part._others[key] for part in parts]) for key in parts[0]._others
        }
        whole.count = count
        return whole

    def add(self, rewards: Array, records: Array) -> None:
        _add(rewards, records.reshape(-1), self._others["reward"], self._sums, self._squares)

    def add_scores(self, scores: dict[str, Array]) -> None:
        for name, values in scores.items():
            self._others[name] = self._others.get(name, 0.0) + values

    def mean(self, name: str) -> Array:
        """Each lane's mean of `reward`, a score or a block of the record, a step or an episode."""
        sums = self._others[name] if name in self._others else self._take(self._sums, name)
        return sums / self.count

    def sd(self, name: str) -> Array:
        """The standard deviation from step to step of a block of the record."""
        means = self.mean(name)
        centre = means.mean(axis=0)
        variances = self._take(self._squares, name) / self.count - 2 * centre * means + centre**2
        variance = variances.mean(axis=0)
        sd = np.sqrt(np.where(variance > 1e-11 * centre**2, variance, 0.0))  # less is rounding error
        return sd + np.divide(variances - variance, 2 * sd, out=np.zeros_like(variances), where=sd > 0)

    def _take(self, flat: Array, name: str) -> Array:
        return self._record.take(flat.reshape(self._lanes, -1), name)


def ratio(above: Array, below: Array, undefined: float = 0.0) -> Array:
    """The ratio of two means over lanes, or `undefined` if the second is zero."""
    base = below.mean()
    if base == 0:
        return np.full(len(below), undefined)
    estimate = above.mean() / base
    return np.asarray(estimate + (above - estimate * below) / base)


@kernel
def _add(rewards: Array, values: Array, reward_sums: Array, sums: Array, squares: Array) -> None:
    for lane in range(len(rewards)):
        reward_sums[lane] += rewards[lane]
    for index in range(len(values)):
        sums[index] += values[index]
        squares[index] += values[index] * values[index]
