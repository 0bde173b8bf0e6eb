"""The optimum under committed changeovers, the Lagrangian bound, and polling."""

import itertools

import numpy as np
import pytest

import flexenv
from flexenv.make_to_stock import IDLE
from flexenv.make_to_stock.network import network_of
from flexenv_baselines import make_policy, reference, solve
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.bounds import lagrangian
from flexenv_baselines.make_to_stock.bounds.product_process import Demand, Limits, ProductProcess
from flexenv_baselines.make_to_stock.cases import make_case, make_classes
from flexenv_baselines.make_to_stock.exact.policy_iteration import iterate_policies

ONE_LINE = [0.25, 0.15], 1, [1, 2], [9, 12]


def plain_committed_optimum(demand, holding, backlog, changeover_rate, low=-22, high=7):
    """Value iteration for two products on one plant of rate 1, as values[setup, changing, stock, stock]."""
    levels = np.arange(low, high + 1)
    stocks = np.meshgrid(levels, levels, indexing="ij")
    cost = sum(np.maximum(h * x, -b * x) for h, b, x in zip(holding, backlog, stocks, strict=True))
    up, down = (levels - low + 1).clip(0, high - low), (levels - low - 1).clip(0)
    values = np.zeros((2, 2, *cost.shape))
    while True:
        new = cost + sum(rate * values.take(down, 2 + i) for i, rate in enumerate(demand))
        for i in range(2):
            new[i, 0] += np.minimum(values[i, 0], values[i, 0].take(up, i))
            new[i, 1] += changeover_rate * values[i, 0] + (1 - changeover_rate) * values[i, 1]
        new[:, 0] = np.minimum(new[:, 0], new[::-1, 1])
        change = new - (1 + sum(demand)) * values
        if np.ptp(change) < 1e-5:
            return change.mean()
        values = (new - new[0, 0, -low, -low]) / (1 + sum(demand))


def test_the_committed_optimum_equals_plain_value_iteration():
    free, committed = (
        solve(make_case(*ONE_LINE, changeover_time=2, committed_changeovers=flag), "optimal").value
        for flag in (False, True)
    )
    assert committed == pytest.approx(plain_committed_optimum(ONE_LINE[0], *ONE_LINE[2:], 0.5), rel=3e-4)
    assert committed > 1.01 * free


def test_the_bound_is_the_optimum_if_no_plant_is_shared():
    case = [0.3, 0.4], 1, 1, [50, 5]
    found = lagrangian.lagrangian_bound(network_of(make_classes(*case)))
    assert found.cost == pytest.approx(formulas.rationing_levels(*case)[1], rel=2e-3)


@pytest.mark.parametrize("committed", [False, True])
def test_no_price_and_no_truncation_lifts_the_bound_above_the_optimum(committed):
    scenario = make_case(*ONE_LINE, changeover_time=2, committed_changeovers=committed, service_cv=0.75)
    net = network_of(scenario)
    (best_price,) = lagrangian.lagrangian_bound(net).prices
    bounds = []
    for price, limit in [*itertools.product([0.0, 4.0, 30.0], [1, 3, 25]), (best_price, 25)]:
        total = -price
        for i, rate in enumerate(net.demand):
            demand = Demand(net.holding_cost[i], rate, net.backlog_cost[i])
            process = ProductProcess(net, i, demand, Limits(limit, limit, 0))
            total += iterate_policies(process.at_prices(np.array([price])), process.rough_values()).low
        bounds.append(total)
    ours = solve(scenario, "bound").value
    assert ours == pytest.approx(max(bounds), rel=3e-3)
    assert ours < solve(scenario, "optimal").value


def test_the_bound_refuses_a_product_with_too_many_links():
    scenario = make_case([2, 2], [1] * 8, 1, 9, changeover_time=1, service_cv=0.75)
    with pytest.raises(flexenv.NotApplicableError, match="'P1' have 65,536 combinations"):
        lagrangian.lagrangian_bound(network_of(scenario))
    assert reference(scenario) is None


def test_the_shipped_scenarios_have_a_bound_that_sees_changeovers():
    free, committed = (reference(name) for name in ("make-to-stock-hard", "make-to-stock-committed"))
    assert free.kind == committed.kind == "bound"
    assert 36 < free.value < committed.value < 60


@pytest.mark.parametrize("changes", [{}, {"committed_changeovers": True, "stock": "plant"}])
def test_polling_is_near_the_optimum_of_one_line(changes):
    scenario = make_case([0.3, 0.3], 1, 1, 9, changeover_time=3, **changes)
    cost = flexenv.evaluate(scenario, make_policy("polling", scenario), steps=200_000)["policy"]["cost"]
    assert cost.mean < 1.15 * solve(scenario, "optimal").value


def test_polling_leaves_a_product_only_for_a_far_greater_shortfall():
    scenario = make_case([0.3, 0.3], 1, 1, 9, changeover_time=3)
    policy = make_policy("polling", scenario, level=10, lot=10, hysteresis=0.5)
    view = policy.view

    def made(stocks):
        state = np.zeros(view.layout.size)
        state[view.layout.slices["stock"]] = stocks
        state[view.setup_column[0]] = 1
        return view.plan(policy.predict(state / view.units)[0]).make[0]

    assert [made([9, 6]), made([9, 2]), made([10, 9]), made([10, 10])] == [0, 1, 1, IDLE]


def test_polling_needs_changeovers():
    with pytest.raises(flexenv.NotApplicableError, match="there are none; use index"):
        make_policy("polling", "two-server")


@pytest.mark.parametrize("name", ["polling:penalty=2", "polling:crowding=2", "polling:reserve=1"])
def test_a_parameter_that_would_have_no_effect_is_refused(name):
    with pytest.raises(flexenv.InputError, match="has no effect"):
        make_policy(name, make_case(*ONE_LINE, changeover_time=2))


def test_a_static_plan_says_that_it_leaves_changeovers_out():
    assert (
        "leaves changeovers out" in make_policy("dap-c", make_case(*ONE_LINE, changeover_time=2)).caveats[0]
    )
