"""The dual bound against exact optima and closed forms, and the two facts that its proof rests on."""

import numpy as np
import pytest
import torch
from scipy import stats

import flexenv
from flexenv.allocation.network import network_of
from flexenv.core.problem import PROBLEMS
from flexenv_baselines import reference, solve
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.dual_bound.multipliers import MultiplierChain
from flexenv_baselines.allocation.dual_bound.relaxation import DemandModel
from tests.allocation.cases import small_random_scenario

MOODS = {
    "correlation": 0.6,
    "products.0.demand.autocorrelation": 0.8,
    "products.1.demand.season": [0.5, 1.5],
    "forecast_error": 0.1,
}


@pytest.mark.filterwarnings("ignore")  # random settings are often without effect
@pytest.mark.parametrize("seed", range(100, 108))
def test_it_is_below_the_optimum_of_a_random_scenario_and_not_far(seed):
    scenario = small_random_scenario(seed)
    optimum = solve(scenario, "optimal").value
    bound = solve(scenario, "dual-bound:updates=60", seed=seed)
    hindsight = bound.details["hindsight"]
    assert bound.value <= optimum
    assert bound.details["estimate"] - hindsight >= 0.3 * (optimum - hindsight) - 1e-4


def test_at_a_lead_time_of_one_it_nears_the_newsvendors_cost_under_persistent_demand():
    demand = {"distribution": "normal", "mean": 100, "sd": 10, "autocorrelation": 0.8}
    scenario = flexenv.load_scenario(
        "lost-sales", {"products.0.demand": demand, "plants.0.capacity": 999, "lead_time": 1}
    )
    optimum = 5 * 10 * np.sqrt(1 - 0.8**2) * stats.norm.pdf(stats.norm.ppf(0.8))
    assert 0.93 * optimum < solve(scenario, "dual-bound:updates=150").value < optimum


def test_each_multiplier_has_the_holding_cost_as_its_mean_whatever_the_network():
    net = network_of(flexenv.load_scenario("shared-components"))
    torch.manual_seed(0)
    chain = MultiplierChain(net, np.random.default_rng(0))
    with torch.no_grad():
        chain.actor.own_weight.normal_(0, 0.2)
        lanes = chain.start(2000)
        for _ in range(3):
            lanes = chain.step(lanes, draws=4).lanes
        expectations = lanes.expectations.numpy()
        assert expectations.min() >= 0
        assert expectations.std(axis=1).max() > 0.5
        assert (abs(expectations.mean(axis=1) - 1) <= 4 * stats.sem(expectations, axis=1) + 1e-12).all()
        for periods_left in (2, 1):
            lanes = chain.step(lanes, 4, periods_left).lanes
        lanes = chain.start(8)
        for periods_left in (3, 2, 1):
            lanes = chain.step(lanes, 4, periods_left).lanes
        assert (lanes.expectations == 1).all()  # so the next block may start afresh


def test_a_picked_candidate_is_distributed_as_the_environments_demand():
    scenario = flexenv.load_scenario("two-plant", MOODS)
    generator = np.random.default_rng(0)
    model = DemandModel(network_of(scenario), generator)
    lanes = 20_000
    state = model.long_run_states(lanes)
    ours = []
    for _ in range(2):
        candidates = model.candidates(state, 4)
        picked = generator.integers(4, size=lanes)
        ours.append(candidates.demand[np.arange(lanes), picked])
        state = model.following(state, candidates, picked)
    states = watch_demand(scenario, lanes, 0)
    theirs = [next(states).demand for _ in range(30)][-2:]
    np.testing.assert_allclose(np.hstack(ours).mean(axis=0), np.hstack(theirs).mean(axis=0), rtol=0.02)
    np.testing.assert_allclose(np.hstack(ours).std(axis=0), np.hstack(theirs).std(axis=0), rtol=0.03)
    np.testing.assert_allclose(np.corrcoef(np.hstack(ours).T), np.corrcoef(np.hstack(theirs).T), atol=0.03)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"backlog": 0.5, "backlog_cost": 1}, "backlog"),
        ({"products.0.demand": None, "products.0.history": [1, 2]}, "history"),
        ({"holding_cost": 0}, "holding cost"),
    ],
)
def test_it_refuses_what_its_proof_does_not_cover(changes, reason):
    with pytest.raises(flexenv.NotApplicableError, match=reason):
        solve(flexenv.load_scenario("lost-sales", changes), "dual-bound")


@pytest.mark.parametrize("name", sorted(set(PROBLEMS["allocation"].scenario_files()) - {"lost-sales"}))
def test_a_shipped_scenario_has_its_bound_stored(name):
    found = solve(name, "dual-bound")
    assert found.details["stored"]
    assert reference(flexenv.load_scenario(name, name="renamed")) == ("bound", found.value)


def test_a_changed_scenario_does_not_get_the_stored_bound(cli):
    cheaper = flexenv.load_scenario("two-plant", holding_cost=0.049)
    assert reference(cheaper).value < 13 < reference("two-plant").value
    assert (
        cli("solve", "two-plant", "--method", "dual-bound", "--json").json["cost"]
        == reference("two-plant").value
    )


def test_learning_is_stable_with_a_long_lead_time_and_cheap_stock():
    found = solve("transfer-long-lead", "dual-bound:updates=150", seed=1)
    best_known = {task.name: task.best_known for task in flexenv.tasks("transfer")}["transfer-long-lead"]
    assert found.details["hindsight"] < found.value < best_known
    assert "'bound' may give more" in found.text


def test_prices_that_do_harm_are_called_a_failure(monkeypatch):
    monkeypatch.setattr("flexenv_baselines.allocation.dual_bound.estimate._ACTOR_RATE", 3.0)
    assert "Learning failed" in solve("two-plant", "dual-bound:updates=20").text
