"""`get_state` and `set_state`, on every scenario and in both forms."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

import flexenv
from tests.support import DEFAULTS, SCENARIOS, draw_actions, make, make_vec, short

LANES = 3


def run(env, actions):
    """Return every step. A single environment is reset when its episode ends."""
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if isinstance(env, gym.Env) and (steps[-1][2] or steps[-1][3]):
            steps.append(env.reset())
    return steps


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_pickled_state_replays_on_a_new_environment_across_episodes(name):
    scenario = short(name, 6)
    env = make(scenario)
    actions = draw_actions(env.action_space, (26,))
    env.reset(seed=1)
    run(env, actions[:2])
    state = env.unwrapped.get_state()
    expected = run(env, actions)
    other = make(scenario)
    other.reset(seed=2)
    other.unwrapped.set_state(pickle.loads(pickle.dumps(state)))
    np.testing.assert_equal(run(other, actions), expected)
    env.unwrapped.set_state(state)
    np.testing.assert_equal(run(env, actions), expected)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", [*DEFAULTS, "hub-random"])
def test_lanes_replay_from_any_moment_in_any_order(name, mode):
    envs, other = (make_vec(name, LANES, max_episode_steps=4, autoreset_mode=mode) for _ in range(2))
    actions = draw_actions(envs.single_action_space, (12, LANES))
    envs.reset(seed=0)
    envs.step(actions[0])
    observations = [envs.reset(options={"reset_mask": np.arange(LANES) == 1})[0]]  # out of step
    states = []
    expected = []
    for action in actions:
        states.append(envs.get_state())
        expected.append(envs.step(action)[:4])
        observations.append(expected[-1][0])
    order = [2, 0, 1]
    for moment in range(6):
        np.testing.assert_equal(other.set_state(states[moment][order]), observations[moment][order])
        for action, step in zip(actions[moment:], expected[moment:], strict=True):
            np.testing.assert_equal(other.step(action[order])[:4], tuple(part[order] for part in step))


@pytest.mark.parametrize("name", DEFAULTS)
def test_one_lane_goes_onto_many_and_back(name):
    env = make(short(name, 6)).unwrapped
    envs = make_vec(short(name, 6), LANES)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="the very future"):
        envs.set_state(env.get_state())
    envs.set_state(env.get_state(), replay=True)
    for action in draw_actions(env.action_space, (100,)):
        env.set_state(envs.get_state()[-1])
        step = env.step(action)[:4]
        for part, lanes in zip(step, envs.step(np.array([action] * LANES)), strict=False):
            np.testing.assert_equal(lanes, np.array([part] * LANES))
        if step[2] or step[3]:
            break
    envs.set_state(env.get_state(), replay=True)  # the episode has ended, so the next step resets
    np.testing.assert_equal(envs.step(np.array([action] * LANES))[0][0], env.reset()[0])


def test_a_terminated_lane_stays_terminated():
    envs = make_vec("four-line", 2)
    envs.reset(seed=0)
    stop = envs.view.stop
    envs.step(np.array([stop, 1]))
    env = make("four-line").unwrapped
    env.set_state(envs.get_state()[1])
    env.step(stop)
    env.set_state(envs.get_state()[0])
    with pytest.raises(gym.error.ResetNeeded):
        env.step(stop)


@pytest.mark.parametrize("name", ["two-plant", "two-server", "shared-workers", "three-product"])
def test_a_seed_draws_futures_that_are_not_the_real_one_even_if_it_is_the_episodes_own(name):
    env = make(name).unwrapped
    envs = make_vec(name, 4, autoreset_mode="SameStep")
    actions = draw_actions(env.action_space, (60,))
    first, _ = env.reset(seed=0)
    state = env.get_state()
    real = np.array([step[1] for step in run(env, actions) if len(step) == 5])

    def futures(seed):
        np.testing.assert_equal(envs.set_state(state, seed=seed), np.array([first] * 4))
        return np.array([envs.step(np.array([action] * 4))[1] for action in actions]).T

    found = futures(0)
    assert len(np.unique([real, *found], axis=0)) == 5
    np.testing.assert_equal(futures(0), found)
    paired = futures([0, 1, 0, 1])
    np.testing.assert_equal(paired[:2], paired[2:])
    assert len(np.unique([real, *paired], axis=0)) == 3


def test_new_futures_have_the_distribution_of_real_ones():
    env = make("two-plant-persistent").unwrapped
    envs = make_vec("two-plant-persistent", 4000)
    shock = env.view.read(env.reset(seed=3)[0]).shock
    with warnings.catch_warnings(action="error"):
        envs.set_state(env.get_state(), seed=0)
    following = env.view.read(envs.step(np.zeros(envs.action_space.shape))[0]).shock
    memory = env.view.network.autocorrelation
    np.testing.assert_allclose(following.mean(axis=0), memory * shock, atol=0.05)
    np.testing.assert_allclose(following.std(axis=0), np.sqrt(1 - memory**2), rtol=0.05)


def test_new_futures_from_a_hidden_regime_draw_a_warning():
    env = make("hidden-demand").unwrapped
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="true regime of demand, which no policy sees"):
        env.set_state(env.get_state(), seed=0)


def test_a_state_that_does_not_fit_is_refused_and_changes_nothing():
    envs = make_vec("two-plant", LANES)
    with pytest.raises(gym.error.ResetNeeded):
        envs.get_state()
    observations, _ = envs.reset(seed=0)
    state = envs.get_state()
    others = [make_vec("two-plant", LANES, holding_cost=0.3), make_vec("two-server", LANES)]
    for other in others:
        other.reset(seed=1)
    for given, options, message in [
        (others[0].get_state(), {}, "`holding_cost` differs"),
        (others[1].get_state(), {}, "is of two-server, whose `problem` differs"),
        (state[:2], {}, "has 2 lanes, but this environment has 3"),
        (observations, {}, "must be what get_state returned, not ndarray"),
        (state[0], {"seed": -1}, "seed: must be a whole number"),
        (state[0], {"seed": [1, 2]}, "needs 3 seeds"),
        (state[0], {"seed": 1, "replay": True}, "not both"),
    ]:
        with pytest.raises(flexenv.InputError, match=message):
            envs.set_state(given, **options)
        assert pickle.dumps(envs.get_state()) == pickle.dumps(state)
