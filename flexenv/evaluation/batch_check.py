"""Give a user's policy batches, for speed, while checking that each lane gets the action it would get alone.

A rule that was written for one observation may take a batch without complaint, and sum over the lanes. One
with a memory of its own would share it between them. Either shows when it is asked again about one lane.
"""

from typing import NamedTuple

import numpy as np

from flexenv.core.jit import kernel
from flexenv.core.problem import PROBLEMS
from flexenv.core.simulator import Simulator
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array, PolicyLike, PolicyState
from flexenv.evaluation.lanes import Trial
from flexenv.evaluation.policy_adapter import Actor, Adapter, OneLane, seeded
from flexenv.evaluation.policy_memory import Memory

_FIRST_STEPS = 16  # are all sampled, and after them
_SPREAD_SAMPLES = 128  # steps that are spread over the run, and
_MAX_EXTREME_SAMPLES = 512  # steps at which an observation is more extreme than any before
_OLD_SAMPLES = 8  # that each check asks about once more
_PILOT_STEPS = 256
_TOLERANCE = 1e-4  # for the rounding of a matrix product, which depends on the batch's size


class BatchesDiffer(Exception):
    """A policy's actions on a batch are not those that it gives to the lanes one by one."""


class _Decision(NamedTuple):
    """What a policy was shown of one lane, and what it answered."""

    observation: Array
    starts: Array
    mask: Array | None
    action: Array


class CheckedActor(Actor):
    """An `Actor` that raises `BatchesDiffer` when it finds that the policy must not be given batches.

    Sampled decisions are asked for again later, one at a time, which also exposes a hidden clock. A policy
    that returns a state instead has one lane played alone beside the batch, at every step.

    Args:
        steps: About how many times it will be called.
    """

    def __init__(self, policy: PolicyLike, simulator: Simulator, steps: int) -> None:
        super().__init__(policy, simulator)
        self._alone = OneLane(self._adapter, simulator.view.action_space)
        self._batch_shape = (simulator.lanes, *(simulator.view.action_space.shape or ()))
        self._sample_every = max(steps // _SPREAD_SAMPLES, 1)
        self._step = 0
        self._active = np.ones(simulator.lanes, np.bool_)
        self._lowest = np.full(simulator.view.layout.size, np.inf, np.float32)
        self._highest = -self._lowest
        self._extremes_left = _MAX_EXTREME_SAMPLES
        self._unchecked: list[_Decision] = []
        self._checked: list[_Decision] = []
        self._shadow_state: PolicyState = None

    def begin_episode(self) -> None:
        super().begin_episode()
        self._shadow_state = None
        self._active = np.ones_like(self._active)

    def note_running(self, active: Array) -> None:
        self._active = active

    def __call__(self, observations: Array, starts: Array) -> Array:
        masks = self._masks()
        had_state = self._state is not None
        copied_masks = None if masks is None else masks.copy()  # a policy may write on what it is given
        actions, self._state = self._adapter(observations.copy(), self._state, starts, copied_masks)
        if actions.shape != self._batch_shape:
            raise BatchesDiffer
        actions = actions.copy()  # the checks' calls may reuse its buffer

        def decision(lane: int) -> _Decision:
            mask = None if masks is None else masks[lane].copy()
            return _Decision(observations[lane].copy(), starts[lane : lane + 1], mask, actions[lane].copy())

        if had_state or self._state is not None:
            if self._active[-1]:
                self._shadow_state = _ask_again(self._alone, decision(len(actions) - 1), self._shadow_state)
        else:
            self._unchecked += map(decision, self._lanes_to_sample(observations))
        self._step += 1
        if self._step.bit_count() == 1:  # after 1, 2, 4, ... steps, so that little is played in vain
            self._check_samples()
        return actions

    def end_run(self) -> None:
        self._check_samples()

    def _lanes_to_sample(self, observations: Array) -> set[int]:
        """Sample a lane in turn, and an unusual one: a rule's rare branches are taken in extreme states."""
        unusual = _new_extreme(observations, self._active, self._lowest, self._highest)
        is_due = self._step < _FIRST_STEPS or self._step % self._sample_every == 0
        if not is_due and (unusual < 0 or self._extremes_left == 0):
            return set()
        if not is_due:
            self._extremes_left -= 1
        running = np.flatnonzero(self._active)
        if unusual < 0:
            distances = np.abs(observations[running] - observations[running].mean(axis=0)).sum(axis=1)
            unusual = running[distances.argmax()]
        return {int(unusual), int(running[-1 - self._step % len(running)])}

    def _check_samples(self) -> None:
        old = self._checked[:: len(self._checked) // _OLD_SAMPLES + 1]
        for decision in [*reversed(self._unchecked), *old]:
            _ask_again(self._alone, decision, None)
        self._checked += self._unchecked
        self._unchecked = []


def needs_many_lanes(trial: Trial) -> bool:
    """Whether a policy that answers a whole batch cannot even answer a batch of one."""
    problem = PROBLEMS[trial.scenario.problem]
    answers = []
    for lanes in (1, trial.run.lanes):
        memory = Memory(trial.policy)
        simulator = problem.simulator(trial.scenario, lanes)
        simulator.seed(derive_seed(trial.seed, "pilot"))
        try:
            with seeded(trial.policy, trial.seed):
                actor = Actor(trial.policy, simulator)
                actor.begin_episode()
                simulator.step(actor(simulator.reset(), np.ones(lanes, np.bool_)))
        except Exception:
            answers.append(False)
        else:
            answers.append(True)
        memory.restore()
        if answers == [True]:
            break
    return answers == [False, True]


def repeats_itself(trial: Trial) -> bool:
    """Whether a policy gives the same actions when it is shown one short run's observations backwards."""
    simulator = PROBLEMS[trial.scenario.problem].simulator(trial.scenario, 1)
    simulator.seed(derive_seed(trial.seed, "pilot"))
    adapter = Adapter(trial.policy, simulator)
    alone = OneLane(adapter, simulator.view.action_space, Memory(trial.policy))
    steps = min(trial.run.episode_steps or trial.run.warmup + trial.run.length, _PILOT_STEPS)
    decisions = []
    with seeded(trial.policy, trial.seed):
        observation = simulator.reset()[0]
        adapter.begin_episode()
        state = None
        for step in range(steps):
            starts = np.array([step == 0])
            mask = simulator.action_masks()[0] if adapter.wants_masks else None  # type: ignore[attr-defined]
            action, state = alone(observation.copy(), state, starts, None if mask is None else mask.copy())
            decisions.append(_Decision(observation, starts, mask, action.copy()))
            observations, _, ended, _ = simulator.step(action[None])
            observation = observations[0]
            if ended[0]:
                break
        try:
            for decision in reversed(decisions):
                _ask_again(alone, decision, None)
        except Exception:
            return False
    return True


def _ask_again(alone: OneLane, decision: _Decision, state: PolicyState) -> PolicyState:
    """Raise `BatchesDiffer` unless the policy repeats a decision. Return its next state."""
    mask = None if decision.mask is None else decision.mask.copy()
    action, state = alone(decision.observation.copy(), state, decision.starts, mask)
    if not _same_action(action, decision.action):
        raise BatchesDiffer
    return state


def _same_action(first: Array, second: Array) -> bool:
    """Whether two actions differ by rounding at most."""
    return bool((first == second).all() or np.allclose(first, second, rtol=0, atol=_TOLERANCE))


@kernel
def _new_extreme(observations: Array, active: Array, lowest: Array, highest: Array) -> int:
    """Widen each column's range so far. Return a lane that did so, or -1."""
    found = -1
    for lane in range(len(observations)):
        if active[lane]:
            for column in range(len(lowest)):
                value = observations[lane, column]
                if value < lowest[column] or value > highest[column]:
                    lowest[column] = min(lowest[column], value)
                    highest[column] = max(highest[column], value)
                    found = lane
    return found
