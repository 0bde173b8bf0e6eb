"""Policies run through `step` cost what their solvers say."""

import numpy as np
import pytest

import flexenv
from flexenv.evaluation.results import Estimate
from flexenv.evaluation.rollout import Run, roll_out
from flexenv.make_to_stock import IDLE
from flexenv.make_to_stock.metrics import schedule
from flexenv_baselines import make_policy, solve
from flexenv_baselines.make_to_stock.cases import make_case, make_classes
from tests.support import assert_within_errors, make_vec

LIGHT = [0.7, 0.5], [1.2, 0.8], [1, 2], [20, 8], [[1, 4], [3, 1]]
OWN_WORK = {"links.P1@F1.rate": 2.0, "links.P2@F1.rate": 0.7, "links.P2@F2.service_cv": 1.3}
CASES = {
    "dap-c, shipped": ("dap-c", "two-server"),
    "optimal, shipped": ("optimal", "two-server"),
    "rationing, shipped": ("rationing", "rationing"),
    "dap": ("dap", make_case([1.1, 0.2], *LIGHT[1:], stock="plant")),
    "dpp, steady work": ("dpp", make_case(*LIGHT, stock="plant", service_cv=0.6)),
    "dap-c, erratic work": ("dap-c", make_case([0.5, 0.4], *LIGHT[1:], service_cv=1.6)),
    "dap-c, classes": ("dap-c", make_classes([0.5, 0.6], [1, 0.7], 1, [40, 4], unit_cost=[1, 0])),
    "rationing, three classes": ("rationing", make_classes([0.3, 0.2, 0.2], 1, 1, [90, 12, 2])),
    "rationing, two plants": (
        "rationing",
        make_classes([0.5, 0.6], [1, 0.7], 1, [40, 4], unit_cost=[1, 0], stock="plant"),
    ),
    "optimal, classes": ("optimal", make_classes([0.5, 0.6], [1, 0.7], 1, [60, 3], unit_cost=[1, 0])),
    "optimal, routing": ("optimal", make_case(1.3, [1.2, 0.8], 1, 9, [[1, 2]], stock="plant")),
    "optimal, changeovers": ("optimal", make_case([0.3, 0.2], 1, [1, 2], [9, 9], changeover_time=1)),
    "optimal, committed": (
        "optimal",
        make_case([0.3, 0.2], 1, [1, 2], [9, 9], changeover_time=1, committed_changeovers=True),
    ),
    "optimal, link rates": ("optimal", make_case(*LIGHT, **OWN_WORK)),
    "dap-c, link rates": ("dap-c", make_case(*LIGHT, **OWN_WORK, service_cv=0.6)),
    "dpp, a slow product beside a quick one": (
        "dpp",
        make_case([0.1, 0.6], 1, 1, 9, stock="plant", **{"links.0.rate": 0.5, "links.1.rate": 3}),
    ),
    "dap, shares by class": (
        "dap:by_class=true",
        make_classes([0.6, 0.6], [1, 1], 1, [90, 2], stock="plant"),
    ),
    "rationing, one warehouse": (
        "rationing",
        make_classes([0.5, 0.7], [1, 0.7], 1, [60, 3], unit_cost=[1, 0]),
    ),
    "optimal, phases": ("optimal", make_case([0.3, 0.3], 1, [1, 2], [9, 20], 1, service_cv=0.75)),
    "optimal, idle parts": (
        "optimal",
        make_case([0.6, 0, 0.4], [1, 0, 1], 1, 9, links=[[1, 1, 0], [1, 0, 0], [0, 0, 1]], initial_stock=2),
    ),
}


@pytest.mark.parametrize(("name", "scenario"), CASES.values(), ids=CASES)
def test_the_solvers_cost_is_met(name, scenario):
    expected = solve(scenario, name).value
    cost = flexenv.evaluate(scenario, make_policy(name, scenario), steps=1_500_000)["policy"]["cost"]
    assert_within_errors(cost, expected)
    assert cost.high - cost.mean < (0.12 if isinstance(scenario, str) else 0.04) * expected


def test_fcfs_makes_all_classes_wait_alike_and_as_in_an_mm1_queue():
    scenario = make_classes([0.2, 0.4], 1, 1, [100, 1])
    found = flexenv.evaluate(scenario, make_policy("fcfs", scenario, base_stock=2), steps=10**6)["policy"]
    for metric in ("delay", "delay[P1/C1]", "delay[P1/C2]"):
        assert_within_errors(found[metric], 0.6**2 / 0.4)
    assert_within_errors(found["fill_rate"], 1 - 0.6**2)
    assert_within_errors(found["inventory"], 2 - 1.5 * (1 - 0.6**2))


def test_fcfs_at_two_plants_to_order_is_an_mm2_queue():
    scenario = make_case([0.8, 0.4], [1, 1], 1, 9)
    found = flexenv.evaluate(scenario, make_policy("fcfs", scenario, base_stock=0), steps=10**6)["policy"]
    assert_within_errors(found["delay"], 1 / (1 - 0.6**2))


def test_a_controller_starts_afresh_with_each_episode():
    scenario = make_case(*LIGHT, horizon=40)
    policy, envs = make_policy("dap-c", scenario), make_vec(scenario, 4, autoreset_mode="SameStep")
    observations, state = envs.reset(seed=0)[0], None
    for _ in range(40):
        actions, state = policy.predict(observations, state)
        observations = envs.step(actions)[0]
    fresh = None
    for _ in range(30):
        (actions, state), (same, fresh) = (
            policy.predict(observations, state),
            policy.predict(observations, fresh),
        )
        np.testing.assert_array_equal(actions, same)
        observations = envs.step(actions)[0]


def test_a_plan_that_loads_one_plant_heavily_gets_a_longer_warm_up():
    scenario = make_case(0.85, [1, 1], 1, 9, stock="plant")
    run = flexenv.evaluate(scenario, make_policy("dpp", scenario), steps=16).run
    assert run.warmup > 8 * schedule(scenario).warmup


def test_intervals_cover_at_load_nine_tenths_after_the_default_warm_up():
    """Each group of 32 lanes is one short evaluation. Without the warm-up, the same groups miss."""
    scenario = make_case(0.9, 1, 1, 9)
    view, covered = flexenv.make_view(scenario), []

    def to_order(observations):
        return view.action(np.where(view.read(observations).net_stock < 0, 0, IDLE))

    for warmup in (schedule(scenario).warmup, 0):
        backlog = roll_out(scenario, to_order, Run(1920, warmup, 500, None), seed=0)[0]["backlog"]
        intervals = [Estimate.of(group) for group in backlog.reshape(60, 32)]
        covered.append(sum(interval.low <= 9 <= interval.high for interval in intervals))
    assert covered[0] >= 52  # of 60; an exact 95% interval does so 99% of the time
    assert covered[1] < 40
