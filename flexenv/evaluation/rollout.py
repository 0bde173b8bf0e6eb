"""Run policies on a scenario and return each lane's metrics.

A policy is played in batches of lanes where that gives what a plain loop over one environment would.
Otherwise it is played in such a loop, lane after lane.
"""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flexenv.core.problem import PROBLEMS, Schedule
from flexenv.core.scenario import Scenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array, PolicyLike
from flexenv.evaluation.batch_check import CheckedActor, needs_many_lanes, repeats_itself
from flexenv.evaluation.decision_cache import CachingActor, may_cache
from flexenv.evaluation.lanes import Played, Report, Trial, blamed_on, play_lanes
from flexenv.evaluation.lanes import Run as Run
from flexenv.evaluation.policy_adapter import Actor, is_ours, is_trusted_with_batches, seeded, unbound
from flexenv.evaluation.policy_memory import Memory
from flexenv.evaluation.trends import Growth, find_drift, find_growth
from flexenv.jobs.pool import share_calls

ENOUGH_LANES = 32  # for a t interval to hold on skewed lane means
_FEWEST_LANES = 8  # when the warm-up of that many would be most of the work
_BLOCK_LANES = 512  # in a batch of a policy whose rounding may depend on the batch's size


class Outcome(NamedTuple):
    """What a trial found.

    Attributes:
        metrics: Each metric's value in each lane.
        growth: A level that grew through the run.
        drift: A level, or the objective, that had not settled when measuring began.
        in_batches: False if the policy had to be played lane after lane.
    """

    metrics: dict[str, Array]
    growth: Growth | None
    drift: str | None
    in_batches: bool


class _Job(NamedTuple):
    """A block of one trial's lanes."""

    trial: int
    play: Callable[[], Played | None]
    is_fork_safe: bool


def plan_run(schedule: Schedule, steps: int) -> Run:
    """Split `steps` over as many lanes as keeps the warm-up a small part of the work."""
    if schedule.episode_steps is not None:
        units = math.ceil(steps / schedule.episode_steps)
        lanes = math.ceil(units / math.ceil(units / schedule.max_lanes))
    else:
        units = steps
        fewest = min(max(steps // max(schedule.warmup, 1), _FEWEST_LANES), ENOUGH_LANES, steps)
        lanes = max(steps // max(4 * schedule.warmup, schedule.cycle), fewest)
    lanes = max(min(lanes, schedule.max_lanes), 2)
    length = schedule.cycle * math.ceil(units / lanes / schedule.cycle)
    return Run(lanes, schedule.warmup, length, schedule.episode_steps, schedule.cycle)


def roll_out(
    scenario: Scenario,
    policy: PolicyLike,
    run: Run,
    seed: int,
    progress: Report | None = None,
    workers: int = 1,
) -> tuple[dict[str, Array], str | None]:
    """Return each lane's metrics, and the name of a level that grows without bound, if one seems to.

    This is one run of a fixed size, as tuning needs. `evaluate` also makes sure that it has settled.
    """
    (outcome,) = play_trials([Trial(scenario, unbound(policy), run, seed, report=progress)], workers)
    return outcome.metrics, None if outcome.growth is None else outcome.growth.level


def play_trials(trials: Sequence[Trial], workers: int) -> list[Outcome]:
    """Play some trials on up to `workers` processes. The outcomes do not depend on their number."""
    parts_each = math.ceil(workers / len(trials))
    memories = {k: Memory(t.policy) for k, t in enumerate(trials) if not is_trusted_with_batches(t.policy)}
    jobs = [
        job for k, trial in enumerate(trials) for job in _batch_jobs(k, trial, parts_each, memories.get(k))
    ]
    played = _do(jobs, workers)
    refused = [k for k in range(len(trials)) if k not in played]
    jobs = [job for k in refused for job in _plain_loop_jobs(k, trials[k], workers)]
    played |= _do(jobs, workers)
    return [_outcome(trial, played[k], k not in refused) for k, trial in enumerate(trials)]


def _do(jobs: Sequence[_Job], workers: int) -> dict[int, Played]:
    """Return the lanes of each trial all of whose jobs could be played."""
    values = share_calls([job.play for job in jobs], workers, [job.is_fork_safe for job in jobs])
    parts: dict[int, list[Played]] = {job.trial: [] for job in jobs}
    for job, value in zip(jobs, values, strict=True):
        if value is None:
            parts.pop(job.trial, None)
        elif job.trial in parts:
            parts[job.trial].append(value)
    return {trial: Played.joined(blocks) for trial, blocks in parts.items()}


def _outcome(trial: Trial, played: Played, in_batches: bool) -> Outcome:
    problem = PROBLEMS[trial.scenario.problem]
    if trial.report is not None:
        trial.report(1.0)
    metrics = problem.metrics(trial.scenario, played.totals)
    if trial.run.episode_steps is not None:
        return Outcome(metrics, None, None, in_batches)
    growth = find_growth(played.window_means, problem.levels)
    drift = find_drift(played.window_means, [*problem.levels, problem.objective])
    return Outcome(metrics, growth, drift, in_batches)


def _blocks(lanes: int, count: int) -> list[range]:
    """Split lanes into about equal blocks."""
    count = min(count, lanes)
    return [range(k * lanes // count, (k + 1) * lanes // count) for k in range(count)]


class _BlockReport:
    """Turns the progress of one block into that of its trial. It is silent in another process."""

    def __init__(self, trial: Trial, block: range) -> None:
        self._report = trial.report
        self._before = block.start / trial.run.lanes
        self._weight = len(block) / trial.run.lanes
        self._process = os.getpid()

    def __call__(self, progress: float) -> None:
        if self._report is not None and os.getpid() == self._process:
            self._report(self._before + self._weight * progress)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_report": None}


def _batch_jobs(index: int, trial: Trial, parts: int, memory: Memory | None) -> list[_Job]:
    """Return the jobs that play a trial in batches. With a `memory`, the policy's batches are checked."""
    policy = trial.policy
    declared = getattr(policy, "batched", None)
    if declared is False:
        return []
    independent = getattr(policy, "independent_lanes", None)
    if independent is True:
        count = min(parts, trial.run.lanes // 2)
    elif independent is False or declared is True:
        count = 1
    else:
        count = math.ceil(trial.run.lanes / _BLOCK_LANES)
    is_fork_safe = independent is True or (is_ours(policy) and independent is None)
    silent = dataclasses.replace(trial, report=None)
    play = _play_batch if memory is None else _BatchAttempt(memory)
    return [
        _Job(index, functools.partial(play, silent, block, _BlockReport(trial, block)), is_fork_safe)
        for block in _blocks(trial.run.lanes, max(count, 1))
    ]


def _play_batch(trial: Trial, block: range, report: Report, checked: bool = False) -> Played:
    simulator = PROBLEMS[trial.scenario.problem].simulator(trial.scenario, len(block))
    run = trial.run
    steps = trial.head_start + run.warmup + run.length * (run.episode_steps or 1)
    with blamed_on(trial.name), seeded(trial.policy, derive_seed(trial.seed, "policy")):
        actor: Actor
        if checked:
            actor = CheckedActor(trial.policy, simulator, steps)
        elif run.episode_steps is None and may_cache(trial.policy, simulator, steps):
            actor = CachingActor(trial.policy, simulator, steps)
        else:
            actor = Actor(trial.policy, simulator)
        return play_lanes(trial, simulator, actor, block.start, report)


class _BatchAttempt:
    """Plays blocks of one trial in checked batches, until one fails. Then the policy is put back."""

    def __init__(self, memory: Memory | None) -> None:
        self._memory = memory
        self._has_failed = False

    def __call__(self, trial: Trial, block: range, report: Report) -> Played | None:
        if self._has_failed:
            return None
        try:
            return _play_batch(trial, block, report, checked=True)
        except Exception:  # an error that is not the batch's fault comes again in the plain loop
            self._has_failed = True
            if self._memory is not None:
                self._memory.restore()
            return None

    def __reduce__(self) -> tuple[object, ...]:
        return _BatchAttempt, (None,)  # another process has its own copy of the policy


def _plain_loop_jobs(index: int, trial: Trial, workers: int) -> list[_Job]:
    """Return the jobs that play a trial lane after lane or, if it cannot be, in one batch."""
    silent = dataclasses.replace(trial, report=None)
    if needs_many_lanes(trial):
        whole = range(trial.run.lanes)
        return [_Job(index, functools.partial(_play_batch, silent, whole, _BlockReport(trial, whole)), False)]
    memory = Memory(trial.policy)
    # What a policy writes without ever acting on it, such as a log, is for the user to keep.
    with blamed_on(trial.name):
        only_takes_notes = repeats_itself(trial) and memory.has_changed()
    memory.restore()
    can_be_shared = workers > 1 and memory.is_complete and not only_takes_notes
    is_fork_safe = getattr(trial.policy, "independent_lanes", None) is True
    play = functools.partial(_play_plain_loop, afresh=not only_takes_notes)
    return [
        _Job(index, functools.partial(play, silent, block, _BlockReport(trial, block)), is_fork_safe)
        for block in _blocks(trial.run.lanes, 8 * workers if can_be_shared else 1)
    ]


def _play_plain_loop(trial: Trial, block: range, report: Report, afresh: bool) -> Played:
    """Play lanes one after another. With `afresh`, each meets the policy as it was at the start."""
    simulator = PROBLEMS[trial.scenario.problem].simulator(trial.scenario, 1)
    memory = Memory(trial.policy)
    actor = Actor(trial.policy, simulator)
    parts = []
    for done, lane in enumerate(block):

        def report_lane(progress: float, done: int = done) -> None:
            report((done + progress) / len(block))

        with blamed_on(trial.name), seeded(trial.policy, derive_seed(trial.seed, f"policy in lane {lane}")):
            parts.append(play_lanes(trial, simulator, actor, lane, report_lane))
        if afresh:
            memory.restore()
    return Played.joined(parts)
