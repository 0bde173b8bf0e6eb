"""`tuned`, the evolution strategy, and a user's own rule as a tunable policy."""

import numpy as np
import pytest

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv_baselines import Tunable, make_policy, tuned_policies
from flexenv_baselines.core.evolution_strategy import evolve
from flexenv_baselines.core.lane_search import descend
from flexenv_baselines.core.search_space import SearchSpace

RULES = """
import numpy as np
import flexenv


class UpTo:
    def __init__(self, scenario, Level=9, unused="text"):
        self.view = flexenv.make_view(scenario)
        self.level = Level

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.view.action(np.full((*np.shape(observation)[:-1], 1), np.inf), self.level), None


def plain(observation):
    return np.ones(2)
"""
BEST_LEVEL = 16  # of base stock on `lost-sales`, at a cost of 4.64 (Zipkin 2008)


def test_the_evolution_strategy_follows_a_noisy_narrow_valley():
    target = np.linspace(1, 3, 20)

    def loss(point, sample):
        error = point - target
        return 5 * error.mean() ** 2 + np.mean(error**2) + 10 * np.random.default_rng(sample).normal()

    space = SearchSpace({"x": Tunable(np.zeros(20), 1.0, low=-np.inf)})
    assert np.abs(evolve(loss, space, 1200, np.random.default_rng(0)) - target).max() < 0.25


def test_the_descent_finds_a_noisy_minimum_keeps_to_limits_and_leaves_idle_entries_alone():
    generator = np.random.default_rng(0)
    weights = np.array([100, 1, 0.01, 1, 0, 1])

    def differences(above, below):
        targets = 2 + 0.3 * generator.standard_normal(above.shape)
        return ((above - targets) ** 2 - (below - targets) ** 2) @ weights

    space = SearchSpace({"x": Tunable(np.full(6, 0.5), [1, 1, 1, 1, 1, 0], high=[9, 9, 9, 1, 9, 9])})
    np.testing.assert_allclose(descend(differences, space, 80), [2, 2, 2, 1, 0.5, 0.5], atol=0.05)


@pytest.mark.parametrize("name", ["capped-base-stock", "bid-price"])
def test_a_lane_with_its_own_parameters_acts_as_the_policy_that_has_them(name):
    scenario = flexenv.load_scenario("two-plant-persistent")
    policy = make_policy(name, scenario)
    space = SearchSpace(policy.tunables())
    generator = np.random.default_rng(0)
    points = space.nearest_allowed(space.start + space.step * generator.normal(size=(5, len(space.step))))
    observations = generator.uniform(0.2, 1.1, (5, policy.view.layout.size)).astype(np.float32)
    policy.vary_by_lane(space.columns(points))
    actions = policy.predict(observations)[0]
    for point, observation, action in zip(points, observations, actions, strict=True):
        alone = make_policy(name, scenario, **space.parameters(point))
        np.testing.assert_allclose(action, alone.predict(observation)[0], atol=1e-6)


def test_tuning_in_lanes_matches_the_stored_compass_search():
    label = "profitd:tuned"
    policies = {"lanes": make_policy(label, "chain-6"), "compass": tuned_policies("chain-6")[label]}
    found = flexenv.evaluate("chain-6", policies, steps=50_000)
    assert found["lanes"]["cost"].mean == pytest.approx(found["compass"]["cost"].mean, rel=1e-3)


@pytest.mark.parametrize("name", [name for problem in PROBLEMS.values() for name in problem.scenario_files()])
def test_every_shipped_scenario_has_its_tuned_rules_stored(name, monkeypatch):
    monkeypatch.delattr("flexenv_baselines.core.api.tune_strongest")
    assert 1 <= len(tuned_policies(name)) <= 3


def test_tuned_is_a_group_in_a_benchmark_and_the_best_one_elsewhere(cli):
    found = cli(
        "benchmark", "lost-sales", "--set", "holding_cost=1.5", "-p", "tuned", "--steps", 20_000, "--json"
    )
    assert [each["policy"] for each in found.json["results"]] == [
        "capped-base-stock:tuned",
        "base-stock:tuned",
    ]
    best = make_policy("tuned", "lost-sales")
    assert best.parameters["policy"] == "capped-base-stock"
    assert make_policy("tuned", "lost-sales", **best.parameters).parameters == best.parameters


def test_a_users_function_is_tuned_and_may_fail_on_values_that_it_never_expected():
    def up_to(scenario, level=9):
        if level > 18:
            raise ValueError("too high")
        view = flexenv.make_view(scenario)
        return lambda observation: view.action(np.full((*observation.shape[:-1], 1), np.inf), level)

    assert make_policy(up_to, "lost-sales").parameters == {"level": BEST_LEVEL}
    assert make_policy(up_to, "lost-sales", level=3).parameters == {"level": 3}


def test_a_users_class_takes_parameters_and_tuning_from_the_command(cli, tmp_path, monkeypatch):
    (tmp_path / "tunable_rules.py").write_text(RULES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    texts = ["tunable_rules:UpTo:Level=12", "tunable_rules:UpTo:tuned", f"base-stock:level={BEST_LEVEL}"]
    options = [word for text in texts for word in ("-p", text)]
    given, tuned, ours = cli("benchmark", "lost-sales", *options, "--steps", 5000, "--json").json["results"]
    assert given["parameters"] == {"Level": 12}
    assert tuned["parameters"] == {"Level": BEST_LEVEL}
    assert tuned["metrics"]["cost"] == ours["metrics"]["cost"]
    for text, reason in {
        "UpTo:levle=2": "unknown parameter 'levle'",
        "UpTo:Level=high": "Level: must be a number",
        "plain:tuned": "only a class",
    }.items():
        refused = cli("benchmark", "lost-sales", "-p", f"tunable_rules:{text}")
        assert (refused.status, reason in refused.err) == (2, True)
