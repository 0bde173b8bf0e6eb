"""The native vector environment of every problem, against single ones."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import flexenv
from tests.support import DEFAULTS, SCENARIOS, draw_actions, make, make_vec, short

SEEDS = [11, 5, 2**40]


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        for key in theirs:
            assert_same(ours[key], theirs[key])
        for key in ours.keys() - theirs.keys():  # Gymnasium drops a key that no lane has
            assert not ours["_" + key.removeprefix("_")].any()
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_equals_gymnasiums_own_vector_env_step_for_step(scenario, mode):
    scenario = short(scenario, horizon=7)
    ours = make_vec(scenario, 3, autoreset_mode=mode)
    theirs = SyncVectorEnv([lambda: make(scenario)] * 3, autoreset_mode=mode)
    assert ours.metadata["autoreset_mode"] is mode
    assert_same(ours.reset(seed=SEEDS), theirs.reset(seed=SEEDS))
    for step, actions in enumerate(draw_actions(ours.single_action_space, (60, 3))):
        result = ours.step(actions)
        assert_same(result, theirs.step(actions))
        mask = (result[2] | result[3]) & (mode is AutoresetMode.DISABLED)
        mask[1] |= step == 2  # puts the lanes out of step
        if mask.any():
            assert_same(ours.reset(options={"reset_mask": mask}), theirs.reset(options={"reset_mask": mask}))


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_lanes_and_neighbouring_seeds_share_no_stream(scenario):
    envs = make_vec(short(scenario), 6)
    actions = np.repeat(draw_actions(envs.single_action_space, (80, 1)), 6, axis=1)
    runs = set()
    for seed in (0, 1):
        envs.reset(seed=seed)
        seen = np.hstack([np.c_[result[0], result[1]] for result in map(envs.step, actions)])
        runs |= {row.tobytes() for row in seen}
    assert len(runs) == 12


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_results_are_fresh_and_a_pickled_copy_continues_alike(scenario):
    envs = make_vec(short(scenario), 4)
    actions = draw_actions(envs.single_action_space, (30, 4))
    envs.reset(seed=0)
    first = envs.step(actions[0])
    kept, twin = pickle.loads(pickle.dumps((first, envs)))
    for action in actions[1:]:
        assert data_equivalence(envs.step(action), twin.step(action), exact=True)
    assert data_equivalence(first, kept, exact=True)


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_misuse_is_refused(scenario):
    envs = make_vec(scenario, 2, autoreset_mode="Disabled", max_episode_steps=1)
    actions = draw_actions(envs.single_action_space, (2,))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)
    envs.reset(seed=0)
    assert envs.step(actions)[3].all()
    with pytest.raises(gym.error.ResetNeeded, match="lane 0 has ended"):
        envs.step(actions)
    with pytest.raises(flexenv.InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": np.zeros(2, bool)})
    with pytest.raises(flexenv.InputError, match="2 seeds"):
        envs.reset(seed=[1])
    with pytest.raises(flexenv.InputError, match="num_envs"):
        make_vec(scenario, 0)


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_gymnasiums_episode_statistics_work(scenario):
    envs = gym.wrappers.vector.RecordEpisodeStatistics(make_vec(short(scenario), 1))
    envs.reset(seed=0)
    total, infos = 0.0, {}
    while "episode" not in infos:
        _, rewards, _, _, infos = envs.step(draw_actions(envs.single_action_space, (1,)))
        total += rewards[0]
    assert infos["episode"]["r"][0] == pytest.approx(total)
