"""The twin equals the kernel, its gradients equal finite differences, and every option trains."""

import numpy as np
import pytest
import torch

import flexenv
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.core.problem import PROBLEMS
from flexenv_agents import train
from flexenv_agents.learners.pathwise.allocation_gradient import Vertex
from flexenv_agents.learners.pathwise.torch_dynamics import Holdings, Twin, tensor
from flexenv_baselines.allocation.policies.allocators import allocator

EVERYTHING = {"backlog": 0.6, "backlog_cost": 0.2, "change_cost": 0.03, "forecast_error": 0.2}
EVERYTHING |= {"links.1.unit_cost": 0.1, "products.0.demand.season": [0.5, 1, 1.5], "autocorrelation": 0.5}
CASES = {name: (name, {}) for name in PROBLEMS["allocation"].scenario_files()} | {
    "all options with regions": ("two-plant-regions", EVERYTHING),
    "all options with parts": ("shared-components", EVERYTHING | {"components.0.lead_time": 0}),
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


@pytest.mark.parametrize("case", CASES)
def test_the_twin_equals_the_kernel(case):
    simulator = AllocationSimulator(flexenv.load_scenario(*CASES[case]), 16)
    view, generator = simulator.view, np.random.default_rng(0)
    simulator.seed(0)
    twin, state = Twin(view.network), view.read(simulator.reset())
    now, scale = Holdings.shown_by(state), 1e-5 * view.network.max_level.max()
    for _ in range(25):
        actions = generator.uniform(-1.1, 1.3, (16, *view.action_space.shape)).astype(np.float32)
        due, plan = tensor(state.demand_by_region) + now.backlog, view.plan(actions)
        production = twin.fill(twin.resources(due, now.stock), tensor(plan.production))[0]
        now, cost = twin.reorder(now, twin.settle(now, due, production), tensor(plan.order_up_to))
        observations, rewards, _, _ = simulator.step(actions)
        state = view.read(observations)
        np.testing.assert_allclose(cost, -rewards, rtol=1e-4, atol=scale)
        for ours, theirs in zip(now, Holdings.shown_by(state), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=scale)


@pytest.mark.parametrize("rule", ["myopic", "profitp"])
@pytest.mark.parametrize("case", ["chain-6", "central", "network-8x16"])
def test_a_bases_gradient_equals_finite_differences(case, rule):
    scenario = flexenv.load_scenario(*CASES[case])
    net, generator = flexenv.make_view(scenario).network, np.random.default_rng(1)
    twin, allocate = Twin(net), allocator(scenario, rule)
    due = (net.mean * generator.uniform(0.4, 1.6, (20, len(net.mean))))[:, :, None]
    stock = net.typical_usage * generator.uniform(0.01, 1.3, (20, len(net.stocks)))
    weights, plan = generator.normal(size=len(net.links)), allocate(due, stock)
    held = tensor(stock).requires_grad_()
    (Vertex.apply(twin.resources(tensor(due), held), plan, twin.fill) @ tensor(weights)).sum().backward()
    moved = [(allocate(due, stock + 1e-4 * unit) - plan) @ weights / 1e-4 for unit in np.eye(len(net.stocks))]
    assert np.count_nonzero(np.abs(moved) > 0.01) > 20
    np.testing.assert_allclose(held.grad, np.transpose(moved), atol=1e-3)


@pytest.mark.parametrize(
    "case", ["all options with regions", "all options with parts", "uneven lead times", "history"]
)
@pytest.mark.parametrize("base", [None, "myopic"])
def test_every_option_trains_and_acts(case, base):
    scenario = flexenv.load_scenario(*CASES[case])
    settings = {"num_envs": 4, "window": 2}
    agent = train(
        scenario,
        "pathwise",
        steps=100,
        base=base,
        learn=base and "ordering",
        hyperparameters=settings,
        evaluations=0,
    )
    assert all(torch.isfinite(p.grad).all() and p.grad.any() for p in agent.network.parameters())
    simulator = AllocationSimulator(scenario, 3)
    assert all(action in agent.action_space for action in agent.predict(simulator.reset())[0])


def test_a_short_run_comes_near_the_published_optimum():
    scenario = flexenv.load_scenario("lost-sales", lead_time=2)  # Zipkin (2008): 4.04; base stock costs 4.16
    agent = train(scenario, "pathwise", steps=250_000, base="myopic", learn="ordering", evaluations=0)
    assert flexenv.evaluate(scenario, agent, steps=400_000)["policy"]["cost"].high < 4.12
