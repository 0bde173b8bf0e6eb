"""Play the leaderboard's policies again, to draw what they decide."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import flexenv_agents
import flexenv_baselines
from benchmarks.leaderboard.standings import Row
from flexenv import Scenario
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array, PolicyLike
from flexenv.evaluation.policy_adapter import Actor
from flexenv_baselines.core.policy_spec import parse_spec

_LANES = 256
_WARMUP = 400
_STEPS = 400


class Step(NamedTuple):
    """One step of all lanes, in real units. The state and the plan are of the problem's own types."""

    state: PolicyLike
    plan: PolicyLike
    record: dict[str, Array]


def policy_of(row: Row) -> PolicyLike:
    """Return a row's rule with its tuned parameters, or its learner's first agent."""
    job = row.jobs[0]
    if job.learner:
        return flexenv_agents.load(job.folder)
    return flexenv_baselines.make_policy(
        parse_spec(row.label).name, job.case.load(), **row.results[0]["parameters"]
    )


def steps_of(scenario: Scenario, policy: PolicyLike) -> Iterator[Step]:
    """Yield the steps after a warm-up."""
    simulator = PROBLEMS[scenario.problem].simulator(scenario, _LANES)
    simulator.seed(0)
    actor = Actor(policy, simulator)
    observations = simulator.reset()
    for step in range(_WARMUP + _STEPS):
        state = simulator.view.read(observations)
        actions = actor(observations, np.full(_LANES, step == 0))
        observations, _, _, records = simulator.step(actions)
        if step >= _WARMUP:
            yield Step(state, simulator.view.plan(actions), simulator.record.split(records.copy()))


def mean_by_value(across: Array, up: Array) -> tuple[Array, Array]:
    """Return the common values of `across`, and the mean of `up` at each."""
    values, group, counts = np.unique(across, return_inverse=True, return_counts=True)
    is_common = counts >= max(100, 0.005 * len(across))
    return values[is_common], (np.bincount(group, up) / counts)[is_common]
