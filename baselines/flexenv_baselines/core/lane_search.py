"""Gradient descent for a policy that can give each lane its own parameters.

A generation is one batch of lanes. Each pair of lanes meets the same random numbers with one entry raised and
lowered, which gives that entry's slope. So a whole gradient costs about as much as one candidate of the other
searches. Every generation has new random numbers, so none is fitted.

Perturbing all entries at once would be no more precise, and would let an entry without any effect, such as a
cap that never binds, wander off on the others' noise.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from flexenv.core.problem import PROBLEMS
from flexenv.core.scenario import Scenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array, PolicyState
from flexenv_baselines.core.search_space import SearchSpace

Differences = Callable[[Array, Array], Array]

_PAIRS = 192
_MIN_WARMUPS = 2  # in a lane's measured steps. Short runs favour what suits the opening state,
_STEPS_DIVISOR = 16  # so a generation measures an evaluation's default steps over this, if that is more
_PERTURBATION = 0.15  # in each entry's steps
_FIRST_MOVE = 0.25  # of a generation, likewise; it falls linearly to zero
_MOMENTUM = 0.7
_SCALE_MEMORY = 0.88  # of the slopes' running mean square


@runtime_checkable
class VariesByLane(Protocol):
    """A policy whose tunables may differ from lane to lane."""

    def vary_by_lane(self, values: Mapping[str, Array]) -> None:
        """Take new values of some tunables, each with a row for every lane of the coming batches."""

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        """As `Policy.act`."""


class PairedLanes:
    """Plays many points of a continuing problem at once, each in a lane of its own.

    Args:
        scenario: To simulate.
        policy: One that nothing else uses, since its values are replaced.
        space: What the points mean.
        warmup: The steps in which the policy settles.
        seed: Of the simulation.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: VariesByLane,
        space: SearchSpace,
        warmup: int,
        seed: int,
    ) -> None:
        problem = PROBLEMS[scenario.problem]
        schedule = problem.schedule(scenario)
        length = max(_MIN_WARMUPS * warmup, schedule.steps / _STEPS_DIVISOR / (2 * _PAIRS))
        self._policy = policy
        self._space = space
        self._warmup = warmup
        self._length = schedule.cycle * math.ceil(length / schedule.cycle)
        self._simulator = problem.simulator(scenario, 2 * _PAIRS)
        self._simulator.seed(2 * [derive_seed(seed, f"pair {pair}") for pair in range(_PAIRS)])

    def differences(self, above: Array, below: Array) -> Array:
        """Return how much more each point of `above` costs than its partner, in new episodes."""
        self._policy.vary_by_lane(self._space.columns(np.vstack([above, below])))
        observations = self._simulator.reset()
        state: PolicyState = None
        costs = np.zeros(2 * _PAIRS)
        for step in range(self._warmup + self._length):
            actions, state = self._policy.act(observations, state, None)
            observations, rewards, _, _ = self._simulator.step(actions)
            if step >= self._warmup:
                costs -= rewards
        return np.asarray(costs[:_PAIRS] - costs[_PAIRS:])


def descend(
    differences: Differences,
    space: SearchSpace,
    generations: int,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """Return the mean of the descent's second half. Its moves are scaled for each entry, as Adam's are.

    Args:
        differences: Takes two arrays of points, and returns the first's losses less the second's.
        space: The allowed points.
        generations: How many moves to make.
        progress: Is told the fraction of the generations that is done.
    """
    point = space.start
    path = []
    velocity = np.zeros(len(point))
    mean_square = np.zeros(len(point))
    turns = itertools.cycle(np.flatnonzero(space.step))
    for generation in range(generations):
        slope = _slope(differences, space, point, np.fromiter(turns, int, _PAIRS))
        velocity += (1 - _MOMENTUM) * (slope - velocity)
        mean_square += max(1 - _SCALE_MEMORY, 1 / (generation + 1)) * (slope**2 - mean_square)
        move = _FIRST_MOVE * (1 - generation / generations) * space.step
        point = space.within_limits(point - move * velocity / np.sqrt(mean_square + 1e-300))
        path.append(point)
        if progress:
            progress((generation + 1) / generations)
    return space.nearest_allowed(np.mean(path[len(path) // 2 :], axis=0))


def _slope(differences: Differences, space: SearchSpace, point: Array, entries: Array) -> Array:
    """Return each entry's central difference, averaged over the pairs that `entries` gives to it."""
    moves = _PERTURBATION * space.step * (entries[:, None] == np.arange(len(point)))
    above = space.nearest_allowed(point + moves)
    below = space.nearest_allowed(point - moves)
    rises = np.bincount(entries, differences(above, below), len(point))
    spans = (above - below).sum(axis=0)
    return np.divide(rises, spans, out=np.zeros(len(point)), where=spans > 0)
