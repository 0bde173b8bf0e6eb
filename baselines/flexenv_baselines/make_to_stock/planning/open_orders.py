"""The exact distribution of a link's open orders at a plant that works first come, first served.

The plant is an M/PH/1 queue, whose products may differ in their work. An order's wait there is phase-type,
and so is its whole time at the plant. Orders of one link never overtake each other, so its open orders are
distributed as the arrivals during that time (the distributional form of Little's law).
"""

from collections.abc import Sequence

import numpy as np

from flexenv.core.types import Array
from flexenv.distributions.phase_type import Phases


class PlantQueue:
    """A stable plant with Poisson orders.

    Args:
        work: The phases of each kind of work that it does.
        flows: The rate of orders for each kind.

    >>> from flexenv.distributions.phase_type import fit_phases
    >>> work = fit_phases(mean=1, cv=1)
    >>> PlantQueue([work], [0.5]).open_orders(work, flow=0.5, length=3).round(6).tolist()
    [0.5, 0.25, 0.125]
    """

    def __init__(self, work: Sequence[Phases], flows: Sequence[float]) -> None:
        size = sum(len(phases) for phases in work)
        generator = np.zeros((size, size))
        arrivals = np.zeros(size)
        first = 0
        for phases, flow in zip(work, flows, strict=True):
            block = slice(first, first + len(phases))
            generator[block, block] = _generator(phases)
            arrivals[first] = flow
            first += len(phases)
        finish_rates = np.concatenate([phases.finish for phases in work])
        # The wait is a geometric number of residual work times, each from a phase that the plant is seen in.
        self._time_in_phase = np.linalg.solve(-generator.T, arrivals)
        self._idle = 1 - self._time_in_phase.sum()
        self._wait_generator = generator + np.outer(finish_rates, self._time_in_phase)
        self._wait_end_rates = finish_rates * self._idle
        residual_work = self._time_in_phase @ np.concatenate([phases.remaining for phases in work])
        self._mean_wait = float(residual_work / self._idle)  # Pollaczek and Khinchine

    def mean_open_orders(self, work: Phases, flow: float) -> float:
        """E Q for a part of the plant's orders that has this `work` and `flow`."""
        return flow * (self._mean_wait + float(work.remaining[0]))

    def open_orders(self, work: Phases, flow: float, length: int) -> Array:
        """P(Q = n) for n below `length`, for a part of the plant's orders that has this `work` and `flow`."""
        # An order's time at the plant: the phases of its wait, then those of its own work.
        waiting = len(self._time_in_phase)
        generator = np.zeros((waiting + len(work), waiting + len(work)))
        generator[:waiting, :waiting] = self._wait_generator
        generator[:waiting, waiting] = self._wait_end_rates
        generator[waiting:, waiting:] = _generator(work)
        first_phase = np.concatenate([self._time_in_phase, [self._idle], np.zeros(len(work) - 1)])

        until_next_event = np.linalg.inv(flow * np.eye(len(generator)) - generator)
        ends_first = until_next_event[:, waiting:] @ work.finish
        # Row n is the probability of each phase at the nth arrival. The rows double in number each round.
        rows = first_phase[None]
        across_arrivals = flow * until_next_event
        while len(rows) < length:
            rows = np.vstack([rows, rows @ across_arrivals])
            across_arrivals = across_arrivals @ across_arrivals
        return np.asarray(rows[:length] @ ends_first)


def _generator(phases: Phases) -> Array:
    return np.asarray(np.diag(phases.advance[:-1], 1) - np.diag(phases.rates))
