"""Long-run figures forget the opening state and cover closed forms, or say that they may not."""

import json
import math

import numpy as np
import pytest

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.lanes import Run
from flexenv.evaluation.rollout import roll_out
from flexenv_baselines import make_policy, reference
from flexenv_baselines.make_to_stock.cases import make_case
from tests.support import assert_within_errors

pytestmark = pytest.mark.filterwarnings("ignore::flexenv.EvaluationWarning")


def shared_plant(load, sd=20, **fields):
    """Two products share a plant, beside a plant that never has a backlog."""
    demands = {"A": (50 * load, sd), "B": (50 * load, sd), "C": (50, 5)}
    return flexenv.load_scenario(
        {
            "problem": "allocation",
            "lead_time": 0,
            "backlog": True,
            "backlog_cost": 1,
            "plants": [{"name": name, "capacity": 100} for name in "FG"],
            "products": [
                {"name": name, "demand": {"distribution": "normal", "mean": mean, "sd": own, "min": 0}}
                for name, (mean, own) in demands.items()
            ],
            "links": [{"product": p, "plant": f, "home": True} for p, f in ("AF", "BF", "CG")],
        },
        **fields,
    )


class AllOut:
    batched = True

    def __call__(self, observations):
        return np.ones((len(observations), 6), np.float32)


def mean_backlog(slack, sd):
    """Spitzer's identity for the maximum of a Gaussian random walk."""
    from scipy.stats import norm

    n = np.arange(1, 200_000)
    z = slack * np.sqrt(n) / sd
    return float((sd / np.sqrt(n) * (norm.pdf(z) - z * norm.sf(z))).sum())


@pytest.mark.parametrize("load", [0.9, 0.99])
def test_the_shortest_run_without_a_warning_covers_a_shared_plants_backlog(load):
    scenario = shared_plant(load, sd=7)
    needed = flexenv.evaluate(scenario, AllOut(), steps=100).steps_needed
    found = flexenv.evaluate(scenario, AllOut(), steps=needed)
    assert not found.warnings
    run, groups = found.run, 100  # each group of lanes is one such evaluation
    lanes = roll_out(scenario, AllOut(), Run(groups * run.lanes, run.warmup, run.length, None), 0)[0]["cost"]
    truth = mean_backlog(100 * (1 - load), 7 * math.sqrt(2))
    intervals = [flexenv.Estimate.of(group) for group in lanes.reshape(groups, -1)]
    assert sum(interval.low <= truth <= interval.high for interval in intervals) >= 89
    assert_within_errors(flexenv.Estimate.of(lanes), truth)


def test_correlation_and_persistence_lengthen_the_warm_up():
    def relaxation(**fields):
        return PROBLEMS["allocation"].schedule(shared_plant(0.98, sd=7, **fields)).relaxation

    assert relaxation() == pytest.approx(2 * 98 / 2**2, rel=0.01)
    assert relaxation(correlation=0.5) == pytest.approx(1.5 * relaxation())
    assert relaxation(autocorrelation=0.9) == pytest.approx(19 * relaxation())


@pytest.mark.parametrize("load", [1.0, 1.001])
def test_an_overloaded_plant_has_no_long_run_cost_however_slowly_it_shows(load):
    assert flexenv.evaluate(shared_plant(load, 7), AllOut(), steps=100)["policy"].diverged == "backlog"


def test_a_warm_up_that_is_cut_short_is_no_divergence_and_says_what_would_do(monkeypatch):
    monkeypatch.setattr("flexenv.allocation.metrics._MAX_WARMUP", 200)
    scenario = shared_plant(0.995, sd=7)
    with pytest.warns(flexenv.EvaluationWarning, match="to forget the opening state"):
        found = flexenv.evaluate(scenario, AllOut(), steps=20_000)
    printed = json.loads(json.dumps(found.to_dict()))
    assert printed["results"][0]["diverged"] is None
    assert f"about {printed['steps_needed']:,} steps would do" in printed["warnings"][0] in str(found)
    enough = flexenv.evaluate(scenario, AllOut(), steps=found.steps_needed)
    assert not enough.warnings
    assert_within_errors(enough["policy"]["cost"], mean_backlog(0.5, 7 * math.sqrt(2)))


def test_forecast_error_that_overloads_some_episodes_is_named():
    (warning,) = flexenv.evaluate(shared_plant(0.8, 7, forecast_error=0.15), AllOut(), steps=8000).warnings
    assert "overloads a plant for ever in about 1 of 6" in warning


@pytest.mark.parametrize(("scenario", "policy"), [("two-server", "index"), ("shared-workers", "base-stock")])
def test_a_short_run_of_a_queue_says_so(scenario, policy):
    found = flexenv.evaluate(scenario, make_policy(policy, scenario), steps=1000)
    assert 10_000 < found["policy"].steps_needed < 1_000_000


@pytest.mark.parametrize("stock", [400, 5000])
def test_opening_stock_that_only_overflow_uses_is_forgotten(stock):
    usual, stocked = (
        flexenv.load_scenario("two-plant"),
        flexenv.load_scenario("two-plant", initial_stock=stock),
    )
    expected = flexenv.evaluate(usual, make_policy("symp", usual), steps=50_000)["policy"]["cost"]
    policies = {name: make_policy(name, stocked) for name in ("symp", "symd")}
    found = flexenv.evaluate(stocked, policies, steps=50_000)
    assert_within_errors(found["symp"]["cost"], expected.mean)
    assert not found.warnings


def test_a_longer_warm_up_keeps_the_demand_that_the_others_meet():
    scenario = flexenv.load_scenario("two-plant", initial_stock=3000)
    found = flexenv.evaluate(
        scenario, {name: make_policy(name, scenario) for name in ("symp", "symd")}, steps=5000
    )
    assert found["symp"].warmup > found["symd"].warmup
    met = [result.values("sales") + result.values("lost_sales") for result in found.results]
    np.testing.assert_allclose(*met)


def test_stock_that_outlasts_every_warm_up_draws_a_warning(monkeypatch):
    monkeypatch.setattr("flexenv.evaluation.run_length._CHEAP_STEPS", 0)
    scenario = flexenv.load_scenario("two-plant", {"plants.*.capacity": 140}, initial_stock=5000)
    found = flexenv.evaluate(scenario, make_policy("symp", scenario), steps=10_000)
    assert "inventory was still changing" in found.warnings[0]
    assert found.steps_needed > 10_000


def test_building_up_to_a_high_level_is_no_divergence():
    scenario = make_case(0.5, 1, 1, 9)
    view = flexenv.make_view(scenario)

    def to_level(observation):
        return view.action(np.where(view.read(observation).net_stock < 500, 0, flexenv.make_to_stock.IDLE))

    to_level.batched = True
    assert_within_errors(flexenv.evaluate(scenario, to_level, steps=20_000)["policy"]["inventory"], 500 - 1)


def test_a_mean_that_hangs_on_rare_events_draws_a_warning():
    scenario = flexenv.load_scenario("lost-sales", {"products.Item.margin": 1e5})
    found = flexenv.evaluate(scenario, make_policy("base-stock:level=28", scenario), steps=10_000)
    assert "a few lanes dominate its cost" in found.warnings[0]


def test_intervals_end_where_a_metric_does():
    scenario = flexenv.load_scenario("two-plant", {"plants.*.capacity": 135})
    result = flexenv.evaluate(scenario, make_policy("dedicated:z=4", scenario), steps=40)["policy"]
    assert flexenv.Estimate.of(result.values("fill_rate")).high > 1 == result["fill_rate"].high
    assert result["lost_sales"].low == 0


def test_the_gap_is_paired_with_the_optimal_policy_whether_it_is_listed_or_not(cli):
    policies = {name: make_policy(name, "two-server") for name in ("index", "optimal")}
    found = flexenv.evaluate("two-server", policies, steps=100_000).against(reference("two-server"))
    gap = found.gap_interval("index")
    assert gap.low < 0.008 < gap.high < 0.06
    assert found.gap("optimal") == 0
    printed = cli("benchmark", "two-server", "-p", "index", "--steps", 100_000, "--json").json
    assert printed["results"][0]["gap_interval"] == pytest.approx(gap._asdict())


def test_a_comparison_with_untuned_rules_says_so(cli, tmp_path):
    arguments = [
        "benchmark",
        "lost-sales",
        "-p",
        "base-stock",
        "-p",
        "random",
        "--steps",
        200,
        "--no-reference",
    ]
    assert "untuned" in cli(*arguments, "--report", "page.html").out
    assert "-p tuned" in (tmp_path / "page.html").read_text("utf-8")
    assert not cli(*arguments[:4], "--steps", 200, "--no-reference", "--json").json["notes"]
