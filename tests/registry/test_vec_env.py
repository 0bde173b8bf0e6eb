"""The native Stable-Baselines3 form of every problem, against that library's own."""

import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import flexenv_baselines
from flexenv_agents import make_vec_env
from tests.support import DEFAULTS, SCENARIOS, draw_actions, make, short


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_equals_the_dummy_vec_env_step_for_step(scenario):
    scenario = short(scenario, horizon=7)
    ours, theirs = (
        make_vec_env(scenario, 3, seed=[4, 5, 6]),
        DummyVecEnv([lambda: Monitor(make(scenario))] * 3),
    )
    theirs.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ends = 0
    for actions in draw_actions(ours.action_space, (60, 3)):
        assert ours.has_attr("action_masks") == theirs.has_attr("action_masks")
        if ours.has_attr("action_masks"):
            np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        result, expected = ours.step(actions), theirs.step(actions)
        for lane in np.flatnonzero(result[2]):
            episode, monitored = result[3][lane].pop("episode"), expected[3][lane].pop("episode")
            assert (episode["r"], episode["l"]) == (pytest.approx(monitored["r"], abs=1e-6), monitored["l"])
        np.testing.assert_equal(result, expected)
        ends += result[2].sum()
    assert ends


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_baselines_work_in_evaluate_policy(scenario):
    scenario = short(scenario)
    policy = next(iter(flexenv_baselines.default_policies(scenario).values()))
    returns, _ = evaluate_policy(
        policy, VecMonitor(make_vec_env(scenario, 1, seed=[3])), 1, return_episode_rewards=True
    )
    env, total, state, done = make(scenario), 0.0, None, False
    observation, _ = env.reset(seed=3)
    while not done:
        action, state = policy.predict(observation, state)
        observation, reward, terminated, truncated, _ = env.step(action)
        total, done = total + reward, terminated or truncated
    assert returns == [pytest.approx(total, rel=1e-5)]
