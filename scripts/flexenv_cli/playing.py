"""Play one lane step by step, as `trace` and a report's trajectory show it."""

import warnings
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from flexenv import Scenario, make_view
from flexenv.core.env import InfoMaker
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array, JsonDict, PolicyLike
from flexenv.evaluation.policy_adapter import Actor, seeded

_FAR_OUTSIDE = 10.0  # the size of an action that no rule meant for a box from -1 to 1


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


def warn_of_real_units(name: str, scenario: Scenario, steps: list[Step]) -> None:
    """Warn if a policy seems to return amounts, which the environment clips without a word."""
    largest = max(float(np.abs(step.action).max()) for step in steps) if steps else 0.0
    if isinstance(make_view(scenario).action_space, spaces.Box) and largest > _FAR_OUTSIDE:
        warnings.warn(
            f"{name}: returned an action of size {largest:.4g}, but actions are clipped to -1 and 1; "
            "view.action(...) makes one from real units",
            stacklevel=2,
        )


def numbered(word: str, number: int, text: str) -> str:
    """Put a step's number before its text: in a heading if the text has several lines."""
    return f"== {word.capitalize()} {number} ==\n{text}\n" if "\n" in text else f"{number:>4}  {text}"
