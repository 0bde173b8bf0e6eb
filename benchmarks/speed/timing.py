"""Time pieces of work in turns, so that all meet the same state of the machine."""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

import gymnasium as gym
import numpy as np

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array

LANES = 1024
Work = Callable[[], int]  # does some steps and returns their number
Table = list[list[str]]
Key = TypeVar("Key", bound=Hashable)


def best_rates(works: Mapping[Key, Work], repeats: int = 9) -> dict[Key, float]:
    """Return each work's steps a second of processor time, in the best of its interleaved repeats.

    Processor time is hardly changed by what else the machine is doing.
    """
    rates = dict.fromkeys(works, 0.0)
    for _ in range(repeats):
        for key, work in works.items():
            start = time.process_time()
            steps = work()
            rates[key] = max(rates[key], steps / (time.process_time() - start))
    return rates


def make(scenario: flexenv.ScenarioSource) -> gym.Env:
    """Return a scenario's single environment."""
    return gym.make(_env_id(scenario), scenario=scenario)


def make_vec(scenario: flexenv.ScenarioSource, lanes: int) -> gym.vector.VectorEnv:
    """Return a scenario's vector environment."""
    return gym.make_vec(_env_id(scenario), lanes, scenario=scenario)


def single(env: gym.Env, steps: int = 4000) -> Work:
    """Return the work of playing random actions, drawn beforehand. Resets are timed too."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector(envs: gym.vector.VectorEnv, steps: int = 200, actions: Sequence[Array] | None = None) -> Work:
    """Return the same for lanes. The default is an episode of Allocation, so that every lane is reset."""
    envs.action_space.seed(0)
    taken = actions or [np.asarray(envs.action_space.sample()) for _ in range(8)]
    envs.reset(seed=0)

    def work() -> int:
        for step in range(steps):
            envs.step(taken[step % len(taken)])
        return steps * envs.num_envs

    return work


def _env_id(scenario: flexenv.ScenarioSource) -> str:
    return PROBLEMS[flexenv.load_scenario(scenario).problem].env_id
