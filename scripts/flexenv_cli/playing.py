"""Play one lane step by step, as `trace` and a report's trajectory show it."""

from typing import Any, NamedTuple

import numpy as np

from flexenv import Scenario
from flexenv.core.env import InfoMaker
from flexenv.core.jit import Array
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.policy_adapter import Actor, seeded


class Step(NamedTuple):
    number: int  # from 1
    seen: Array  # the observation that was acted on
    action: Array
    reward: float
    info: dict[str, Any]
    following: Array


def play(scenario: Scenario, policy: Any, seed: int, steps: int, skip: int = 0) -> list[Step]:
    """Return `steps` steps after the first `skip`, or fewer if the episode terminates."""
    simulator, played = PROBLEMS[scenario.problem].simulator(scenario, 1), []
    simulator.seed(seed)
    observations, make_info = simulator.reset(), InfoMaker(simulator.record)
    with seeded(policy, seed):
        actor = Actor(policy, simulator)
        actor.begin_episode()
        for step in range(skip + steps):
            seen, actions = observations[0].copy(), actor(observations, np.array([step == 0]))
            observations, rewards, ended, records = simulator.step(actions)
            if step >= skip:
                action, info = np.array(actions)[0], make_info(records[0])
                played.append(Step(step + 1, seen, action, float(rewards[0]), info, observations[0].copy()))
            if ended[0]:
                break
    return played
