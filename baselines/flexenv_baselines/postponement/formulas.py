"""The paper's formulas, which treat the two stages as independent M/M/n queues.

Stage 1 is exactly such a queue, so inventory is exact. Stage 2 is one only with no buffer, an endless
buffer, or all work at one stage; otherwise the service measures are a few percent too high.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.types import Array

__all__ = ["Measure", "TwoStage"]

_INSTANT = 1e9  # a rate times a time, beyond which the wait is as good as none
_NEGLIGIBLE = 1e-14
_MAX_JOBS = 10**6
_MAX_TERMS = 10**6  # of a sum, in memory at once


class Queue:
    """An M/M/n queue, or one for each entry of `offered`, which is the arrival rate times the mean work.

    Attributes:
        load: The share of time that a server works.
        crowded: The probability of n - 1 jobs or more. From there on the tail falls by `load` a job.
        waiting: The probability that a job waits: Erlang's C.
        mean: Jobs in the queue and in service.
    """

    def __init__(self, offered: ArrayLike, servers: int) -> None:
        from scipy import special

        self.offered = np.asarray(offered, dtype=float)
        if not ((self.offered == 0) | ((self.offered > 0) & (self.offered < servers))).all():
            raise InputError(f"a crew of {servers} is unstable with {self.offered.max():g} workers' work")
        self.servers = max(servers, 1)
        self.load = self.offered / self.servers
        at_edge = _poisson(self.servers - 1, self.offered)
        below = special.pdtr(self.servers - 1, self.offered) - at_edge
        self._scale = 1 / (below + at_edge / (1 - self.load))
        self.crowded = self._scale * at_edge / (1 - self.load)
        self.waiting = self.crowded * self.load
        self.mean = self.offered + self.waiting * self.load / (1 - self.load)

    def probability(self, jobs: ArrayLike) -> Array:
        """P(Q = jobs)."""
        head = np.minimum(jobs, self.servers - 1)
        return np.asarray(self._scale * _poisson(head, self.offered) * self.load ** (jobs - head))

    def tail(self, jobs: ArrayLike) -> Array:
        """P(Q ≥ jobs)."""
        tail = self.crowded * self.load ** np.maximum(np.subtract(jobs, self.servers - 1), 0)
        for count in range(int(np.min(jobs)), self.servers - 1):
            tail = tail + np.less_equal(jobs, count) * self.probability(count)
        return np.asarray(tail)

    def excess(self, level: ArrayLike) -> Array:
        """E(Q - level)⁺."""
        excess = self.tail(np.maximum(level, self.servers - 1)) * self.load / (1 - self.load)
        for count in range(int(np.min(level)) + 1, self.servers):
            excess = excess + np.less(level, count) * self.tail(count)
        return np.asarray(excess)

    def distribution(self, stretch: float = 1.0) -> Array:
        """P(Q = 0), P(Q = 1), ... of one queue. `stretch` lengthens the tail, as more variability would."""
        head = self.probability(np.arange(self.servers))
        if not self.load:
            return head
        decay = float(self.load) ** (1 / stretch)
        length = math.ceil(stretch * math.log(_NEGLIGIBLE) / math.log(self.load))
        if length > _MAX_JOBS:
            raise NotApplicableError(
                f"at a load of {self.load:.9g} a queue can reach {length:,} jobs, and the limit is "
                f"{_MAX_JOBS:,}"
            )
        return np.concatenate([head, self.waiting * (1 - decay) * decay ** np.arange(length)])


def _poisson(count: ArrayLike, mean: Array) -> Array:
    from scipy import special

    return np.asarray(np.exp(special.xlogy(count, mean) - mean - special.gammaln(np.add(count, 1))))


class Measure(NamedTuple):
    """A service measure as a function of the buffer b: ``least + extra * decay ** (b - start)``.

    Attributes:
        least: Its value with an endless buffer, which is all due to stage 2.
        extra: What waiting for an item adds at a buffer of `start`.
        decay: Stage 1's load, by which each further item shrinks that.
        start: n1 - 1, the least buffer for which the formula holds.
    """

    least: Array
    extra: Array
    decay: Array
    start: int

    def at(self, buffer: ArrayLike) -> Array:
        """Evaluate the measure.

        Args:
            buffer: b, in items, from `start` up.

        Returns:
            The measure at each buffer.

        >>> round(float(TwoStage(rate=1, work=1.2, stage1_work=0.6).mean_delay().at(4)), 4)
        1.6944
        """
        if np.min(buffer) < self.start:
            raise InputError(f"buffer: the formula needs at least {self.start}, one less than the crew")
        return np.asarray(self.least + self.extra * self.decay ** np.subtract(buffer, self.start))

    def buffer_for(self, limit: ArrayLike) -> Array:
        """Find the least real buffer that keeps the measure within a limit.

        Args:
            limit: α, in the measure's own unit.

        Returns:
            The buffer in items, to be rounded up; infinity if none is enough.

        >>> TwoStage(rate=1, work=1.2, stage1_work=0.6).mean_delay().buffer_for([2, 1]).round(2).tolist()
        [2.15, inf]
        """
        room = limit - self.least
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            more = np.maximum(np.log(room / self.extra) / np.log(self.decay), 1e-9)
        return self.start + np.where(self.extra <= room, 0.0, np.where(room > 0, more, np.inf))


class TwoStage:
    """Base-stock control of two stages with fixed crews. `stage1_work` and `buffer` may be arrays.

    One worker a stage is the paper's model 1, and more are its model 2.

    Args:
        rate: Orders per unit of time, λ.
        work: Mean work per order, T.
        stage1_work: The part done before differentiation, t.
        crews: Workers at each stage, n1 and n2.

    >>> line = TwoStage(rate=1, work=1.2, stage1_work=0.6)
    >>> round(float(line.inventory(4)), 4), round(float(line.delay(4)), 4)
    (2.6944, 1.6944)
    """

    def __init__(self, rate: float, work: float, stage1_work: ArrayLike, crews: tuple[int, int] = (1, 1)):
        self.rate = rate
        self.first = Queue(rate * np.asarray(stage1_work), crews[0])
        self.second = Queue(rate * (work - np.asarray(stage1_work)), crews[1])

    def inventory(self, buffer: ArrayLike) -> Array:
        """Compute the mean generic stock, E I = E(b - Q1)⁺, which is exact.

        Args:
            buffer: b, in items.

        Returns:
            Items.

        >>> TwoStage(rate=1, work=1, stage1_work=0.5).inventory([0, 1, 2]).round(6).tolist()
        [0.0, 0.5, 1.25]
        """
        stock = np.maximum(buffer - self.first.mean + self.first.excess(buffer), 0)
        return np.asarray(stock * np.greater(buffer, 0))

    def backlog(self, buffer: ArrayLike) -> Array:
        """Compute the mean open orders, E S = E(Q1 - b)⁺ + E Q2.

        Args:
            buffer: b, in items.

        Returns:
            Orders.

        >>> TwoStage(rate=1, work=1, stage1_work=0.5).backlog([0, 1, 2]).round(6).tolist()
        [2.0, 1.5, 1.25]
        """
        return np.asarray(self.first.excess(buffer) + self.second.mean)

    def delay(self, buffer: ArrayLike) -> Array:
        """Compute the mean time from order to delivery, E F = E S / λ.

        Args:
            buffer: b, in items.

        Returns:
            Units of time.

        >>> round(float(TwoStage(rate=2, work=0.5, stage1_work=0.25).delay(1)), 6)
        0.75
        """
        return self.backlog(buffer) / self.rate

    def mean_delay(self) -> Measure:
        """Return `delay` as a `Measure`, which can also give the buffer for a limit.

        >>> round(float(TwoStage(rate=1, work=1, stage1_work=0.5).mean_delay().least), 6)
        1.0
        """
        first = self.first
        return self._measure(self.second.mean / self.rate, first.load / (1 - first.load) / self.rate)

    def delay_tail(self, time: float) -> Measure:
        """Give P(F ≥ x). A delay F is a wait for an item, a wait for a worker and the work, each exponential.

        Args:
            time: x, in units of time.

        Returns:
            The probability, as a `Measure` of the buffer.

        >>> round(float(TwoStage(rate=1, work=1, stage1_work=0.5).delay_tail(2).at(1)), 4)
        0.2707
        """
        from scipy import linalg

        first = self.first
        second = self.second
        with np.errstate(divide="ignore"):
            rates = np.stack([1 / first.load - 1, 1 / second.load - 1, 1 / second.offered], axis=-1)
        rates = np.minimum(rates * self.rate * time, _INSTANT)
        # The three phases in that order, over a time of 1. The wait for a worker may be skipped.
        generator = -rates[..., None] * np.eye(3)
        generator[..., 0, 1] = rates[..., 0] * second.waiting
        generator[..., 0, 2] = rates[..., 0] * (1 - second.waiting)
        generator[..., 1, 2] = rates[..., 1]
        still_waiting = linalg.expm(generator).sum(axis=-1)
        with_item = second.waiting * still_waiting[..., 1] + (1 - second.waiting) * still_waiting[..., 2]
        return self._measure(with_item, np.maximum(still_waiting[..., 0] - with_item, 0) * (first.load > 0))

    def backlog_tail(self, orders: int) -> Measure:
        """Give P(S ≥ x), the probability of many open orders.

        Args:
            orders: x, a whole number from 1.

        Returns:
            The probability, as a `Measure` of the buffer.

        >>> round(float(TwoStage(rate=1, work=1, stage1_work=0.5).backlog_tail(3).at(1)), 5)
        0.21875
        """
        load = self.first.load
        when_empty = np.zeros(load.shape)  # that stage 2 has fewer, and the wait for items makes up the rest
        at_stage2 = np.arange(orders).reshape((-1,) + (1,) * load.ndim)
        for counts in np.array_split(at_stage2, orders * load.size // _MAX_TERMS + 1):
            when_empty += (self.second.probability(counts) * load ** (orders - counts)).sum(axis=0)
        return self._measure(self.second.tail(orders), when_empty)

    def _measure(self, least: Array, when_empty: Array) -> Measure:
        return Measure(least, self.first.crowded * when_empty, self.first.load, self.first.servers - 1)

    def jobs_of(self, share: float, stretch: float = 1.0) -> Array:
        """The distribution of one product's jobs in process when both stages make to stock, in order.

        It is exact: the stages form a Jackson network, and each job is this product's with probability
        `share`.

        Args:
            share: The product's part of the orders.
            stretch: Lengthens the tails, as more variability would.

        Returns:
            The probabilities of 0, 1, 2, ... jobs.

        >>> TwoStage(rate=1, work=1, stage1_work=0.5).jobs_of(share=1)[:3].round(4).tolist()
        [0.25, 0.25, 0.1875]
        """
        from scipy import fft

        by_stage = [_thin(queue, share, stretch) for queue in (self.first, self.second)]
        size = fft.next_fast_len(len(by_stage[0]) + len(by_stage[1]) - 1, real=True)
        return np.asarray(fft.irfft(fft.rfft(by_stage[0], size) * fft.rfft(by_stage[1], size), size).clip(0))


def _thin(queue: Queue, share: float, stretch: float) -> Array:
    """The distribution of the jobs kept when each is with probability `share`, by generating function."""
    from scipy import fft

    distribution = queue.distribution(stretch)
    size = fft.next_fast_len(len(distribution), real=True)
    z = 1 - share + share * np.exp(-2j * np.pi * fft.rfftfreq(size))
    decay = float(queue.load) ** (1 / stretch)
    tail = queue.waiting * (1 - decay) * z**queue.servers / (1 - decay * z)
    return np.asarray(fft.irfft(np.polyval(distribution[: queue.servers][::-1], z) + tail, size))


def newsvendor(distribution: Array, holding_cost: float, backlog_cost: float) -> int:
    """The level that is cheapest against a shortfall with this distribution."""
    share = backlog_cost / (holding_cost + backlog_cost) if backlog_cost else 0.0
    return int(np.searchsorted(np.cumsum(distribution), min(share, 1 - 1e-9) - 1e-12))


@dataclass(frozen=True)
class FinishedStock:
    """The paper's system 1: equally popular products, each with its own stock, and half the work a stage.

    With one product it is system 2, whose common stock is differentiated at no cost in time.
    """

    rate: float
    work: float
    products: int = 1

    def inventory(self, level: int) -> float:
        """Mean finished stock of all products, with `level` the base stock of each."""
        distribution = self._jobs_distribution()[:level]
        return self.products * float(distribution @ (level - np.arange(len(distribution))))

    def delay(self, level: int) -> float:
        """Mean time from order to delivery."""
        distribution = self._jobs_distribution()[level:]
        return self.products * float(distribution @ np.arange(len(distribution))) / self.rate

    def level_for(self, delay: float) -> int:
        """The least level that keeps the mean delay within a limit."""
        excess = np.cumsum(np.cumsum(self._jobs_distribution()[::-1]))[::-1][1:]
        return int(np.count_nonzero(self.products * excess / self.rate > delay * (1 + 1e-9)))

    def _jobs_distribution(self) -> Array:
        return TwoStage(self.rate, self.work, self.work / 2).jobs_of(1 / self.products)
