"""Policies run through `step` meet their exact costs, and the intervals cover them."""

import numpy as np
import pytest

import flexenv
from flexenv.evaluation.results import Estimate
from flexenv_baselines import make_policy, solve
from flexenv_baselines.postponement.exact.solve import evaluate_rule
from flexenv_baselines.postponement.policies.fcfs import OrderQueue
from flexenv_baselines.postponement.reproduce import dynamic_cases
from tests.postponement.cases import REGIMES, line, products
from tests.support import assert_within_errors

SHARED = {"workers": 3, "shared_workers": True}
TWO = products((0.6, 2), (0.4, 8))


def run(scenario, policy, steps=1_000_000):
    policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
    return flexenv.evaluate(scenario, policy, steps=steps)["policy"]


@pytest.mark.parametrize("case", dynamic_cases(), ids=lambda case: case.name)
def test_the_dynamic_control_table(case):
    assert_within_errors(run(case.scenario, case.policy)["cost"], case.cost)


@pytest.mark.parametrize(
    "fields",
    [
        {"rate": 1.7, "stage1_work": 0.5, "holding_cost": 0.4, **SHARED},
        {"move_cost": 1.5, "regimes": REGIMES, **SHARED},
        {"work": 0.9, "work_cv": 1.4, "move_cost": 0.5, "shared_workers": True},
        {"work": 1.0, "work_cv": 0.6},
        {"work": 0.7, "stage1_work": 0.3, "products": TWO, "finished_holding_cost": 1.5},
        {"stage1_work": 1.2, "products": TWO},
        {"products": 3, **SHARED},
    ],
    ids=["shared", "regimes", "variable", "steady", "finished stock", "one stage", "pooled"],
)
def test_the_optimum_off_the_table(fields):
    scenario = line(**fields)
    exact, result = solve(scenario, "optimal"), run(scenario, "optimal")
    assert_within_errors(result["cost"], exact.value)
    for metric in ("inventory", "backlog", "delay"):
        assert_within_errors(result[metric], exact.details[metric])


@pytest.mark.parametrize("name", ["base-stock", "shared-workers", "thresholds"])
def test_each_rule_off_the_table(name):
    scenario = line(1.5, 0.9, products=TWO, move_cost=2, regimes=REGIMES, **SHARED)
    policy = make_policy(name, scenario, level=3)
    assert_within_errors(run(scenario, policy)["cost"], evaluate_rule(scenario, policy.rule, 3).cost)


def test_make_to_order_is_two_queues_in_a_row():
    result = run(line(0.55, 0.3, rate=2, products=3), "make-to-order")
    assert_within_errors(result["delay"], 0.3 / (1 - 0.6) + 0.25 / (1 - 0.5))
    assert result["inventory"].mean == 0


def test_make_to_stock_is_the_papers_system_1():
    scenario, ratio, jobs = line(products=3, finished_holding_cost=2), 0.6 / (3 - 2 * 0.6), np.arange(200)
    law = (jobs + 1) * (1 - ratio) ** 2 * ratio**jobs
    policy = make_policy("make-to-stock", scenario)
    costs = [law @ (2 * (level - jobs).clip(0) + 5 * (jobs - level).clip(0)) for level in range(9)]
    [level] = set(policy.parameters["level"])
    assert level == np.argmin(costs) > 0
    result = run(scenario, policy)
    assert_within_errors(result["finished"], 3 * law @ (level - jobs).clip(0))
    assert_within_errors(result["delay"], 3 * law @ (jobs - level).clip(0))


def test_stage_2_serves_the_oldest_orders_of_a_queue_that_outgrows_its_array():
    queue, waiting, generator = OrderQueue(1, 3), [], np.random.default_rng(0)
    for _ in range(400):
        if waiting and generator.random() < 0.35:
            waiting.remove(waiting[0])
        else:
            waiting.append(generator.integers(3))
        assigned = queue.assign(np.bincount(waiting, minlength=3)[None], np.array([2]), None)
        assert assigned[0].tolist() == np.bincount(waiting[:2], minlength=3).tolist()
    assert len(waiting) > 64


def test_intervals_cover_at_a_load_of_nine_tenths():
    """Both stages have that load, and an empty start is as far from typical as it gets under make-to-order.

    The lanes of one run are independent, so each 32 of them are a short evaluation of their own.
    """
    scenario = line(1.8, 0.9)
    warmup = flexenv.make_view(scenario).network.warmup
    result = run(scenario, "make-to-order", steps=1024 * 4 * warmup)
    intervals = [Estimate.of(lanes) for lanes in result.values("cost").reshape(32, 32)]
    assert sum(interval.low <= 5 * (9 + 9) <= interval.high for interval in intervals) >= 27
    assert_within_errors(result["cost"], 5 * (9 + 9))


def test_the_warm_up_forgets_an_empty_start_at_a_load_of_nine_tenths():
    """The exact law of two queues in a row, tick by tick."""
    figures, law = flexenv.make_view(line(1.8, 0.9)).network, np.zeros((120, 120))
    law[0, 0], order, job = 1, 1 / figures.clock, 1 / 0.9 / figures.clock
    for _ in range(figures.warmup):
        came, passed, left = order * law[:-1], job * law[1:, :-1], job * law[:, 1:]
        law[:-1] -= came
        law[1:] += came
        law[1:, :-1] -= passed
        law[:-1, 1:] += passed
        law[:, 1:] -= left
        law[:, :-1] += left
    assert (law * np.indices(law.shape)).sum() == pytest.approx(9 + 9, rel=0.003)
