"""Play a policy, and keep what it saw and did."""

import math

import numpy as np

from flexenv import Scenario
from flexenv.core.decisions import Experience
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import PolicyLike
from flexenv.evaluation.policy_adapter import Actor, is_trusted_with_batches, seeded

_MAX_NUMBERS = 2**24  # kept for one policy
_MAX_LANES = 256
_MAX_WARMUP = 20_000


def gather(scenario: Scenario, policy: PolicyLike, seed: int, steps: int | None) -> Experience:
    """Return about `steps` steps after the warm-up, or whole episodes.

    A policy that is not known to handle batches plays one lane, so that it acts as in a plain loop.
    """
    problem = PROBLEMS[scenario.problem]
    schedule = problem.schedule(scenario)
    probe = problem.simulator(scenario, 1)
    is_episodic = schedule.episode_steps is not None
    in_batches = is_trusted_with_batches(policy) and not is_episodic
    usual = getattr(policy, "default_steps", None) or schedule.steps // (4 if in_batches else 50)
    total = max(min(steps or usual, _MAX_NUMBERS // (probe.view.layout.size + probe.record.size)), 1)
    warmup = min(schedule.warmup, _MAX_WARMUP)
    lanes = int(np.clip(total // max(warmup, 1), 1, _MAX_LANES)) if in_batches else 1

    simulator = problem.simulator(scenario, lanes)
    simulator.seed(seed)
    rows = []
    with seeded(policy, seed):
        actor = Actor(policy, simulator)
        step = -warmup
        is_first = True
        while step < math.ceil(total / lanes) or (is_episodic and not is_first):
            if is_first:
                actor.begin_episode()
                observations = simulator.reset()
            actions = np.array(actor(observations.copy(), np.full(lanes, is_first)))
            following, _, ended, records = simulator.step(actions)
            if step >= 0:
                rows.append((observations, actions, records))
            observations = following
            is_first = bool(ended.any())
            step += 1
    seen, done, recorded = (np.concatenate(column) for column in zip(*rows, strict=True))
    return Experience(seen, done, simulator.record.split(recorded))
