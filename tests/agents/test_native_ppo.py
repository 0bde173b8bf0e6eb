"""The native PPO's parts against plain formulas, and the whole against known optima."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import flexenv
import flexenv_baselines
from flexenv_agents import train
from flexenv_agents.learners import registry
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.native_ppo.ppo import (
    ActorCritic,
    Categorical,
    Config,
    Gaussian,
    Ppo,
    discounted_sums,
)
from tests.support import make_vec

pytestmark = pytest.mark.filterwarnings("ignore::flexenv.EvaluationWarning")


def test_advantages_stop_at_an_episodes_end():
    errors, decay = torch.tensor([[1.0], [2.0], [4.0], [8.0]]), torch.tensor([[0.5], [0.0], [0.5], [0.5]])
    assert discounted_sums(errors, decay).flatten().tolist() == [2, 2, 8, 8]


def test_a_truncated_step_bootstraps_from_its_final_observation_and_a_terminated_one_from_nothing():
    ppo = Ppo(make_vec("lost-sales", 3, autoreset_mode="SameStep", horizon=4), Config(n_steps=6), seed=1)
    rollout, unbroken = ppo.collect(), make_vec("lost-sales", 3)
    unbroken.reset(seed=1)
    for actions in rollout.actions[:4]:
        final = unbroken.step(actions.numpy())[0]
    torch.testing.assert_close(rollout.next_values[3], ppo.model.value(ppo.model.inputs(final)))
    assert (rollout.next_values[3] != rollout.values[4]).all()
    assert rollout.goes_on[:, 0].tolist() == [1, 1, 1, 0, 1, 1]
    ending = Ppo(make_vec("three-product", 3, autoreset_mode="SameStep"), Config(n_steps=2), seed=1).collect()
    assert ending.next_values.bool()[:, 0].tolist() == [True, False]


@pytest.mark.parametrize(("lanes", "size"), [(12, 4), (6, 2)])
def test_a_group_meets_one_demand_through_restarts_and_other_groups_do_not(lanes, size):
    task = LearningTask(flexenv.load_scenario("two-plant", horizon=6))
    values = {"num_envs": lanes, "group_size": 4, "n_steps": 2}
    algorithm = registry.ALGORITHMS["native-ppo"]
    defaults = registry.default_hyperparameters("native-ppo", task)
    learner = algorithm.learner(task, algorithm.hyperparameters(**defaults | values), 0)
    for _ in range(5):
        learner.advance(0.0)
        state = task.view.read(learner._ppo.observations)
        demands = state.demand[:, 0].reshape(-1, size)
        assert (demands == demands[:, :1]).all()
        assert len(set(demands[:, 0])) == lanes // size
    assert len(np.unique(state.position[:size], axis=0)) == size  # though each lane acts by itself


def test_what_a_group_has_in_common_is_taken_out():
    ppo = Ppo(make_vec("lost-sales", 4, autoreset_mode="SameStep"), Config(group_size=2), seed=0)
    assert ppo.within_groups(torch.tensor([1.0, 3.0, 50.0, 40.0])).tolist() == [-1, 1, 5, -5]


def test_discrete_actions_follow_their_masked_softmax():
    torch.manual_seed(0)
    head, draws = Categorical(gym.spaces.MultiDiscrete([2, 3])), 40_000
    outputs = torch.tensor([0.0, 1.0, 1.0, 9.0, 9.0, 0.0]).expand(draws, -1)  # choice by choice
    masks = torch.tensor([True, True, True, False, True]).expand(draws, -1)
    actions = head.sample(outputs, masks)
    high = 1 / (1 + np.exp(-1))
    np.testing.assert_allclose(np.bincount(actions[:, 0]) / draws, [1 - high, high], atol=0.01)
    np.testing.assert_allclose(np.bincount(actions[:, 1]) / draws, [high, 0, 1 - high], atol=0.01)
    best = head.best(outputs, masks)
    assert best[0].tolist() == [1, 0]
    assert head.log_probability(outputs, masks, best)[0][0].exp() == pytest.approx(high**2)


def test_continuous_log_probabilities_are_the_normals():
    head, (means, actions) = Gaussian(gym.spaces.Box(-1, 1, (3,)), -0.7), torch.randn(2, 5, 3)
    expected = torch.distributions.Normal(means, np.exp(-0.7)).log_prob(actions).sum(1) + 1.5 * np.log(
        2 * np.pi
    )
    torch.testing.assert_close(head.log_probability(means, None, actions)[0], expected)


def test_statistics_follow_the_data_and_rescaling_keeps_the_values():
    space = gym.spaces.Box(-1, 1, (2,))
    model = ActorCritic(space, space, Config())
    rounds = (np.random.default_rng(0).normal(size=(4, 100, 2)) * 3 + np.arange(4)[:, None, None]).astype("f")
    for observations in rounds:
        model.update_input_statistics(model.inputs(observations))
    np.testing.assert_allclose(model.input_mean, rounds.mean((0, 1)), rtol=1e-4)
    np.testing.assert_allclose(model.input_variance, rounds.var((0, 1)), rtol=1e-4)
    before = model.value(model.inputs(rounds[0]))
    model.rescale_critic(torch.tensor([50.0, 150.0]))
    assert model.value_sd > 5
    torch.testing.assert_close(model.value(model.inputs(rounds[0])), before, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("scenario", "steps", "within"), [("lost-sales", 1_200_000, 0.05), ("three-product", 400_000, 0.02)]
)
def test_it_nears_the_optimum(scenario, steps, within):
    agent = train(scenario, "native-ppo", steps=steps, evaluations=0, hyperparameters={"num_envs": 512})
    found = flexenv.evaluate(scenario, agent, steps=100_000).against(flexenv_baselines.reference(scenario))
    assert found.gap("policy") < within


@pytest.mark.parametrize(
    ("scenario", "base", "learn"),
    [
        ("two-plant", "symp", "ordering"),
        ("two-server", "fcfs", "residual"),
        ("four-line", "greedy", "residual"),
    ],
)
def test_it_builds_on_a_base(scenario, base, learn):
    small = {"num_envs": 4, "n_steps": 8, "max_episode_steps": 3 if scenario == "four-line" else 20}
    agent = train(
        scenario, "native-ppo", base=base, learn=learn, steps=128, evaluations=0, hyperparameters=small
    )
    observations = make_vec(scenario, 3).reset(seed=0)[0]
    expected = flexenv_baselines.make_policy(base, scenario).predict(observations)[0]
    kept = slice(4) if learn == "ordering" else slice(None)
    np.testing.assert_array_equal(agent.predict(observations)[0].T[kept], expected.T[kept])


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(flexenv.InputError, match="device: torch cannot use 'cuda:99'"):
        train("lost-sales", "native-ppo", steps=1, hyperparameters={"device": "cuda:99"})
