"""What the registry-wide tests run over, and ways to drive any environment."""

import gymnasium as gym
import numpy as np

import flexenv
from flexenv.core.problem import PROBLEMS, shipped_scenarios

SCENARIOS = list(shipped_scenarios())
DEFAULTS = [problem.default_scenario for problem in PROBLEMS.values()]


def problem_of(scenario):
    return PROBLEMS[flexenv.load_scenario(scenario).problem]


def short(scenario, horizon=12):
    """The scenario with short episodes, if their length is a setting."""
    loaded = flexenv.load_scenario(scenario)
    return (
        flexenv.load_scenario(loaded, horizon=horizon) if "horizon" in type(loaded).model_fields else loaded
    )


def make(scenario, **kwargs):
    return gym.make(problem_of(scenario).env_id, scenario=scenario, **kwargs)


def make_vec(scenario, num_envs, **kwargs):
    return gym.make_vec(problem_of(scenario).env_id, num_envs, scenario=scenario, **kwargs)


def corners(space):
    """The lowest and the highest action."""
    if isinstance(space, gym.spaces.Box):
        return space.low, space.high
    top = np.asarray(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec) - 1
    return 0 * top, top


def draw_actions(space, shape, seed=0):
    """Random actions with the leading axes `shape`."""
    generator, (low, high) = np.random.default_rng(seed), corners(space)
    if isinstance(space, gym.spaces.Box):
        return generator.uniform(low, high, (*shape, *space.shape)).astype(np.float32)
    return generator.integers(low, high + 1, (*shape, *space.shape))


def assert_within_errors(estimate, expected, errors=4.0):
    """`expected` lies within some standard errors of an evaluation's estimate."""
    error = (estimate.high - estimate.mean) / 1.96
    assert abs(estimate.mean - expected) <= errors * error + 1e-9 * abs(expected), (estimate, expected)
