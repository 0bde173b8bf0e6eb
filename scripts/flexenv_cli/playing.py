"""Play one lane step by step, as `trace` and a report's trajectory show it."""

from typing import NamedTuple

import numpy as np

from flexenv import Scenario
from flexenv.core.env import InfoMaker
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array, JsonDict, PolicyLike
from flexenv.evaluation.policy_adapter import Actor, seeded


class Step(NamedTuple):
    """One step, numbered from 1, with the observation that was acted on."""

    number: int
    observation: Array
    action: Array
    reward: float
    info: JsonDict
    next_observation: Array


def play(scenario: Scenario, policy: PolicyLike, seed: int, steps: int, skip: int = 0) -> list[Step]:
    """Return `steps` steps after the first `skip`, or fewer if the episode terminates."""
    simulator = PROBLEMS[scenario.problem].simulator(scenario, 1)
    simulator.seed(seed)
    make_info = InfoMaker(simulator.record)
    played = []
    with seeded(policy, seed):
        actor = Actor(policy, simulator)
        actor.begin_episode()
        observations = simulator.reset()
        for step in range(skip + steps):
            actions = actor(observations.copy(), np.array([step == 0]))
            following, rewards, ended, records = simulator.step(actions)
            if step >= skip:
                action = np.array(actions)[0]
                info = make_info(records[0])
                played.append(Step(step + 1, observations[0], action, float(rewards[0]), info, following[0]))
            if ended[0]:
                break
            observations = following
    return played


def numbered(word: str, number: int, text: str) -> str:
    """Put a step's number before its text: in a heading if the text has several lines."""
    return f"== {word.capitalize()} {number} ==\n{text}\n" if "\n" in text else f"{number:>4}  {text}"
