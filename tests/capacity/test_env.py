"""Capacity's rules and scenarios."""

import numpy as np
import pytest

import flexenv
from tests.capacity import cases
from tests.support import make, make_vec

EVERY_STRATEGY = [*cases.STRATEGIES, "mixed"]


def plain_period(scenario, dedicated, flexible, targets, demand):
    """One period's production and profit, written out."""
    products, made, profit = scenario.products, {}, 0.0
    for i in sorted(range(len(products)), key=lambda i: products[i].unit_cost - products[i].price):
        wanted = targets[i] if scenario.strategy == "dedicated" else min(targets[i], demand[i])
        borrowed = min(max(wanted - dedicated[i], 0), flexible)
        flexible = flexible - borrowed
        made[i] = min(wanted, dedicated[i]) + borrowed
        sold = min(made[i], demand[i])
        profit += (
            products[i].price * sold
            + products[i].salvage * (made[i] - sold)
            - products[i].unit_cost * made[i]
        )
    return [made[i] for i in range(len(products))], profit


@pytest.mark.parametrize("strategy", EVERY_STRATEGY)
def test_episodes_equal_a_plain_model(strategy):
    scenario = cases.other_laws(strategy, periods=3, forecast_error=0.2, **{"products.B.capacity_cost": 4})
    env, generator = make(scenario).unwrapped, np.random.default_rng(0)
    for episode in range(30):
        env.reset(seed=episode)
        actions = generator.uniform(-1.05, -0.6, (4, *env.action_space.shape)).astype(np.float32)
        actions[1:] = np.where(generator.random(actions[1:].shape) < 0.4, 1.2, actions[1:])
        dedicated, flexible, _ = env.view.plan(actions[0])
        observation, reward, terminated, _, _ = env.step(actions[0])
        assert reward == pytest.approx(-(dedicated @ [10, 4, 10]) - 13 * flexible)
        for period, action in enumerate(actions[1:]):
            state = env.view.read(observation)
            assert (state.investing, state.periods_left, terminated) == (False, 3 - period, False)
            np.testing.assert_allclose([*state.dedicated, state.flexible], [*dedicated, flexible], rtol=1e-6)
            observation, reward, terminated, _, info = env.step(action)
            made, profit = plain_period(
                scenario, dedicated, flexible, env.view.plan(action)[2], info["demand"]
            )
            np.testing.assert_allclose([*info["production"], reward], [*made, profit], atol=1e-9)
            np.testing.assert_allclose(state.demand, info["demand"] * (strategy != "dedicated"), rtol=1e-6)
            assert info["met"].tolist() == (info["sales"] >= info["demand"] - 1e-9).tolist()
        assert terminated


def demands(scenario, lanes, action=0.0):
    """Return what is seen before and after the investment, and each period's demand."""
    envs = make_vec(scenario, lanes)
    actions = np.full(envs.action_space.shape, action, np.float32)
    before, after = envs.view.read(envs.reset(seed=0)[0]), envs.view.read(envs.step(actions)[0])
    return before, after, np.array([envs.step(actions)[4]["demand"] for _ in range(scenario.periods)])


def test_every_strategy_and_action_meets_the_same_demand():
    first, *others = (
        demands(cases.unlike(strategy, periods=2, forecast_error=0.1), 5, action)[2]
        for strategy, action in zip(EVERY_STRATEGY, (0, 1, -1, 0.5), strict=True)
    )
    for other in others:
        np.testing.assert_array_equal(other, first)


def test_forecast_error_is_revealed_after_the_investment_and_lasts():
    before, after, demand = demands(cases.base(periods=2, forecast_error=0.3), 20_000)
    assert (before.mean == 500).all()
    assert (before.demand == 0).all()
    assert (after.mean.mean(), after.mean.std()) == pytest.approx((500, 150), rel=0.015)
    for period in demand / after.mean:
        assert (period.mean(), period.std()) == pytest.approx((1, 0.2), rel=0.015)


@pytest.mark.parametrize("correlation", [-0.5, (1.5 * np.eye(3) - 0.5).tolist()])
def test_a_singular_correlation_makes_total_demand_constant(correlation):
    np.testing.assert_allclose(demands(cases.base(correlation=correlation), 100)[2].sum(axis=2), 1500)


def test_capacity_that_equals_demand_meets_it_despite_float32():
    env = make(
        cases.base("mixed", means=(7, 13, 29), sds=(0, 0, 0), **{"products.A.demand.max": 9})
    ).unwrapped
    env.reset(seed=0)
    env.step(action := env.view.action([3, 13, 11], 22))
    assert env.step(action)[4]["met"].all()


def test_the_view_refuses_what_the_strategy_lacks():
    view = flexenv.make_view("three-product")
    with pytest.raises(flexenv.InputError, match="dedicated: the strategy 'flexible' has no such capacity"):
        view.action(dedicated=5)
    with pytest.raises(flexenv.InputError, match="production: needs 3 numbers"):
        view.action(production=[1, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strategy": "flexibel"}, "did you mean 'flexible'"),
        ({"products.A.salvage": 21}, "products.A.salvage: must be at most unit_cost"),
        ({"products.A.price": 19}, "products.A.price: must be at least unit_cost"),
        ({"products.B.name": "A"}, "duplicate name"),
        ({"periods": 0}, "periods: must be 1 or more"),
        ({"correlation": -0.6}, "correlation: must be from -0.5 to 1"),
    ],
)
def test_bad_scenarios_are_refused(changes, message):
    with pytest.raises(flexenv.ScenarioError, match=message):
        flexenv.load_scenario("three-product", changes)
