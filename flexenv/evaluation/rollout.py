"""Run one policy on one scenario and return each lane's metrics."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.problem import PROBLEMS, Schedule
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.streams import derive_seed
from flexenv.core.totals import Totals
from flexenv.evaluation.parallel import can_fork, side_by_side
from flexenv.evaluation.policy_adapter import Actor, seeded

_ENOUGH_LANES = 32  # for a t interval to hold on skewed lane means
_FEWEST_LANES = 8  # when the warm-up of that many would be most of the work
_SNAPSHOTS = 192


@dataclass(frozen=True)
class Run:
    """The size of a rollout. `length` is a lane's measured steps, or episodes if the problem terminates."""

    lanes: int
    warmup: int
    length: int
    episode_steps: int | None

    @property
    def steps(self) -> int:
        return self.lanes * self.length * (self.episode_steps or 1)


def plan_run(schedule: Schedule, steps: int) -> Run:
    """Split `steps` over as many lanes as keeps the warm-up a small part of the work."""
    if schedule.episode_steps is not None:
        units = math.ceil(steps / schedule.episode_steps)
        lanes = math.ceil(units / math.ceil(units / schedule.max_lanes))
    else:
        units = steps
        least = min(max(steps // max(schedule.warmup, 1), _FEWEST_LANES), _ENOUGH_LANES, steps)
        lanes = max(steps // max(4 * schedule.warmup, schedule.cycle), least)
    lanes = max(min(lanes, schedule.max_lanes), 2)
    length = schedule.cycle * math.ceil(units / lanes / schedule.cycle)
    return Run(lanes, schedule.warmup, length, schedule.episode_steps)


def roll_out(
    scenario: Scenario,
    policy: Any,
    run: Run,
    seed: int,
    progress: Callable[[float], None] | None = None,
    workers: int = 1,
) -> tuple[dict[str, Array], str | None]:
    """Return each lane's metrics, and the name of a level that grows without bound, if one does."""
    problem, report = PROBLEMS[scenario.problem], progress or _ignore
    shared = getattr(policy, "independent_lanes", False) is True and can_fork()
    blocks = np.array_split(np.arange(run.lanes), min(workers, run.lanes) if shared else 1)
    play = functools.partial(_play, scenario, policy, run, seed)
    parts = side_by_side([functools.partial(play, b, _ignore if b[0] else report) for b in blocks])
    totals = Totals.joined([totals for totals, _ in parts], run.length)
    _, middle, last = np.concatenate([thirds for _, thirds in parts], axis=1)
    growing = (name for k, name in enumerate(problem.levels) if _grows(middle[:, k], last[:, k]))
    report(1.0)
    return problem.metrics(scenario, totals), next(growing, None)


def _ignore(share: float) -> None:
    pass


def _play(
    scenario: Scenario, policy: Any, run: Run, seed: int, lanes: Array, report: Callable[[float], None]
) -> tuple[Totals, Array]:
    """Play a block of the run's lanes. Return their totals, and their mean levels in each third of it."""
    problem = PROBLEMS[scenario.problem]
    simulator = problem.simulator(scenario, len(lanes))
    simulator.seed(seed, first_lane=int(lanes[0]))
    totals, thirds = Totals(simulator.record, len(lanes)), np.zeros((3, len(lanes), len(problem.levels)))
    with seeded(policy, derive_seed(seed, "policy")):
        actor = Actor(policy, simulator)
        if run.episode_steps is None:
            _run_on(simulator, actor, run, totals, thirds, problem.levels, report)
        else:
            _run_episodes(simulator, actor, run, totals, report)
    return totals, thirds


def _run_on(
    simulator: Simulator,
    actor: Actor,
    run: Run,
    totals: Totals,
    thirds: Array,
    levels: tuple[str, ...],
    report: Callable[[float], None],
) -> None:
    """Run a continuing problem without truncating it."""
    end = run.warmup + run.length
    gap = max(end // _SNAPSHOTS, 1)
    columns = [simulator.record.start(name) for name in levels]
    counts = np.zeros(3)
    observations = simulator.reset()
    starts, going = np.ones(simulator.lanes, np.bool_), np.zeros(simulator.lanes, np.bool_)
    for step in range(end):
        observations, rewards, _, records = simulator.step(actor(observations, going if step else starts))
        if step >= run.warmup:
            totals.add(rewards, records)
        if step % gap == 0:
            thirds[3 * step // end] += records[:, columns]
            counts[3 * step // end] += 1
            report(step / end)
    thirds /= np.maximum(counts, 1)[:, None, None]


def _grows(middle: Array, last: Array) -> bool:
    """Whether a level rose from the middle third of the run to the last, by much and beyond doubt.

    Steady growth raises it by 67%, and a queue at a load of exactly 1 by 29%.
    """
    rise = last - middle
    error = rise.std(ddof=1) / math.sqrt(len(rise))
    return bool(rise.mean() > max(0.15 * middle.mean(), 4 * error, 1e-6))


def _run_episodes(
    simulator: Simulator, actor: Actor, run: Run, totals: Totals, report: Callable[[float], None]
) -> None:
    """Play whole episodes in rounds, so that every policy meets the same ones."""
    for episode in range(run.length):
        observations = simulator.reset()
        active, starts = np.ones((2, simulator.lanes), np.bool_)
        while active.any():
            observations, rewards, ended, records = simulator.step(actor(observations, starts), active)
            totals.add(rewards, records)
            active, starts = active & ~ended, np.zeros_like(starts)
        totals.add_scores(simulator.score())
        report((episode + 1) / run.length)
