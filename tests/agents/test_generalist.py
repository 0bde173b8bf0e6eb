"""The generalist on networks that it never saw: its costs, its symmetries, its warnings and its training."""

import pickle
import warnings

import numpy as np
import pytest
import torch

import flexenv
from flexenv.allocation import make_network
from flexenv.allocation.network import network_of
from flexenv_agents import make_generalist
from flexenv_agents.generalist import coverage, random_networks, training
from flexenv_agents.generalist.network import SharedNetwork
from flexenv_agents.generalist.weights_file import load_shared, save_shared
from flexenv_agents.learners.interface import tensors_of
from flexenv_baselines import solve, tuned_policies


def plan_in(scenario, **state):
    view = flexenv.make_view(scenario)
    return view.plan(make_generalist(scenario).predict(view.observation(**state))[0])


@pytest.mark.filterwarnings("error")
def test_it_beats_the_tuned_myopic_rule_on_a_chain_without_a_warning():
    rule = tuned_policies("chain-6")["myopic:order=capped:tuned"]
    results = flexenv.evaluate("chain-6", {"agent": make_generalist("chain-6"), "rule": rule}, steps=20_000)
    assert results.difference("agent", "rule").high < -1


def test_it_is_near_an_exact_optimum():
    scenario = flexenv.load_scenario("lost-sales", {"products.0.margin": 9, "products.0.demand.mean": 4})
    cost = flexenv.evaluate(scenario, make_generalist(scenario), steps=200_000)["policy"]["cost"]
    assert cost.mean == pytest.approx(solve(scenario, "optimal").value, rel=0.02)


def test_units_of_goods_and_of_money_change_nothing():
    changes = {"plants.*.capacity": 1e5, "products.*.demand.mean": 1e5, "products.*.demand.sd": 25e3}
    changes |= {"products.0.margin": 0.01, "products.1.margin": 0.006, "holding_cost": 0.0005}
    stock = np.array([70, 30, 55, 20])
    usual = plan_in("two-plant", demand=[120, 70], stock=stock, pipeline=45)
    scaled = plan_in(
        flexenv.load_scenario("two-plant", changes), demand=[12e4, 7e4], stock=1e3 * stock, pipeline=45e3
    )
    np.testing.assert_allclose(scaled.production, 1e3 * usual.production, rtol=2e-3)
    np.testing.assert_allclose(scaled.order_up_to, 1e3 * usual.order_up_to, rtol=2e-3)


@pytest.mark.parametrize(
    ("scenario", "changes", "phrase"),
    [
        ("two-plant", {"lead_time": 15}, r"lead time 15 \(it met 1 to 10\)"),
        ("two-plant", {"links.0.lead_time": 0}, "lead time 0"),
        ("two-plant", {"backlog": True, "backlog_cost": 0.3}, "a backlog"),
        ("two-plant", {"holding_cost": 0.6}, "holding cost over margin 1 "),
        ("two-plant", {"plants.*.capacity": 40}, "mean demand over capacity 2.5"),
        ("two-plant", {"plants.0.capacity": 0, "products.1.demand.mean": 0}, "without demand"),
        ("two-plant", {"change_cost": 0.1, "forecast_error": 0.1}, "a change cost; a forecast error"),
        ("two-plant", {"max_level": 50}, "max_level"),
        ("two-plant-regions", {}, "regions"),
        ("supplier-outages", {}, "outages; late deliveries"),
        ("hidden-demand", {}, "regimes"),
        (make_network("chain", plants=12), {}, "plants 12"),
    ],
)
def test_outside_its_training_it_warns_and_still_acts(scenario, changes, phrase):
    with pytest.warns(UserWarning, match=phrase):
        agent = make_generalist(flexenv.load_scenario(scenario, changes))
    observations = np.ones((2, *agent.observation_space.shape))
    assert all(action in agent.action_space for action in agent.predict(observations)[0])


def test_its_own_training_networks_draw_no_warning_but_of_rare_figures():
    generator = np.random.default_rng(0)
    scenarios = [random_networks.random_scenario(generator, links=1) for _ in range(60)]
    assert sum(bool(coverage.differences(network_of(each))) for each in scenarios) <= 9


@pytest.mark.parametrize(("name", "changes"), [("two-server", {}), ("two-plant", {"lead_time": 0})])
def test_it_says_where_it_does_not_apply(name, changes):
    with pytest.raises(flexenv.NotApplicableError, match=f"generalist does not apply to {name}"):
        make_generalist(flexenv.load_scenario(name, changes))


def test_it_pickles_and_leaves_torchs_random_numbers_alone():
    load_shared.cache_clear()
    before = torch.random.get_rng_state()
    agent = make_generalist("two-plant")
    assert torch.equal(torch.random.get_rng_state(), before)
    observation = np.ones(agent.observation_space.shape)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(agent)).predict(observation)[0], agent.predict(observation)[0]
    )


def test_training_moves_every_weight_and_they_are_saved_whole(tmp_path):
    torch.manual_seed(0)
    shared = SharedNetwork()
    before = tensors_of(shared)
    assert np.isfinite(list(training.train_shared(shared, updates=2, seed=0, pool_size=1))).all()
    save_shared(shared, {"updates": 2}, tmp_path)
    for name, after in tensors_of(load_shared(tmp_path)).items():
        np.testing.assert_array_equal(after, tensors_of(shared)[name])
        assert (after != before[name]).any(), name


def test_the_command_takes_it_and_passes_its_warning_on(cli):
    with warnings.catch_warnings(action="always"):
        run = cli("benchmark", "two-plant", "--set", "lead_time=14", "-p", "generalist", "--steps", "2000")
    assert "generalist" in run.out
    assert "warning: generalist: was not trained on networks like two-plant: lead time 14" in run.err
