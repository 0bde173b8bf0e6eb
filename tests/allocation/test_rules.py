"""The kernel against a plain-Python model, its invariants, and the edges."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import flexenv
import flexenv_baselines
from flexenv.allocation.simulator import AllocationSimulator
from tests.allocation.model import Model, networks, two_plant

COSTS = ("lost_margin", "holding_cost", "link_cost", "distance_cost", "backlog_cost", "change_cost")


def make(scenario, **fields):
    env = gym.make("flexenv/Allocation-v0", scenario=scenario, **fields).unwrapped
    return env, env.view, env.reset(seed=0)[0]


def wild_actions(space, steps):
    """Some entries lie outside the space, where they count as its ends."""
    return np.random.default_rng(0).uniform(-1.2, 1.3, (steps, *space.shape)).astype(np.float32)


@settings(max_examples=150)
@given(networks())
def test_the_kernel_equals_the_plain_model(data):
    env, view, observation = make(data)
    state = view.read(observation)
    model = Model(data, view.network.initial_stock)
    model.last_order = list(state.last_order)
    assert tuple(model.stocks) == view.network.stocks
    for action in wild_actions(env.action_space, 25):
        before = view.read(observation)
        observation, reward, _, _, info = env.step(action)
        down = list(itertools.compress(view.network.plants, before.plant_up == 0))
        held_up = list(itertools.compress(view.network.stocks, info.get("held_up", ())))
        expected = model.step(before.demand_by_region, *view.plan(action), down, held_up)
        state, stocks = view.read(observation), model.stocks.values()
        for key, value in expected.items():
            np.testing.assert_allclose(info[key], value, atol=5e-3, err_msg=key)
        assert -reward == pytest.approx(sum(expected[key] for key in COSTS), abs=5e-3)
        np.testing.assert_allclose(state.stock, [stock["on_hand"] for stock in stocks], atol=5e-3)
        np.testing.assert_allclose(state.backlog.sum(), sum(model.waiting.values()), atol=5e-3)
        for pipeline, stock in zip(state.pipeline, stocks, strict=True):
            due = np.zeros(len(pipeline))
            for arrival, amount in stock["orders"]:
                due[max(arrival - model.period - 1, 0)] += amount
            np.testing.assert_allclose(pipeline, due, atol=5e-3)


@settings(max_examples=80)
@given(networks())
def test_units_are_conserved_and_no_limit_is_exceeded(data):
    env, view, observation = make(data)
    net = view.network
    stocked = net.lead_time > 0
    for action in wild_actions(env.action_space, 25):
        before = view.read(observation)
        observation, _, _, _, info = env.step(action)
        after, built = view.read(observation), info["production"]
        assert observation in env.observation_space
        assert (built >= 0).all()
        assert (np.bincount(net.link_plant, built, len(net.plants)) <= before.capacity + 1e-9).all()
        assert (net.sales(built) <= before.due + 1e-3).all()
        assert (net.usage(built) <= before.stock + 1e-3).all()
        flow = before.position - net.usage(built) + info["orders"]
        np.testing.assert_allclose(after.position[stocked], flow[stocked], atol=2e-3)
        assert before.due.sum() == pytest.approx(
            info["sales"] + info["lost_sales"] + after.backlog.sum(), abs=2e-3
        )


def test_a_period_worked_by_hand():
    changes = {"products.Sedan.demand": {"distribution": "constant", "mean": 130}, "initial_stock": 90}
    changes |= {"products.Wagon.demand": {"distribution": "constant", "mean": 70}}
    env, view, _ = make(flexenv.load_scenario("two-plant", changes))
    observation, reward, _, _, info = env.step(view.action([np.inf, 60, np.inf, 0], [150, 100, 20, 95]))
    assert info["production"].tolist() == [90, 60, 40, 0]
    assert info["orders"].tolist() == [150, 70, 0, 5]
    assert reward == pytest.approx(-(10 * 0.6 + (0 + 30 + 50 + 90) * 0.05))
    np.testing.assert_allclose(view.read(observation).stock, [0, 30, 50, 90], rtol=1e-6)


def test_a_stock_that_is_used_up_is_exactly_zero():
    """ProfitP fills a plant to the last unit, so float32 rounding on one link can leave dust on another."""
    for sd in (24.0, 25.0, 26.0):
        scenario = flexenv.load_scenario("two-plant", {"products.*.demand.sd": sd})
        envs, policy = (
            gym.make_vec("flexenv/Allocation-v0", 64, scenario=scenario),
            flexenv_baselines.make_policy("profitp", scenario),
        )
        observations, left = envs.reset(seed=0)[0], []
        for _ in range(50):
            observations, _, _, _, infos = envs.step(policy.predict(observations)[0])
            left.append(infos["leftover"])
        assert (np.array(left) == 0).any()
        assert not ((np.array(left) > 0) & (np.array(left) < 1e-5)).any()


def test_discrete_scenarios_stay_whole():
    env, view, _ = make("lost-sales")
    for level in [17, 23, 11, 30] * 20:
        info = env.step(view.action(np.inf, level))[4]
        assert info["orders"] % 1 == 0
        assert info["leftover"] % 1 == 0


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"lead_time": 0}, 0),
        ({"lead_time": 0, "plants.*.capacity": 0}, 160),
        ({"lead_time": 0, "plants.South.capacity": 0}, 60),
        ({"products.*.demand.mean": 0}, 0),
        ({"lead_time": 1}, 0),
        ({"holding_cost": 0}, 0),
    ],
)
@pytest.mark.parametrize("name", ["symp", "myopic", "base-stock", "capped-base-stock"])
def test_zero_is_a_value(changes, cost, name):
    scenario = flexenv.load_scenario(two_plant(cv=0), changes)
    found = flexenv.evaluate(scenario, flexenv_baselines.make_policy(name, scenario), steps=50)["policy"]
    assert found["cost"].mean == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize("amount", [0, 7.5, 5000])
def test_the_initial_stock_is_the_given_one(amount):
    _, view, observation = make("two-plant", initial_stock=amount)
    np.testing.assert_allclose(view.read(observation).position, amount, rtol=1e-6)


def test_demand_does_not_depend_on_actions():
    seen = []
    for level in (-1, 1):
        env, view, _ = make("two-plant-regions", backlog=0.5, backlog_cost=1)
        seen.append([view.read(env.step(np.full(8, level))[0]).demand for _ in range(30)])
    np.testing.assert_array_equal(*seen)


@pytest.mark.parametrize("name", ["shared-components", "two-plant-regions", "supplier-outages"])
def test_a_lane_plays_alike_in_any_block_of_a_batch_and_waits_while_it_is_not_active(name):
    scenario = flexenv.load_scenario(name, backlog=0.5, backlog_cost=0.1, change_cost=0.01)
    lanes = 1100
    many = AllocationSimulator(scenario, lanes)
    many.seed(0)
    many.reset()
    generator = np.random.default_rng(0)
    actions = generator.uniform(-1.1, 1.1, (12, lanes, *many.view.action_space.shape))
    active = generator.random((12, lanes)) < 0.8
    steps = [many.step(*each) for each in zip(actions, active, strict=True)]
    for lane in (0, 511, 512, 1099):
        one = AllocationSimulator(scenario, 1)
        one.seed(0, first_lane=lane)
        one.reset()
        for step in np.flatnonzero(active[:, lane]):
            for alone, in_batch in zip(one.step(actions[step, [lane]]), steps[step], strict=True):
                np.testing.assert_array_equal(alone[0], in_batch[lane])
