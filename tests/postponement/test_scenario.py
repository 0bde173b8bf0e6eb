"""What is refused, with its cause, and before it takes memory."""

import tracemalloc

import pytest

import flexenv
from flexenv_baselines import default_policies, make_policy, reference, solve
from tests.postponement.cases import line, products

FULL = {"work": 2 - 2e-9, "stage1_work": 1 - 1e-9}
LARGEST = {"products": 200, "workers": 200, "rate": 150, "work_cv": 0.25, "finished_holding_cost": 1}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"work": 2.5}, r"workers: the system is unstable: its load, .* is 1\.25"),
        (
            {"work": 0.3, "stage1_work": 0.1, "rate": 10, "workers": 3, "shared_workers": True},
            "load, .* is 1;",
        ),
        (
            {"stage1_work": 1.1, "stage1_workers": 1},
            r"stage 1 is unstable: its load with a crew of 1 is 1\.1",
        ),
        ({"work": 1.9}, r"stage 2 is unstable: its load with a crew of 1 is 1\.3"),
        ({"stage1_workers": 2}, "stage 2 is unstable: its load with a crew of 0 is inf"),
        ({"stage1_work": 2}, "stage1_work: must be at most work"),
        ({"stage1_workers": 3}, "stage1_workers: must be at most workers"),
        ({"stage1_work": 1e-9, "work": 0.5}, "stage1_work: gives a mean time of 1e-09"),
        ({"products": products((0.5, 1), (0.2, 1)), "rate": 1}, r"add up to 0\.7"),
        ({"products": products((0.5, 1), (None, 1))}, "rate: is missing; other products have one"),
        ({"backlog_cost": None}, "backlog_cost: is missing"),
        ({"move_cost": 1}, "move_cost: has no effect"),
        ({"products": 10**9}, "products: must be a list, or a number from 1 to 200"),
        ({"workers": 10**9}, "workers: must be 200 or less"),
        ({"initial_stock": 10**9}, "initial_stock: must be"),
        ({"work_cv": 0.001}, "work_cv: must be"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(fields, cause):
    with pytest.raises(flexenv.ScenarioError, match=cause):
        line(**fields)


def test_the_command_names_the_load(cli):
    outcome = cli("benchmark", "shared-workers", "--set", "rate=2")
    assert outcome.status == 2
    assert "is 1.2; it must be below 1" in outcome.err


def test_sharing_can_be_stable_where_no_crews_are():
    scenario = line(1.5, 0.3, shared_workers=True)
    with pytest.raises(flexenv.NotApplicableError, match=r"the best has a load of 1\.2"):
        make_policy("base-stock", scenario)
    assert list(default_policies(scenario)) == ["shared-workers", "optimal", "random"]


@pytest.mark.parametrize(
    ("fields", "ask", "name"),
    [
        (LARGEST, solve, "optimal"),
        (LARGEST, solve, "static"),
        (LARGEST, solve, "dynamic-design"),
        ({"work": 1.998, "stage1_work": 0.999}, solve, "optimal"),
        ({"work": 0.9, "stage1_work": 0, "workers": 150, "work_cv": 0.7}, solve, "optimal"),
        (FULL, solve, "bound"),
        (FULL, make_policy, "base-stock"),
        (FULL | {"regimes": {"ratio": 100, "calm_time": 1e12, "busy_time": 1e12}}, make_policy, "base-stock"),
        (FULL | {"products": 200, "finished_holding_cost": 1}, make_policy, "make-to-stock"),
        (FULL | {"shared_workers": True}, make_policy, "shared-workers"),
        ({"products": 200, "finished_holding_cost": 1}, make_policy, "make-to-stock:level=100000"),
    ],
)
def test_a_huge_request_is_refused_before_it_takes_memory(fields, ask, name):
    scenario = line(**fields)
    solve(line(), "static")  # so that imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(flexenv.NotApplicableError, match="and the limit is"):
            ask(scenario, name) if ask is solve else ask(name, scenario)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("rate", [0, 1e-320])
def test_a_product_that_nobody_orders_gets_no_stock(rate):
    scenario = line(products=products((1, 5), (rate, 5)), finished_holding_cost=1)
    assert make_policy("make-to-stock", scenario).parameters["level"][1] == 0
    with pytest.raises(flexenv.NotApplicableError, match="'B' is ordered too rarely"):
        solve(scenario, "optimal")
    assert reference(scenario).kind == "bound"


def test_a_slow_search_for_the_best_point_says_how_to_allow_it():
    with pytest.raises(flexenv.NotApplicableError, match="raise states from 250,000"):
        solve("postponement-hard", "dynamic-design")
