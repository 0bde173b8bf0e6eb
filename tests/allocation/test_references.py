"""The exact optimum against published and brute-force values, and the bound against the optimum."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import flexenv
from flexenv_baselines import make_policy, reference, solve
from flexenv_baselines.core.paper_check import read_table
from tests.allocation.cases import small_random_scenario
from tests.allocation.model import two_plant
from tests.support import assert_within_errors

ZIPKIN = read_table("flexenv_baselines.allocation", "lost_sales_poisson.csv")


def zipkin(row):
    changes = {"lead_time": int(row["lead_time"]), "products.Item.margin": float(row["margin"])}
    return flexenv.load_scenario("lost-sales", changes)


def tiny(**changes):
    """Two plants and two products, small enough for the exact solver."""
    demand = {"distribution": "poisson", "mean": 1.5, "max": 3}
    small = {
        "products.*.demand": demand,
        "plants.*.capacity": 2,
        "holding_cost": 0.15,
        "links.2.unit_cost": 0.1,
    }
    return flexenv.load_scenario("two-plant", small | changes)


@pytest.mark.parametrize(
    "row",
    [row for row in ZIPKIN if int(row["lead_time"]) <= 4],
    ids=lambda row: f"{row['margin']}-{row['lead_time']}",
)
def test_the_optimum_is_zipkins(row):
    assert solve(zipkin(row), "optimal").value == pytest.approx(
        float(row["optimal_cost"]), abs=float(row["tolerance"])
    )


def test_tuned_base_stock_is_zipkins():
    row = ZIPKIN[1]
    found = flexenv.evaluate(zipkin(row), make_policy("base-stock:tuned", zipkin(row)), steps=4 * 10**6)
    assert found["policy"]["cost"].mean == pytest.approx(
        float(row["best_base_stock_cost"]), abs=float(row["tolerance"])
    )


def brute_force(capacity, margins, holding, most):
    """One plant, two products, lead time 2: value iteration over all states up to `most`, well past ours."""
    chance = np.append(stats.poisson.pmf([0, 1], 1.0), stats.poisson.sf(1, 1.0))
    size = range(most + 1)
    values = np.zeros((most + 1,) * 4)  # on hand and arriving for the first product, then the second
    for _ in range(60):
        ordered, updated = values.min(axis=(1, 3)), np.zeros_like(values)
        for a, b, c, d in itertools.product(size, repeat=4):
            for first, second in itertools.product(range(3), repeat=2):
                updated[a, b, c, d] += chance[first] * chance[second] * min(
                    margins[0] * (first - x) + margins[1] * (second - y) + holding * (a - x + c - y)
                    + ordered[min(a - x + b, most), min(c - y + d, most)]
                    + 9 * (max(a - x + b - most, 0) + max(c - y + d - most, 0))
                    for x in range(min(a, first) + 1)
                    for y in range(min(c, second, capacity - x) + 1)
                )  # fmt: skip
        gain, values = updated[0, 0, 0, 0], updated - updated[0, 0, 0, 0]
    return gain


def test_the_optimum_equals_a_brute_force_one_with_wider_limits():
    demand = {"distribution": "poisson", "mean": 1, "max": 2}
    scenario = {
        "problem": "allocation",
        "lead_time": 2,
        "holding_cost": 0.4,
        "plants": [{"name": "P", "capacity": 3}],
        "products": [
            {"name": "A", "margin": 3, "demand": demand},
            {"name": "B", "margin": 1, "demand": demand},
        ],
        "links": [{"product": name, "plant": "P"} for name in "AB"],
    }
    assert solve(scenario, "optimal").value == pytest.approx(brute_force(3, (3, 1), 0.4, 5), rel=1e-4)


SMALL = {
    "lost-sales": flexenv.load_scenario("lost-sales"),
    "geometric": flexenv.load_scenario(
        "lost-sales", {"products.0.demand.distribution": "geometric", "lead_time": 2}
    ),
    "links": tiny(),
    "central": tiny(stock="central", lead_time=3),
    "mixed": tiny(**{"links.0.lead_time": 0, "links.1.lead_time": 1}),
    "next-period": tiny(lead_time=1),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_optimal_policy_costs_the_optimum_and_the_bound_is_below_it(name):
    scenario = SMALL[name]
    optimum, bound = solve(scenario, "optimal").value, solve(scenario, "bound:paths=64")
    assert reference(scenario) == ("optimal", optimum)
    assert_within_errors(
        flexenv.evaluate(scenario, make_policy("optimal", scenario), steps=200_000)["policy"]["cost"], optimum
    )
    assert bound.details["hindsight"] < bound.value <= optimum


def test_the_bound_is_tight_at_a_lead_time_of_one():
    scenario = SMALL["next-period"]
    assert solve(scenario, "bound:paths=512").value == pytest.approx(
        solve(scenario, "optimal").value, rel=0.02
    )


def test_the_bound_with_backlog_is_below_the_newsvendor_optimum():
    scenario, demand = flexenv.load_scenario("lost-sales", backlog=True, backlog_cost=9), np.arange(80)
    optimum = min(stats.poisson.pmf(demand, 15) @ np.maximum(s - demand, 9 * (demand - s)) for s in range(40))
    assert 0.8 * optimum < solve(scenario, "bound").value <= optimum


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("fields", [{}, {"backlog": True, "backlog_cost": 0.1}])
def test_the_bound_is_the_same_in_any_unit(unit, fields):
    def bound(unit):
        scenario = two_plant([90 * unit] * 2, capacities=[100 * unit] * 2, **fields)
        return solve(scenario, "bound:paths=32").value / unit

    assert bound(unit) == pytest.approx(bound(1), rel=1e-6)


def test_the_bound_is_the_same_if_the_interior_point_method_gives_up(monkeypatch):
    usual = solve("two-plant", "bound:paths=32").value
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: SimpleNamespace(success=False))
    assert solve("two-plant", "bound:paths=32").value == pytest.approx(usual, rel=1e-9)


def test_a_large_scenario_is_refused_with_its_state_count(cli):
    found = cli("solve", "lost-sales", "--set", "lead_time=12")
    assert found.status == 2
    assert "states, over the limit of 10,000,000" in found.err


def test_lookahead_comes_close_to_the_optimum():
    scenario = flexenv.load_scenario("lost-sales", lead_time=2)
    policies = {name: make_policy(name, scenario) for name in ("optimal", "lookahead:paths=32")}
    found = flexenv.evaluate(scenario, policies, steps=400)
    assert found.difference("lookahead:paths=32", "optimal").high < 0.15 * found["optimal"]["cost"].mean


def test_the_optimum_keeps_to_max_level():
    scenario = flexenv.load_scenario("lost-sales", max_level=10)
    optimum = solve(scenario, "optimal").value
    policies = {name: make_policy(name, scenario) for name in ("optimal", "capped-base-stock:level=10:cap=4")}
    found = flexenv.evaluate(scenario, policies, steps=200_000)
    assert 7.5 < optimum <= 7.76
    assert_within_errors(found["optimal"]["cost"], optimum)
    assert found.difference(*policies).low <= 0
    with pytest.raises(flexenv.NotApplicableError, match="max_level that binds"):
        solve(flexenv.load_scenario("lost-sales", max_level=10.5), "optimal")


def test_stock_at_a_closed_plant_is_held_for_ever():
    def optimum(**closed_link):
        links = [{"product": "Item", "plant": "Open", "home": True}, {"product": "Item", "plant": "Closed"}]
        links[1] |= closed_link
        plants = [{"name": "Open", "capacity": 8}, {"name": "Closed", "capacity": 0}]
        return solve(
            flexenv.load_scenario("lost-sales", lead_time=1, plants=plants, links=links), "optimal"
        ).value

    assert optimum(initial_stock=10) == pytest.approx(optimum() + 10)


@pytest.mark.filterwarnings("ignore")  # random settings are often without effect
@pytest.mark.parametrize("seed", range(40))
def test_solve_and_its_policy_agree_on_random_scenarios(seed):
    scenario = small_random_scenario(seed, limits=True)
    found = flexenv.evaluate(scenario, make_policy("optimal", scenario), steps=30_000)["policy"]["cost"]
    error = (found.high - found.mean) / 1.96
    assert found.mean == pytest.approx(solve(scenario, "optimal").value, abs=4 * error + 1e-4)
