"""Run one policy on one scenario and return each lane's metrics."""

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
from flexenv.evaluation.actors import Actor, seeded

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
    scenario: Scenario, policy: Any, run: Run, seed: int, progress: Callable[[float], None] | None = None
) -> tuple[dict[str, Array], str | None]:
    """Return each lane's metrics, and the name of a level that grows without bound, if one does."""
    problem = PROBLEMS[scenario.problem]
    simulator = problem.simulator(scenario, run.lanes)
    simulator.seed(seed)
    totals = Totals(simulator.record, run.lanes)
    report = progress or (lambda share: None)
    diverging = None
    with seeded(policy, derive_seed(seed, "policy")):
        actor = Actor(policy, simulator)
        if run.episode_steps is None:
            diverging = _run_on(simulator, actor, run, totals, problem.levels, report)
        else:
            _run_episodes(simulator, actor, run, totals, report)
    totals.count = run.length
    report(1.0)
    return problem.metrics(scenario, totals), diverging


def _run_on(
    simulator: Simulator,
    actor: Actor,
    run: Run,
    totals: Totals,
    levels: tuple[str, ...],
    report: Callable[[float], None],
) -> str | None:
    """Run a continuing problem without truncating it."""
    end = run.warmup + run.length
    gap = max(end // _SNAPSHOTS, 1)
    columns = [simulator.record.start(name) for name in levels]
    thirds, counts = np.zeros((3, run.lanes, len(levels))), np.zeros(3)
    observations = simulator.reset()
    starts, going = np.ones(run.lanes, np.bool_), np.zeros(run.lanes, np.bool_)
    for step in range(end):
        observations, rewards, _, records = simulator.step(actor(observations, going if step else starts))
        if step >= run.warmup:
            totals.add(rewards, records)
        if step % gap == 0:
            thirds[3 * step // end] += records[:, columns]
            counts[3 * step // end] += 1
            report(step / end)
    thirds /= np.maximum(counts, 1)[:, None, None]
    return next((name for i, name in enumerate(levels) if _grows(thirds[1, :, i], thirds[2, :, i])), None)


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
        active, starts = np.ones(run.lanes, np.bool_), np.ones(run.lanes, np.bool_)
        while active.any():
            observations, rewards, ended, records = simulator.step(actor(observations, starts), active)
            totals.add(rewards, records)
            active, starts = active & ~ended, np.zeros(run.lanes, np.bool_)
        totals.add_scores(simulator.score())
        report((episode + 1) / run.length)
