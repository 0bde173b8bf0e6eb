"""The exact chain and the optimum, against closed forms and an independent value iteration."""

from collections import Counter

import numpy as np
import pytest

import flexenv
from flexenv_baselines import reference, solve
from flexenv_baselines.postponement.exact.solve import evaluate_rule
from flexenv_baselines.postponement.formulas import TwoStage
from flexenv_baselines.postponement.policies.staffing import FixedCrews
from flexenv_baselines.postponement.reproduce import reproduce
from tests.postponement.cases import REGIMES, line, products
from tests.postponement.model import least_cost

DEAR_TO_HOLD = {"name": "A", "rate": 1, "finished_holding_cost": 4}


def test_the_papers_tables_and_the_dynamic_control_table_reproduce():
    checks = reproduce()
    assert [check for check in checks if check.verdict == "differs"] == []
    assert [
        c for c in checks if c.verdict == "ok" and abs(c.ours - (c.printed or c.ours)) > c.tolerance
    ] == []
    assert Counter(check.table for check in checks) == {
        "Table 1": 270, "Table 2": 183, "Table 3": 189, "Table 4": 117, "Table 5": 45, "Dynamic control": 24,
    }  # fmt: skip


def test_the_chain_has_the_formulas_inventory_and_less_than_their_delay():
    metrics = evaluate_rule(line(3, 1.8, workers=5), FixedCrews(4, 3, 5), 4).metrics
    assert [metrics["inventory"], metrics["delay"]] == pytest.approx([1.987153, 2.133451], rel=1e-5)


@pytest.mark.parametrize(
    ("stage1_work", "crew", "level"), [(1.4, 2, 0), (1.4, 2, 60), (0, 0, 0), (2.5, 4, 3)]
)
def test_the_formulas_are_exact_with_no_buffer_a_huge_one_or_a_single_stage(stage1_work, crew, level):
    result = evaluate_rule(line(2.5, stage1_work, workers=4), FixedCrews(level, crew, 4), level)
    assert result.metrics["delay"] == pytest.approx(
        TwoStage(1, 2.5, stage1_work, (crew, 4 - crew)).delay(level), rel=1e-4
    )


@pytest.mark.parametrize("cv", [0.6, 2])
def test_one_worker_with_variable_work_meets_pollaczek_khinchine(cv):
    waiting = 0.7**2 * (1 + cv**2) / (2 * 0.3)
    scenario = line(0.7, 0, workers=1, work_cv=cv)
    assert solve(scenario, "optimal").value == pytest.approx(5 * (0.7 + waiting), rel=1e-5)


def test_the_optimum_of_one_stage_is_the_best_base_stock():
    levels = np.arange(40)
    short = 0.8 ** (levels + 1) / 0.2
    costs = levels - 4 + short + 5 * short
    found = solve(line(0.8, 0.8, workers=1), "optimal")
    assert (found.value, found.plan["most_stock"]) == (pytest.approx(costs.min(), rel=1e-5), costs.argmin())


def test_the_optimum_of_two_products_to_order_is_priority_to_the_dearer():
    dear, both = 0.2 / 0.8, 0.5 / 0.5
    scenario = line(0.5, 0, workers=1, products=products((0.6, 2), (0.4, 7)))
    assert solve(scenario, "optimal").value == pytest.approx(7 * dear + 2 * (both - dear), rel=1e-5)


@pytest.mark.parametrize(
    "fields",
    [
        {"rate": 1.3, "stage1_work": 0.8, "stage1_workers": 2, "backlog_cost": 11},
        {"rate": 1.4, "stage1_work": 0.5, "shared_workers": True, "holding_cost": 0.4},
        {"stage1_work": 0.7, "shared_workers": True, "move_cost": 1.5, "regimes": REGIMES},
    ],
    ids=["fixed crews", "shared", "moves and regimes"],
)
def test_the_optimum_off_the_table_meets_value_iteration(fields):
    scenario = line(workers=3, **fields)
    assert solve(scenario, "optimal").value == pytest.approx(least_cost(scenario), rel=1e-3)


def test_static_is_the_best_of_every_buffer_and_crew():
    fields = {"work": 2.4, "stage1_work": 0.9, "workers": 5, "backlog_cost": 14}
    costs = {
        (level, crew): evaluate_rule(
            line(stage1_workers=crew, **fields), FixedCrews(level, crew, 5), level
        ).cost
        for crew in (2, 3)  # a crew of 1 has a load of 0.9, and one of 4 leaves stage 2 unstable
        for level in range(8)
    }
    found = solve(line(**fields), "static")
    assert (found.plan["buffer"], found.plan["stage1_workers"]) == min(costs, key=costs.get)
    assert found.value == pytest.approx(min(costs.values()))


def test_the_bound_is_below_the_optimum_and_stands_in_for_one_that_is_slow():
    easy = {"work": 0.8, "stage1_work": 0.4, "shared_workers": True}
    for scenario in (line(move_cost=1, **easy), line(products=2, finished_holding_cost=2, **easy)):
        assert 0.3 < solve(scenario, "bound").value / solve(scenario, "optimal").value < 0.99
    assert reference("product-variety").kind == "bound"


def test_the_best_point_under_dynamic_control_beats_others_by_value_iteration():
    fields = {"work": 1.0, "shared_workers": True, "backlog_cost": 2}
    found = solve(line(stage1_work=0.5, **fields), "dynamic-design", redesign_scale=0.01, growth=5, points=3)

    def cost(point):
        moved = line(stage1_work=point, holding_cost=2 * point, **fields)
        return least_cost(moved, -18, 10, 14) + 0.01 * np.expm1(5 * point)

    best = found.plan["stage1_work"]
    assert found.value == pytest.approx(cost(best), rel=1e-3)
    assert found.value < min(map(cost, (0.2, best - 0.05, best + 0.05, 0.9)))
    assert found.value < found.details["static"]["cost"]


@pytest.mark.parametrize("stocked", [{"finished_holding_cost": 4}, {"products": [DEAR_TO_HOLD]}])
def test_full_postponement_is_a_candidate_where_products_may_be_stocked(stocked):
    found = solve(line(0.4, 0.2, **stocked), "dynamic-design", holding="constant", points=3)
    assert found.plan["stage1_work"] == 0.4
    assert found.value == pytest.approx(solve(line(0.4, 0.4), "optimal").value)


@pytest.mark.parametrize("field", ["holding_cost", "backlog_cost"])
def test_a_scenario_without_an_optimum_is_refused(field):
    with pytest.raises(flexenv.NotApplicableError, match=f"{field} of 0"):
        solve(line(**{field: 0}), "optimal")
