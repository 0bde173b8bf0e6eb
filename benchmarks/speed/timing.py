"""Time pieces of work in turns, so that all meet the same state of the machine."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import flexenv
from flexenv.core.problem import PROBLEMS

LANES = 1024
Work = Callable[[], int]  # does some steps and returns their number
Table = list[list[str]]


def best_rates(works: dict[Any, Work], repeats: int = 9) -> dict[Any, float]:
    """Return each work's steps a second of wall-clock time, in the best of its interleaved repeats."""
    rates = dict.fromkeys(works, 0.0)
    for _ in range(repeats):
        for key, work in works.items():
            start = time.perf_counter()
            rates[key] = max(rates[key], work() / (time.perf_counter() - start))
    return rates


def make(scenario: flexenv.ScenarioSource, lanes: int | None = None) -> Any:
    env_id = PROBLEMS[flexenv.load_scenario(scenario).problem].env_id
    return gym.make_vec(env_id, lanes, scenario=scenario) if lanes else gym.make(env_id, scenario=scenario)


def single(env: gym.Env[Any, Any], steps: int = 4000) -> Work:
    """Random actions, drawn beforehand. Resets are timed too."""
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


def vector(envs: Any, steps: int = 200, actions: list[Any] | None = None) -> Work:
    """By default as long as an episode of Allocation, so that each repeat has a reset of every lane."""
    envs.action_space.seed(0)
    taken = actions or [np.asarray(envs.action_space.sample()) for _ in range(8)]
    envs.reset(seed=0)

    def work() -> int:
        for step in range(steps):
            envs.step(taken[step % len(taken)])
        return steps * envs.num_envs

    return work
