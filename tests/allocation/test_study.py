"""The three-stage study against closed forms and against plain evaluation."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import flexenv
from flexenv_baselines import make_policy
from flexenv_baselines.study import run_study
from flexenv_baselines.study.stage2_policy import realise
from tests.allocation.model import two_plant
from tests.support import assert_within_errors


def test_with_ample_stock_profits_and_capacities_are_the_newsvendors():
    prices = {"link_price": 0.5, "capacity_price": 0.3}
    scenario = flexenv.load_scenario(two_plant(cv=0.2), {"products.*.margin": 1}, lead_time=0, study=prices)
    found = run_study(scenario, new_links=[0, 2], forecasts=8, steps=100)
    z = stats.norm.ppf(0.7)
    for outcome, sd in zip(found.outcomes, (40, 20 * math.sqrt(2)), strict=True):
        bought = sum(plant.capacity for plant in outcome.design.scenario.plants)
        assert bought == pytest.approx(200 + z * sd, abs=2)
        best = 0.7 * 200 - sd * stats.norm.pdf(z) - 0.5 * len(outcome.design.new_links)
        assert outcome.result["profit"].mean == pytest.approx(best, abs=0.25)


def test_profit_is_what_plain_evaluation_gives_for_the_reported_policies():
    scenario = two_plant(name="two-plant-regions", change_cost=0.05, study={"link_price": 1.5})
    (outcome,) = run_study(scenario, new_links=[2], forecasts=8).outcomes
    policies = {
        str(k): make_policy("myopic", scenario, **chosen) for k, chosen in enumerate(outcome.policies)
    }
    cost = np.mean(
        [result["cost"].mean for result in flexenv.evaluate(scenario, policies, steps=10**5).results]
    )
    assert outcome.result["profit"].mean == pytest.approx(160 - cost - 3, abs=0.3)
    assert outcome.design.scenario.plants == scenario.plants


def test_forecast_error_is_averaged_over_without_bias():
    """With constant demand and one dedicated plant, sales are E min(lognormal, capacity)."""
    changes = {"products.0.demand": {"distribution": "constant", "mean": 100}, "study.link_price": 0}
    scenario = flexenv.load_scenario("lost-sales", changes, forecast_error=0.3)
    (outcome,) = run_study(scenario, forecasts=10, steps=100).outcomes
    assert_within_errors(outcome.result["sales"], 200 * stats.norm.cdf(-math.sqrt(math.log(1.09)) / 2))


def test_costly_stock_overturns_the_ranking_by_sales(cli):
    changes = ["study.link_price=0.5", "holding_cost=0.3", "lead_time=4"]
    arguments = [word for change in changes for word in ("--set", change)]
    found = cli("study", "two-plant", *arguments, "--forecasts", 3, "--json").json
    ranks = {result["design"]: (result["rank"], result["sales_rank"]) for result in found["results"]}
    assert ranks["all links"][1] == 1 < ranks["all links"][0]
    assert ranks["dedicated"][1] == 3
    assert flexenv.load_scenario(found["out"]) == flexenv.load_scenario(found["winner"])


def test_the_shipped_example_writes_a_winner_that_trains(cli):
    command = ("study", "--forecasts", 2, "--new-links", 4, "--out", "best.toml")
    assert "4 new links" in cli(*command).out
    winner = flexenv.load_scenario("best.toml")
    assert (len(winner.links), winner.forecast_error, winner.study) == (8, 0.2, None)
    assert max(plant.capacity for plant in winner.plants) <= 140
    assert cli("train", "best.toml", "--steps", 1).status == 0
    written = Path("best.toml").read_text()
    assert (cli(*command, "--seed", 1).status, Path("best.toml").read_text()) == (2, written)


def test_a_realised_forecast_scales_laws_and_histories():
    changes = {"products.1.demand": None, "products.1.history": [10, 20], "forecast_error": 0.5}
    first, second = realise(flexenv.load_scenario("two-plant", changes), np.array([1.2, 0.5])).products
    assert (first.demand.mean, first.demand.sd, second.history) == (120, 30, (5, 10))


@pytest.mark.parametrize("name", ["shared-components", "two-plant-persistent"])
def test_other_models_can_be_studied(name):
    changes = {
        "study.link_price": 0.1,
        "products.0.demand.season": [0.8, 1.2],
        "backlog": 0.5,
        "backlog_cost": 0.1,
    }
    scenario = flexenv.load_scenario(name, changes)
    (outcome,) = run_study(scenario, new_links=[1], forecasts=2, steps=2000).outcomes
    assert 0.8 < outcome.result["profit"].mean / outcome.result["sales_profit"].mean < 1.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "study: is missing; give prices"),
        ({"study.link_price": {"Sedan@South": 1}}, "study.link_price: lacks the link 'Wagon@North'"),
        ({"study.link_price": 1, "study.capacity_price.Nord": 1}, "did you mean 'North'"),
        ({"study.link_price": -1}, "study.link_price: must be 0 or more"),
        ({"study.link_price": 1, "study.max_capacity": 5}, "no effect without capacity_price"),
        ({"study.link_price": 1, "backlog": True, "backlog_cost": 1}, "backlog: must be below 1"),
        ({"study.link_price": 1, "links.0.home": False}, "'Sedan' has no link with home"),
    ],
)
def test_what_cannot_be_studied_is_named(changes, message):
    with pytest.raises(flexenv.InputError, match=message):
        run_study(flexenv.load_scenario("two-plant", changes))
