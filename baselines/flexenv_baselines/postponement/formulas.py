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
from flexenv.core.jit import Array

__all__ = ["Measure", "TwoStage"]
_INSTANT = 1e9  # a rate times a time, beyond which the wait is as good as none
_NEGLIGIBLE = 1e-14
_LONGEST_LAW = 10**6
_MOST_TERMS = 10**6  # of a sum, in memory at once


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
        edge = _poisson(self.servers - 1, self.offered)
        below = special.pdtr(self.servers - 1, self.offered) - edge
        self._scale = 1 / (below + edge / (1 - self.load))
        self.crowded = self._scale * edge / (1 - self.load)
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

    def law(self, stretch: float = 1.0) -> Array:
        """P(Q = 0), P(Q = 1), ... of one queue. `stretch` lengthens the tail, as more variability would."""
        head = self.probability(np.arange(self.servers))
        if not self.load:
            return head
        decay = float(self.load) ** (1 / stretch)
        length = math.ceil(stretch * math.log(_NEGLIGIBLE) / math.log(self.load))
        if length > _LONGEST_LAW:
            raise NotApplicableError(
                f"at a load of {self.load:.9g} a queue can reach {length:,} jobs, and the limit is "
                f"{_LONGEST_LAW:,}"
            )
        return np.concatenate([head, self.waiting * (1 - decay) * decay ** np.arange(length)])


def _poisson(count: ArrayLike, mean: Array) -> Array:
    from scipy import special

    return np.asarray(np.exp(special.xlogy(count, mean) - mean - special.gammaln(np.add(count, 1))))


class Measure(NamedTuple):
    """A service measure as a function of the buffer b: ``least + extra * decay ** (b - start)``."""

    least: Array
    extra: Array
    decay: Array
    start: int

    def at(self, buffer: ArrayLike) -> Array:
        if np.min(buffer) < self.start:
            raise InputError(f"buffer: the formula needs at least {self.start}, one less than the crew")
        return np.asarray(self.least + self.extra * self.decay ** np.subtract(buffer, self.start))

    def buffer_for(self, limit: ArrayLike) -> Array:
        """The least real buffer that keeps the measure within a limit; infinity if none does."""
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
        """Mean generic stock, E(b - Q1)⁺."""
        stock = np.maximum(buffer - self.first.mean + self.first.excess(buffer), 0)
        return np.asarray(stock * np.greater(buffer, 0))

    def backlog(self, buffer: ArrayLike) -> Array:
        """Mean open orders, E(Q1 - b)⁺ + E Q2."""
        return np.asarray(self.first.excess(buffer) + self.second.mean)

    def delay(self, buffer: ArrayLike) -> Array:
        """Mean time from order to delivery."""
        return self.backlog(buffer) / self.rate

    def mean_delay(self) -> Measure:
        """`delay` as a `Measure`."""
        first = self.first
        return self._measure(self.second.mean / self.rate, first.load / (1 - first.load) / self.rate)

    def delay_tail(self, time: float) -> Measure:
        """P(delay ≥ time): a wait for an item, a wait for a worker and the work, each exponential."""
        from scipy import linalg

        first, second = self.first, self.second
        with np.errstate(divide="ignore"):
            rates = np.stack([1 / first.load - 1, 1 / second.load - 1, 1 / second.offered], axis=-1)
        rates = np.minimum(rates * self.rate * time, _INSTANT)
        generator = -rates[..., None] * np.eye(3)
        generator[..., 0, 1] = rates[..., 0] * second.waiting
        generator[..., 0, 2] = rates[..., 0] * (1 - second.waiting)
        generator[..., 1, 2] = rates[..., 1]
        left = linalg.expm(generator).sum(axis=-1)
        with_item = second.waiting * left[..., 1] + (1 - second.waiting) * left[..., 2]
        return self._measure(with_item, np.maximum(left[..., 0] - with_item, 0) * (first.load > 0))

    def backlog_tail(self, orders: int) -> Measure:
        """P(backlog ≥ orders), for a whole number from 1."""
        load, short = self.first.load, np.zeros(self.first.load.shape)
        every = np.arange(orders).reshape((-1,) + (1,) * load.ndim)
        for counts in np.array_split(every, orders * load.size // _MOST_TERMS + 1):
            short += (self.second.probability(counts) * load ** (orders - counts)).sum(axis=0)
        return self._measure(self.second.tail(orders), short)

    def _measure(self, least: Array, when_empty: Array) -> Measure:
        return Measure(least, self.first.crowded * when_empty, self.first.load, self.first.servers - 1)

    def jobs_of(self, share: float, stretch: float = 1.0) -> Array:
        """The law of one product's jobs in process when both stages make to stock, first come first served.

        It is exact: the stages form a Jackson network, and each job is this product's with probability
        `share`.
        """
        from scipy import fft

        laws = [_thin(queue, share, stretch) for queue in (self.first, self.second)]
        size = fft.next_fast_len(len(laws[0]) + len(laws[1]) - 1, real=True)
        return np.asarray(fft.irfft(fft.rfft(laws[0], size) * fft.rfft(laws[1], size), size).clip(0))


def _thin(queue: Queue, share: float, stretch: float) -> Array:
    """The law of the jobs that are kept when each is with probability `share`, by generating function."""
    from scipy import fft

    law = queue.law(stretch)
    size = fft.next_fast_len(len(law), real=True)
    z = 1 - share + share * np.exp(-2j * np.pi * fft.rfftfreq(size))
    decay = float(queue.load) ** (1 / stretch)
    tail = queue.waiting * (1 - decay) * z**queue.servers / (1 - decay * z)
    return np.asarray(fft.irfft(np.polyval(law[: queue.servers][::-1], z) + tail, size))


def newsvendor(law: Array, holding_cost: float, backlog_cost: float) -> int:
    """The level that is cheapest against a shortfall with this law."""
    share = backlog_cost / (holding_cost + backlog_cost) if backlog_cost else 0.0
    return int(np.searchsorted(np.cumsum(law), min(share, 1 - 1e-9) - 1e-12))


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
        law = self._law()[:level]
        return self.products * float(law @ (level - np.arange(len(law))))

    def delay(self, level: int) -> float:
        """Mean time from order to delivery."""
        law = self._law()[level:]
        return self.products * float(law @ np.arange(len(law))) / self.rate

    def level_for(self, delay: float) -> int:
        """The least level that keeps the mean delay within a limit."""
        excess = np.cumsum(np.cumsum(self._law()[::-1]))[::-1][1:]
        return int(np.count_nonzero(self.products * excess / self.rate > delay * (1 + 1e-9)))

    def _law(self) -> Array:
        return TwoStage(self.rate, self.work, self.work / 2).jobs_of(1 / self.products)
