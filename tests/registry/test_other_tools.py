"""What other libraries rely on, held without importing them. Each test names its library."""

import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import flexenv
import flexenv_agents
from flexenv.core.problem import shipped_scenarios
from flexenv.evaluation.rollout import Run, roll_out
from flexenv.wrappers import DiscreteActions, VectorDiscreteActions
from tests.support import DEFAULTS, draw_actions, make, make_vec, problem_of, short

QUEUES = ["shared-workers", "two-server"]


def episode_length(env, limit=1500):
    env.reset(seed=0)
    action = env.action_space.sample()
    return next((step for step in range(1, limit) if np.any(env.step(action)[3])), None)


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_torchrl_may_offer_frameskip_and_try_again_without(scenario):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(scenario, frameskip=1)
    assert isinstance(caught.value, flexenv.ScenarioError)


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_torchrl_and_skrl_find_the_attributes_of_gymnasiums_vector_envs(scenario):
    envs = make_vec(scenario, 2, render_mode="ansi", autoreset_mode="SameStep")
    envs.reset(seed=0)
    assert envs.autoreset_mode is AutoresetMode.SAME_STEP
    assert envs.call("render") == envs.render()
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 2
    with pytest.raises(AttributeError, match="ale"):
        envs.call("ale")


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_minari_finds_the_same_info_at_reset_as_at_a_step(scenario):
    env = make(scenario)
    first = env.reset(options={"minari_autoseed": False})[1]
    later = env.step(env.action_space.sample())[4]
    assert {key: np.shape(value) for key, value in first.items()} == {
        k: np.shape(v) for k, v in later.items()
    }
    assert not any(np.any(value) for value in first.values())


@pytest.mark.parametrize("scenario", DEFAULTS)
@pytest.mark.parametrize("form", [flexenv.load_scenario, shipped_scenarios().get], ids=["Scenario", "Path"])
def test_minari_stores_the_spec_as_json_and_makes_the_same_environment_from_it(scenario, form):
    env = make(form(scenario), version=np.int64(1))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(again.reset(seed=1), env.reset(seed=1))
    for action in draw_actions(env.action_space, (5,)):
        result = again.step(action)
        assert data_equivalence(result, env.step(action))
        if result[2]:
            break
    stored = json.loads(make_vec(form(scenario), 2, autoreset_mode=AutoresetMode.DISABLED).spec.to_json())
    assert flexenv.load_scenario(stored["kwargs"]["scenario"]) == env.unwrapped.scenario


@pytest.mark.parametrize("scenario", QUEUES)
def test_dqn_gets_one_number_for_each_action_in_all_three_forms(scenario):
    plain, single = make(scenario), DiscreteActions(make(scenario))
    vector = VectorDiscreteActions(make_vec(scenario, 1))
    sb3 = flexenv_agents.VecDiscreteActions(flexenv_agents.make_vec_env(scenario, 1, seed=[3]))
    every = list(np.ndindex(*plain.action_space.nvec))
    assert (
        single.action_space
        == vector.single_action_space
        == sb3.action_space
        == gym.spaces.Discrete(len(every))
    )
    plain.reset(seed=3), single.reset(seed=3), vector.reset(seed=[3]), sb3.reset()
    for number in [*range(len(every))] * 3:
        expected = plain.step(every[number])[0]
        for found in (
            single.step(number)[0],
            vector.step([number])[0][0],
            sb3.step(np.array([number]))[0][0],
        ):
            np.testing.assert_array_equal(found, expected)
    with pytest.raises(flexenv.InputError, match="from 0 to"):
        single.step(len(every))
    with pytest.raises(flexenv.NotApplicableError, match="only discrete"):
        DiscreteActions(make("two-plant"))


def test_a_model_with_numbered_actions_is_evaluated_as_it_is():
    class Numbered:
        action_space = gym.spaces.Discrete(9)

        def predict(self, observation):
            return np.full(observation.shape[:-1], 5), None

    policies = {"numbered": Numbered(), "plain": lambda o: np.broadcast_to([1, 2], (*o.shape[:-1], 2))}
    scenario = flexenv.load_scenario("two-server")
    first, second = (roll_out(scenario, policy, Run(4, 0, 100, None), 0)[0] for policy in policies.values())
    np.testing.assert_equal(first, second)


def test_stable_baselines3_logs_episodes():
    from stable_baselines3 import A2C

    model = A2C("MlpPolicy", flexenv_agents.make_vec_env("lost-sales", 2, horizon=3, full_info=False)).learn(
        10
    )
    assert [episode["l"] for episode in model.ep_info_buffer] == [3, 3]


def test_a_longer_time_limit_is_honoured_unless_the_horizon_is_given_too():
    assert episode_length(make("two-plant")) == make("two-plant").spec.max_episode_steps == 200
    assert episode_length(make("two-plant", max_episode_steps=1000)) == 1000
    assert episode_length(make_vec("two-plant", 2, max_episode_steps=1000)) == 1000
    assert episode_length(make("two-plant", max_episode_steps=50)) == 50
    assert episode_length(make("two-plant", max_episode_steps=-1)) is None
    with pytest.warns(UserWarning, match="episodes end at the horizon, 30"):
        assert episode_length(make("two-plant", max_episode_steps=1000, horizon=30)) == 30


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_time_aware_observations_work(scenario):
    env = gym.wrappers.TimeAwareObservation(make(scenario))
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[0][-1] == 1


@pytest.mark.parametrize("scenario", DEFAULTS)
@pytest.mark.parametrize("lanes", [None, 2])
def test_np_random_seed_replays_an_unseeded_episode(scenario, lanes):
    env = make_vec(short(scenario), lanes) if lanes else make(short(scenario))
    action = env.action_space.sample()
    first = env.reset(), env.step(action)
    assert data_equivalence((env.reset(seed=env.np_random_seed), env.step(action)), first, exact=True)


def test_each_environment_has_metadata_of_its_own():
    written = make("two-plant").unwrapped.metadata
    written["autoreset_mode"] = AutoresetMode.DISABLED
    written["render_modes"].append("human")
    for other in (
        make("four-line"),
        type(make("four-line").unwrapped),
        flexenv_agents.make_vec_env("four-line"),
    ):
        assert other.metadata == {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


def test_a_mask_as_int8_samples_legal_actions():
    env = make("four-line")
    env.reset(seed=0)
    masks = env.unwrapped.action_masks()
    assert all(masks[env.action_space.sample(mask=masks.astype(np.int8))] for _ in range(50))


def test_a_new_process_finds_an_id_by_its_module():
    program = f"import gymnasium; gymnasium.make('flexenv:{problem_of('two-plant').env_id}')"
    subprocess.run([sys.executable, "-c", program], check=True)
