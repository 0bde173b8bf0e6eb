"""`flexenv.evaluate`: honest intervals, common random numbers, and every kind of policy."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest

import flexenv
from flexenv_baselines import make_policy

AMPLE = flexenv.load_scenario("two-plant", {"lead_time": 0, "products.*.demand.sd": 15})


def test_intervals_cover_the_closed_forms_95_times_in_100():
    lost = 15 / math.sqrt(2 * math.pi)
    truth = {
        "cost": 1.6 * lost,
        "fill_rate": 1 - lost / 100,
        "supplier_sd[Sedan]": 15 * math.sqrt(0.5 - 0.5 / math.pi),
    }
    policy = make_policy("dedicated", AMPLE)
    results = [flexenv.evaluate(AMPLE, policy, steps=1500, seed=seed)["policy"] for seed in range(300)]
    for metric, value in truth.items():
        covered = np.mean([result[metric].low <= value <= result[metric].high for result in results])
        assert 0.91 <= covered <= 0.985, metric


def test_the_warm_up_removes_the_initial_stock():
    costs = []
    for stock in (0, 3000):
        scenario = flexenv.load_scenario("two-plant", {"links.0.initial_stock": stock})
        costs.append(
            flexenv.evaluate(scenario, make_policy("symp", scenario), steps=100_000)["policy"]["cost"]
        )
    assert costs[0].mean == pytest.approx(costs[1].mean, abs=1e-3)


def test_differences_are_paired_and_order_does_not_matter():
    policies = {name: make_policy(name, "two-plant") for name in ("symp", "symp:z=1.7", "random")}
    found = flexenv.evaluate("two-plant", policies, steps=20_000)
    backwards = flexenv.evaluate("two-plant", dict(reversed(policies.items())), steps=20_000)
    assert all(found[name].metrics == backwards[name].metrics for name in policies)
    paired, alone = found.difference("symp", "symp:z=1.7"), found["symp"]["cost"]
    assert paired.high - paired.low < (alone.high - alone.low) / 20
    assert flexenv.evaluate("two-plant", policies, steps=20_000, seed=1)["symp"]["cost"] != alone


def test_evaluation_never_replays_an_environments_seed():
    seen = []

    def watch(observation):
        seen.append(observation)
        return np.zeros((*observation.shape[:-1], 8))

    flexenv.evaluate("two-plant", watch, steps=2, seed=0)
    trained_on = gym.make_vec("flexenv/Allocation-v0", 8).reset(seed=0)[0]
    assert not np.isin(seen[0][:, 0], trained_on[:, 0]).any()


def test_every_kind_of_policy_gives_the_same_result():
    view = flexenv.make_view("lost-sales")

    def batched(observation):
        return view.action(np.inf, 17 + (view.read(observation).demand > 5))

    def single(observation):
        return view.action(np.inf, 18 if view.read(observation).demand.item() > 5 else 17)

    def mixes_lanes(observation):
        demand = view.read(observation).demand
        return view.action(np.inf, 17 + (demand.max() > 5) + 0 * demand)

    class Model:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return single(observation), state

    policies = {"batched": batched, "single": single, "mixes": mixes_lanes, "model": Model()}
    found = flexenv.evaluate("lost-sales", policies, steps=500)
    assert len({result["cost"] for result in found.results}) == 1


def test_a_policy_that_uses_global_randomness_is_seeded_and_leaves_it_alone():
    def noisy(observation):
        return np.random.uniform(-1, 1, (*observation.shape[:-1], 2))

    before = np.random.get_state()[1].copy()
    first, second = flexenv.evaluate("lost-sales", {"a": noisy, "b": noisy}, steps=200).results
    assert first.metrics == second.metrics
    assert (np.random.get_state()[1] == before).all()


def test_a_diverging_policy_is_flagged_and_not_priced():
    scenario = flexenv.load_scenario("lost-sales", backlog=True, backlog_cost=4)
    policies = {name: make_policy(name, scenario) for name in ("base-stock", "constant-order:rate=4.5")}
    found = flexenv.evaluate(scenario, policies, steps=20_000)
    assert [result.diverged for result in found.results] == [None, "backlog"]
    assert "its backlog keeps growing" in str(found)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["results"][1]["metrics"] == {}
    with pytest.raises(KeyError, match="no long-run cost"):
        found["constant-order:rate=4.5"]["cost"]


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("symp", {}, "mine: must have a predict method"),
        (lambda observation: [0.0], {}, r"mine: action: must have shape \(8,\)"),
        (lambda observation: np.full(8, np.nan), {}, "mine: action: contains NaN"),
        (make_policy("symp", "lost-sales"), {}, "mine: was made for observations of shape"),
        (make_policy("symp", "two-plant"), {"steps": 0}, "steps: must be"),
        (make_policy("symp", "two-plant"), {"seed": -1}, "seed: must be"),
    ],
)
def test_bad_input_is_named(policy, options, message):
    with pytest.raises(flexenv.InputError, match=message):
        flexenv.evaluate("two-plant", {"mine": policy}, **options)
