"""The torch dynamics equal the kernel, their gradients equal finite differences, and every option trains."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch

import flexenv
from flexenv.allocation import make_network
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.core.problem import PROBLEMS
from flexenv_agents import TorchAllocation, train
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.pathwise import PathwiseHyperparameters, PathwiseLearner
from flexenv_agents.learners.pathwise.allocation_gradient import VertexPlan
from flexenv_agents.learners.pathwise.ladder_plan import LadderPlan
from flexenv_agents.learners.pathwise.torch_dynamics import TorchDynamics, tensor
from flexenv_agents.learners.registry import default_hyperparameters
from flexenv_baselines import make_policy
from flexenv_baselines.allocation.policies.allocators import allocator

EVERYTHING = {"backlog": 0.6, "backlog_cost": 0.2, "change_cost": 0.03, "forecast_error": 0.2}
EVERYTHING |= {"links.1.unit_cost": 0.1, "products.0.demand.season": [0.5, 1, 1.5], "autocorrelation": 0.5}
DISRUPTIONS = {
    "plant_outages": {"time_to_failure": 5, "time_to_repair": 2},
    "supplier_outages": {"time_to_failure": 6, "time_to_repair": 3},
    "late_probability": 0.2,
    "backlog": 0.5,
    "backlog_cost": 0.2,
}
REGIMES = [{"name": "usual", "duration": 4}, {"name": "boom", "duration": 2, "factors": {"Sedan": 2}}]
CASES = {name: (name, {}) for name in PROBLEMS["allocation"].scenario_files()} | {
    "all options with regions": ("two-plant-regions", EVERYTHING),
    "all options with parts": ("shared-components", EVERYTHING | {"components.0.lead_time": 0}),
    "disrupted with parts": ("shared-components", DISRUPTIONS | {"components.2.lead_time": 0}),
    "disrupted at once": ("two-plant-regions", DISRUPTIONS | {"lead_time": 1, "regimes": REGIMES}),
    "central": ("chain-6", {"stock": "central"}),
    "uneven lead times": (
        "two-plant",
        {"links.0.lead_time": 4, "links.1.lead_time": 0, "links.2.lead_time": 1},
    ),
    "history": (
        "lost-sales",
        {"products.0.demand": None, "products.0.history": [3, 0, 9, 4], "lead_time": 1},
    ),
}


def learner_of(scenario, base=None, **changes):
    task = LearningTask(scenario, base and make_policy(base, scenario), base and "ordering")
    torch.manual_seed(0)
    return PathwiseLearner(
        task, PathwiseHyperparameters(**default_hyperparameters("pathwise", task) | changes), 0
    )


@pytest.mark.parametrize("case", CASES)
def test_the_torch_dynamics_equal_the_kernel(case):
    scenario = flexenv.load_scenario(*CASES[case])
    envs = gym.make_vec("flexenv/Allocation-v0", 16, scenario=scenario)
    ours = TorchAllocation(scenario, 16)
    generator = np.random.default_rng(0)
    error = 1e-5 * ours.view.network.max_level.max()
    np.testing.assert_allclose(ours.reset(seed=3), envs.reset(seed=3)[0], rtol=1e-6)
    for _ in range(25):
        actions = generator.uniform(-1.1, 1.3, envs.action_space.shape).astype(np.float32)
        observations, rewards = ours.step(torch.from_numpy(actions))
        expected_observations, expected_rewards, *_ = envs.step(actions)
        np.testing.assert_allclose(rewards, expected_rewards, rtol=1e-4, atol=error)
        unscale = ours.view.unscale
        np.testing.assert_allclose(unscale(observations), unscale(expected_observations), atol=error)


@pytest.mark.parametrize("case", ["two-plant", "disrupted with parts"])
def test_the_public_gradient_equals_the_kernels_finite_differences(case):
    scenario = flexenv.load_scenario(*CASES[case])
    envs = gym.make_vec("flexenv/Allocation-v0", 256, scenario=scenario)
    ours = TorchAllocation(scenario, 256)
    action = np.random.default_rng(0).uniform(-0.7, 0.2, ours.single_action_space.shape)

    def kernel_return(action):
        envs.reset(seed=0)
        return sum(envs.step(np.tile(action, (256, 1)))[1].mean() for _ in range(8))

    moves = 1e-4 * np.eye(len(action))
    slopes = [(kernel_return(action + move) - kernel_return(action - move)) / 2e-4 for move in moves]
    variable = tensor(action).requires_grad_()
    ours.reset(seed=0)
    sum(ours.step(variable.expand(256, -1))[1].mean() for _ in range(8)).backward()
    assert np.count_nonzero(slopes) > 5
    np.testing.assert_allclose(variable.grad, slopes, atol=0.005 * np.abs(slopes).max())


def test_the_public_dynamics_name_what_is_wrong():
    with pytest.raises(flexenv.NotApplicableError, match="only Allocation"):
        TorchAllocation("two-server")
    envs = TorchAllocation("two-plant", 2)
    with pytest.raises(flexenv.InputError, match="reset first"):
        envs.step(torch.zeros(2, 8))
    envs.reset(seed=0)
    with pytest.raises(flexenv.InputError, match=r"shape \(2, 8\)"):
        envs.step(torch.zeros(8))


@pytest.mark.parametrize("rule", ["myopic", "profitp"])
@pytest.mark.parametrize("case", ["chain-6", "central", "network-8x16"])
def test_a_bases_gradient_equals_finite_differences(case, rule):
    scenario = flexenv.load_scenario(*CASES[case])
    net, generator = flexenv.make_view(scenario).network, np.random.default_rng(1)
    dynamics, allocate = TorchDynamics(net), allocator(scenario, rule)
    due = (net.mean * generator.uniform(0.4, 1.6, (20, len(net.mean))))[:, :, None]
    stock = net.typical_usage * generator.uniform(0.01, 1.3, (20, len(net.stocks)))
    weights, plan = generator.normal(size=len(net.links)), allocate(due, stock)
    held = tensor(stock).requires_grad_()
    (
        VertexPlan.apply(
            dynamics.resources(tensor(due), tensor(net.capacity).expand(20, -1), held), plan, dynamics.fill
        )
        @ tensor(weights)
    ).sum().backward()
    moved = [(allocate(due, stock + 1e-4 * unit) - plan) @ weights / 1e-4 for unit in np.eye(len(net.stocks))]
    assert np.count_nonzero(np.abs(moved) > 0.01) > 20
    np.testing.assert_allclose(held.grad, np.transpose(moved), atol=1e-3)


@pytest.mark.parametrize(
    ("case", "network"),
    [
        *itertools.product(
            ["all options with regions", "all options with parts", "uneven lead times", "history"],
            ["ladder", "holdback"],
        ),
        ("disrupted with parts", "ladder"),
        ("disrupted at once", "ladder"),
    ],
)
@pytest.mark.parametrize("base", [None, "myopic"])
def test_every_option_trains_and_acts(case, base, network):
    scenario = flexenv.load_scenario(*CASES[case])
    settings = {"num_envs": 4, "window": 2, "network": network}
    agent = train(
        scenario,
        "pathwise",
        steps=100,
        base=base,
        learn=base and "ordering",
        hyperparameters=settings,
        evaluations=0,
    )
    learner = learner_of(scenario, base, **settings)
    for _ in range(3):  # the opening state has no stock away from home, and so no choice
        learner.advance(0.5)
    learner.window_cost().backward()
    gradients = {name: weights.grad for name, weights in learner.network.module.named_parameters()}
    assert [name for name, each in gradients.items() if not (torch.isfinite(each).all() and each.any())] == []
    simulator = AllocationSimulator(scenario, 3)
    assert all(action in agent.action_space for action in agent.predict(simulator.reset())[0])


def test_a_short_run_comes_near_the_published_optimum():
    scenario = flexenv.load_scenario("lost-sales", lead_time=2)  # Zipkin (2008): 4.04; base stock costs 4.16
    agent = train(scenario, "pathwise", steps=250_000, base="myopic", learn="ordering", evaluations=0)
    assert flexenv.evaluate(scenario, agent, steps=400_000)["policy"]["cost"].high < 4.12


@pytest.mark.parametrize("case", ["chain-6", "central", "all options with regions", "all options with parts"])
def test_the_ladder_plans_gradient_equals_finite_differences(case):
    net = flexenv.make_view(flexenv.load_scenario(*CASES[case])).network
    generator = np.random.default_rng(2)
    lanes = 12
    due = (net.mean * generator.uniform(0.4, 1.6, (lanes, len(net.mean))))[:, :, None] * net.share
    stock = (net.typical_usage * generator.uniform(0.1, 1.3, (lanes, len(net.stocks))))[:, net.lead_time > 0]
    available = (
        np.hstack([stock, due.sum(axis=2) * generator.uniform(0.7, 1.2, due.shape[:2])])
        if net.waiting_share
        else stock
    )
    on_rungs = available[:, :, None] * generator.uniform(0, 0.15, (*available.shape, 6))
    ladder = LadderPlan(net, np.ones(len(net.stocks)))

    def plan(due, available, on_rungs):
        return ladder(due, tensor(net.capacity).expand(len(due), -1), available, on_rungs)

    weights = tensor(generator.normal(size=len(net.links)))
    inputs = [tensor(part).requires_grad_() for part in (due, available, on_rungs)]
    (plan(*inputs) @ weights).sum().backward()
    for index, part in enumerate(inputs):
        move = tensor(generator.normal(size=part.shape))
        above, below = list(inputs), list(inputs)
        above[index], below[index] = part + 0.005 * move, part - 0.005 * move
        slopes = (plan(*above) - plan(*below)) @ weights / 0.01
        assert slopes.abs().max() > 0.5
        is_close = torch.isclose((part.grad * move).flatten(1).sum(1), slopes, atol=0.02)
        assert is_close.sum() >= lanes - 1  # a lane may cross a kink


@pytest.mark.parametrize(
    "case", ["chain-6", "two-plant-persistent", "all options with regions", "all options with parts"]
)
def test_the_gradient_of_the_cost_equals_finite_differences(case):
    scenario = flexenv.load_scenario(*CASES[case])

    def cost(changes):
        learner = learner_of(scenario, num_envs=32, window=6)
        weights = dict(learner.network.module.named_parameters())
        for name, change in changes.items():
            weights[name].data += change
        return torch.stack(learner.lanes.play(10)).double().mean(), weights

    total, weights = cost({})
    total.backward()
    for head in ("orders", "rungs"):
        gradients = {name: each.grad for name, each in weights.items() if name.startswith(head)}
        norm = torch.cat([each.flatten() for each in gradients.values()]).norm()
        above, below = (
            cost({name: sign * each / norm for name, each in gradients.items()})[0] for sign in (3e-4, -3e-4)
        )
        assert (above - below).item() / 6e-4 == pytest.approx(norm.item(), rel=0.02)


def test_a_few_updates_beat_the_myopic_rule_on_a_chain_in_any_units():
    def gain(quantity, money):
        changes = {
            "products": [
                {
                    "name": f"P{i + 1}",
                    "margin": margin * money,
                    "demand": {"distribution": "normal", "mean": 100 * quantity, "sd": 30 * quantity},
                }
                for i, margin in enumerate([1, 0.8, 0.6])
            ],
            "plants.*.capacity": 100 * quantity,
            "holding_cost": 0.05 * money,
        }
        scenario = flexenv.load_scenario(make_network("chain", 3, lead_time=3), changes)
        agent = train(scenario, "pathwise", steps=30_000, hyperparameters={"num_envs": 32}, evaluations=0)
        rule = make_policy("capped-base-stock", scenario)
        found = flexenv.evaluate(scenario, {"agent": agent, "rule": rule}, steps=10_000)
        return 1 - found["agent"]["cost"].mean / found["rule"]["cost"].mean

    usual = gain(1, 1)
    assert usual > 0.04
    assert gain(1e4, 1e-7) == pytest.approx(usual, abs=0.005)
