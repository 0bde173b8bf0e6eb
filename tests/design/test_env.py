"""Design's rules, scenarios and evaluation."""

import numpy as np
import pytest

import flexenv
import flexenv_baselines
from flexenv_baselines.design.formulas import flexibility_gain
from tests.design import cases
from tests.support import assert_within_errors, make, make_vec


@pytest.mark.parametrize("seed", range(4))
def test_each_reward_is_the_lps_gain_less_the_links_cost(seed):
    generator = np.random.default_rng(seed)
    demand, capacity, margin = (generator.integers(1, 30, size) * 1.0 for size in (6, 4, 6))
    priced = [cases.pair(2, 1) | {"cost": 7}]
    env = make(cases.scenario(demand, 0 * demand, capacity, margin, [(0, 0)], link_cost=2, link_costs=priced))
    view, (observation, _), terminated = env.unwrapped.view, env.reset(seed=seed), False
    for action in generator.permutation(np.arange(1, 24)):
        assert not terminated
        before = cases.lp_profit(margin, capacity, view.read(observation).links, demand)
        observation, reward, terminated, _, info = env.step(action)
        state = view.read(observation)
        after = cases.lp_profit(margin, capacity, state.links, demand)
        assert info["link_cost"] == (7 if action == view.action("P2", "F1") else 2)
        assert reward == pytest.approx(after - before - info["link_cost"], abs=1e-9)
        assert margin @ (demand - state.unmet) == pytest.approx(after, rel=1e-5)
        assert (capacity - state.idle).sum() == pytest.approx((demand - state.unmet).sum(), rel=1e-5)
    assert terminated


def test_the_return_of_full_flexibility_is_theorem_1s_gain():
    envs = make_vec(cases.scenario([200, 300, 400], [40, 20, 60]), 400)
    envs.reset(seed=0)
    returns = sum(envs.step(np.full(400, action))[1] for action in (1, 2, 3, 5, 6, 7))
    assert abs(returns.mean() - flexibility_gain([40, 20, 60])) < 4 * returns.std() / 20


def test_the_shortage_is_what_full_flexibility_leaves_unmet():
    envs = make_vec(cases.scenario([200, 300, 400], [40, 20, 60], capacity=[250, 300, 330]), 5)
    first = envs.view.read(envs.reset(seed=0)[0])
    for action in (1, 2, 3, 5, 6, 7):
        last = envs.view.read(envs.step(np.full(5, action))[0])
    np.testing.assert_allclose([first.shortage, last.shortage], [last.unmet.sum(axis=1)] * 2, rtol=1e-5)
    assert (first.unmet.sum(axis=1) > first.shortage).all()


def test_masked_actions_waste_a_step_and_stopping_is_always_allowed():
    env = make(cases.scenario([10, 10, 10], [3, 3, 3], forbidden=[cases.pair(0, 1)], budget=6)).unwrapped
    env.reset(seed=0)
    assert env.action_masks().tolist() == [0, 0, 1, 1, 0, 1, 1, 1, 0, 1]
    assert env.step(2)[1] > 0
    assert not env.action_masks()[2]
    for action, last in ((1, False), (2, True)):
        observation, reward, terminated, _, info = env.step(action)
        assert (reward, terminated, info["wasted"], info["links"]) == (0, last, 1, 4)
    assert env.view.read(observation).links.sum() == 4
    assert env.action_masks().tolist() == [0] * 9 + [1]
    env.reset()
    assert env.step(env.view.stop)[1:3] == (0, True)


def test_a_budget_with_no_room_ends_at_the_first_step():
    env = make("four-line", budget=4)
    env.reset(seed=0)
    _, reward, terminated, _, info = env.step(1)
    assert (reward, terminated, info["links"]) == (0, True, 4)


def test_the_generator_follows_the_papers_law_and_shows_its_figures():
    envs = make_vec("hub-random", 1000, draws=16)
    state = envs.view.read(envs.reset(seed=0)[0])
    assert (state.mean.min(), state.mean.max(), state.sd.min()) == (100, 500, 0)
    assert (state.sd <= state.mean // 2).all()
    assert (state.capacity == state.mean).all()
    assert state.mean.mean() == pytest.approx(300, abs=3)
    assert (state.sd / state.mean).mean() == pytest.approx(0.25, abs=0.004)
    assert state.unmet.sum() / state.sd.sum() == pytest.approx(0.3989, abs=0.005)
    assert (state.unmet[state.sd == 0] == 0).all()
    assert (envs.view.read(envs.reset()[0]).mean != state.mean).any(axis=1).all()


def test_a_generators_seed_fixes_one_network():
    fixed = flexenv.make_view(flexenv.load_scenario("hub-random", {"generator.seed": 3})).network
    drawn = flexenv.make_view("hub-random").network.draw(3)
    for name in ("mean", "sd", "capacity"):
        np.testing.assert_array_equal(getattr(fixed, name), getattr(drawn, name))


def test_samples_have_the_correlation_and_the_forecast_error():
    net = cases.network([100, 200], [10, 30], correlation=-0.6)
    assert np.corrcoef(net.sample(50_000, 0).T)[0, 1] == pytest.approx(-0.6, abs=0.015)
    demand = cases.network([100, 200], [0, 0], forecast_error=0.3).sample(50_000, 0)
    np.testing.assert_allclose([demand.mean(axis=0), demand.std(axis=0)], [[100, 200], [30, 60]], rtol=0.02)


def test_evaluation_scores_on_fresh_draws_and_charges_for_links():
    scenario = cases.scenario([200, 300], [40, 20], link_cost=3, draws=1)
    policies = {name: flexenv_baselines.make_policy(name, scenario) for name in ("dedicated", "long-chain")}
    found = flexenv.evaluate(scenario, policies)
    assert_within_errors(found["dedicated"]["profit"], 500 - 60 / np.sqrt(2 * np.pi))
    assert_within_errors(found.difference("long-chain", "dedicated"), flexibility_gain([40, 20]) - 6)
    assert [found[name]["efficiency"].mean for name in policies] == pytest.approx([0, 1])
    assert found["long-chain"]["links"].mean == 4


def test_efficiency_is_left_out_where_flexibility_gains_nothing():
    scenario = cases.scenario([10, 10], [0, 0])
    found = flexenv.evaluate(scenario, flexenv_baselines.make_policy("dedicated", scenario), steps=8)
    assert "efficiency" not in found["policy"].metrics
    assert flexenv_baselines.solve(scenario, "search").details["efficiency"] is None


def test_maskable_ppo_trains_and_is_given_masks_when_evaluated():
    from sb3_contrib import MaskablePPO

    import flexenv_agents

    envs = flexenv_agents.make_vec_env("four-line", 16, draws=16)
    model = MaskablePPO("MlpPolicy", envs, n_steps=8, batch_size=128, n_epochs=1, seed=0).learn(128)
    found = flexenv.evaluate("four-line", {"masked": model, "stuck": lambda observation: 0}, steps=60)
    assert found["masked"]["wasted_steps"].mean == 0
    assert found["stuck"]["wasted_steps"].mean == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 3}, "budget: counts the existing links, so it must be 4 or more"),
        ({"forbidden": [{"product": "A", "plant": "Line 1"}]}, "exists already"),
        ({"forbidden": [{"product": "A", "plant": "Line 9"}]}, "unknown plant 'Line 9'"),
        ({"link_costs": [{"product": "A", "plant": "Line 2", "cost": -1}]}, "cost: must be 0 or more"),
        ({"generator": {"products": 3}}, "plants: cannot be given with a generator"),
        ({"products": []}, "products: needs at least 1 entry"),
        ({"correlation": -0.5}, "correlation: must be from"),
    ],
)
def test_bad_scenarios_are_refused(changes, message):
    with pytest.raises(flexenv.ScenarioError, match=message):
        flexenv.load_scenario("four-line", changes)


def test_too_many_lanes_and_unknown_names_are_refused():
    with pytest.raises(flexenv.InputError, match="lower num_envs, draws or budget"):
        make_vec("hub-20", 4096, draws=10_000)
    with pytest.raises(flexenv.InputError, match="did you mean 'Line 2'"):
        flexenv.make_view("four-line").action("A", "line 2")
