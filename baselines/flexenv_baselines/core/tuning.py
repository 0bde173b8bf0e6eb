"""Tune any policy's knobs by simulation, on common random numbers that no evaluation uses.

The search is a compass search in which each direction keeps its own step: doubled after a gain, halved
after a miss. It needs no gradient, so it serves whole numbers and kinked costs alike.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.jit import Array
from flexenv.core.problem import PROBLEMS
from flexenv.core.scenario import Scenario
from flexenv.core.streams import derive_seed
from flexenv.evaluation.rollout import plan_run, roll_out
from flexenv_baselines.core.policy import Knob, Policy

_SHARE_OF_STEPS = 16  # a candidate is judged on this fraction of an evaluation's default steps
_SMALLEST_STEP = 1 / 16  # of a knob's first step
_MOST_CANDIDATES = 800
_FINALISTS = 12


class _Space:
    """The entries of all knobs as one vector."""

    def __init__(self, knobs: Mapping[str, Knob]) -> None:
        self._knobs = knobs
        columns = [
            np.broadcast_arrays(np.ravel(knob[0]), *map(np.ravel, knob[1:])) for knob in knobs.values()
        ]
        start, self.step, self._low, self._high, whole = np.concatenate(columns, axis=1).astype(float)
        self.whole = whole.astype(bool)
        self.step = np.where(self.whole, np.ceil(self.step), self.step)
        self._owner = np.repeat(np.arange(len(knobs)), [len(column[0]) for column in columns])
        self.start = self.repair(start)

    def repair(self, point: Array) -> Array:
        rounded = np.where(self.whole, np.rint(point), point.round(6))
        low = np.where(self.whole, np.ceil(self._low), self._low)
        return np.clip(rounded, low, np.where(self.whole, np.floor(self._high), self._high))

    def directions(self) -> list[Array]:
        """Each knob's entries together, then each entry alone, as far as the budget could ever reach."""
        masks = [self._owner == k for k in range(len(self._knobs))]
        together = [mask * self.step for mask in masks if np.count_nonzero(mask * self.step) > 1]
        entries = np.arange(len(self.step))
        return together + [(entries == k) * self.step for k in np.flatnonzero(self.step)[:_MOST_CANDIDATES]]

    def settings(self, point: Array) -> dict[str, Any]:
        return {
            name: point[self._owner == k]
            .astype(int if knob.whole else float)
            .reshape(np.shape(knob.value))
            .tolist()
            for k, (name, knob) in enumerate(self._knobs.items())
        }


def tune(
    scenario: Scenario,
    build: Callable[..., Policy],
    given: Mapping[str, Any],
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> Policy:
    """Return the best policy found. Parameters that are `given` stay as they are."""
    first = build(scenario, **given)
    knobs = {name: knob for name, knob in first.knobs().items() if name not in given}
    if not knobs:
        raise InputError("has no parameters left to tune")
    problem, space = PROBLEMS[scenario.problem], _Space(knobs)
    schedule = problem.schedule(scenario)
    schedule = dataclasses.replace(schedule, warmup=first.tuning_warmup or schedule.warmup)
    steps = first.tuning_steps or max(schedule.steps // _SHARE_OF_STEPS, 1)

    def loss(point: Array, steps: int) -> float:
        try:
            policy = build(scenario, **given, **space.settings(point))
        except NotApplicableError:  # such as a design that these settings take over its budget
            return math.inf
        metrics, diverging = roll_out(scenario, policy, plan_run(schedule, steps), derive_seed(seed, "tune"))
        value = float(metrics[problem.objective].mean())
        return math.inf if diverging else value if problem.objective == "cost" else -value

    budget = first.tuning_candidates or min(40 + 40 * len(space.directions()), _MOST_CANDIDATES)
    best = _search(lambda point: loss(point, steps), space, space.start, space.directions(), budget, progress)
    if space.whole.all():
        # Neighbouring whole numbers can be closer than the noise, and there is nothing between them.
        units = [np.sign(direction) for direction in space.directions()]
        best = _search(
            lambda point: loss(point, _SHARE_OF_STEPS * steps), space, best, units, _FINALISTS, None
        )
    return build(scenario, **given, **space.settings(best))


def _search(
    loss: Callable[[Array], float],
    space: _Space,
    start: Array,
    directions: list[Array],
    budget: int,
    progress: Callable[[float], None] | None,
) -> Array:
    seen: dict[bytes, float] = {}

    def judge(point: Array) -> float:
        if point.tobytes() not in seen and len(seen) < budget:
            seen[point.tobytes()] = loss(point)
            if progress:
                progress(len(seen) / budget)
        return seen.get(point.tobytes(), math.inf)

    def walk(point: Array, move: Array) -> tuple[Array, int]:
        """Go on, with doubling strides, while that gains. While everything diverges, look further."""
        strides = 0
        while judge(ahead := space.repair(point + move * 2**strides)) < judge(point):
            point, strides = ahead, strides + 1
        for far in (2, 4, 8) if judge(point) == math.inf else ():
            if judge(ahead := space.repair(point + move * far)) < math.inf:
                return ahead, 1
        return point, strides

    best, scales = start, np.ones(len(directions))
    while len(seen) < budget and (np.abs(scales) >= _SMALLEST_STEP).any():
        before = best
        for k, direction in enumerate(directions):
            if abs(scales[k]) < _SMALLEST_STEP:
                continue
            move = scales[k] * direction
            move = np.where(space.whole, np.sign(move) * np.ceil(np.abs(move)), move)
            for sign in (1, -1):
                best, strides = walk(best, sign * move)
                if strides:
                    scales[k] *= sign
                    break
            else:
                scales[k] /= 2
        best, _ = walk(best, best - before)  # follow a valley that no single direction lies along
    return best
