"""Section 7.1: shares for each class, rationing at one warehouse, and Figure 1."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

import flexenv
from flexenv_baselines import solve
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.cases import make_classes
from flexenv_baselines.make_to_stock.figure_1 import figure_scenario, optimal_costs
from flexenv_baselines.make_to_stock.planning.warehouse_rationing import (
    Warehouse,
    costs_by_reserve,
    paper_levels,
)


def plain_warehouse_cost(warehouse, shares, reserve, base_stock, longest=22):
    """The policy as it is worded, on every state that it reaches: (stock, both backlogs, open orders)."""

    def events(stock, dear, cheap, *open_orders):
        for j, count in enumerate(open_orders):
            more, fewer = ([n + change * (k == j) for k, n in enumerate(open_orders)] for change in (1, -1))
            if count < longest:
                after = (stock - 1, dear, cheap) if stock else (0, dear + 1, cheap)
                yield warehouse.class_rates[0] * shares[j], (*after, *more)
                after = (stock - 1, dear, cheap) if stock > reserve else (stock, dear, cheap + 1)
                yield warehouse.class_rates[1] * shares[j], (*after, *more)
            if count:
                after = (stock, 0, cheap - 1) if cheap and stock >= reserve else (stock + 1, 0, cheap)
                yield warehouse.plant_rates[j], (*((stock, dear - 1, cheap) if dear else after), *fewer)

    states = [(base_stock, 0, 0, *[0] * len(shares))]
    places = {states[0]: 0}
    entries = []
    for source, state in enumerate(states):
        for rate, after in events(*state):
            if places.setdefault(after, len(states)) == len(states):
                states.append(after)
            entries += [(rate, places[after], source), (-rate, source, source)]
    rates, rows, columns = zip(*entries, strict=True)
    balance = sparse.csc_array((rates, (rows, columns)))
    time = np.append(1, linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    means = time @ np.array(states)[:, :3] / time.sum()
    making = sum(warehouse.class_rates) * (shares @ warehouse.unit_costs)
    return means @ [warehouse.holding_cost, *warehouse.backlog_costs] + making


@pytest.mark.parametrize(("reserve", "base_stock"), [(2, 5), (3, 3)])
def test_the_warehouses_cost_is_that_of_the_whole_chain(reserve, base_stock):
    warehouse = Warehouse((0.35, 0.45), (60, 3), 1.5, (1.0, 0.7), (1.0, 0.0))
    shares = np.array([0.6, 0.4])
    ours = costs_by_reserve(warehouse, shares, base_stock - reserve)[reserve]
    assert ours == pytest.approx(plain_warehouse_cost(warehouse, shares, reserve, base_stock), rel=1e-5)


def test_equation_38_is_equation_26_at_one_plant():
    _, base_stock = paper_levels(Warehouse((0.3, 0.5), (80, 6), 2, (1.0,), (0.0,)), np.ones(1))
    assert 2 * base_stock == pytest.approx(formulas.relaxed_rationing_cost([0.3, 0.5], 1, 2, [80, 6]))


def test_no_class_shares_on_a_grid_beat_the_solver():
    """Equations 34 and 35 by plain sums, with both classes' shares of the first plant on a grid."""
    rates, costs, plants = np.array([0.5, 0.8]), np.array([70, 4]), np.array([1.0, 0.7])
    first = np.array(list(itertools.product(np.linspace(0.001, 0.999, 150), repeat=2)))
    flows = np.stack([first, 1 - first], axis=1) * rates
    flows = flows[(flows.sum(axis=2) < plants).all(axis=1)]
    mean_cost = flows @ costs / flows.sum(axis=2)
    best = (np.log(1 / (1 + mean_cost)) / np.log(flows.sum(axis=2) / plants)).sum(axis=1).min()
    scenario = make_classes(list(rates), plants, 1, list(costs), stock="plant")
    found = solve(scenario, "dap", by_class=True)
    assert 0.99 * best < found.details["relaxed_cost"] <= best
    assert found.value < 0.95 * solve(scenario, "dap").value


def test_figure_1s_three_conclusions():
    low, high = optimal_costs(2), optimal_costs(20)
    for costs in (low, high):  # rationing gains wherever stock is kept
        assert costs.central_rationing < costs.central_fcfs
        assert costs.plant_rationing < costs.plant_fcfs
    # It can gain more than a central warehouse does.
    assert high.plant_fcfs - high.plant_rationing > high.plant_fcfs - high.central_fcfs > 0
    # It gains more as the classes differ more.
    assert high.central_fcfs - high.central_rationing > low.central_fcfs - low.central_rationing
    assert high.plant_fcfs - high.plant_rationing > low.plant_fcfs - low.plant_rationing


def test_first_come_first_served_segregates_the_classes_and_rationing_mixes_them():
    scenario = figure_scenario(10, "plant")
    segregated = solve(scenario, "dap:by_class=true").plan["class_shares"]
    dear, cheap = ([segregated[f"P1/{name}@{plant}"] for plant in ("F1", "F2")] for name in ("C1", "C2"))
    assert max(cheap) == pytest.approx(1)
    assert 0 < dear[np.argmax(cheap)] < 0.05
    assert list(solve(scenario, "rationing").plan["shares"].values()) == pytest.approx([0.5] * 4, abs=0.2)


@pytest.mark.parametrize(
    ("scenario", "method", "message"),
    [
        ("two-server", "dap:by_class=true", "no effect unless a product has two customer classes"),
        ("rationing", "dap:by_class=true:service_level=0.9", "no effect under a service_level"),
        (make_classes([0.3] * 3, [1, 1], 1, [9, 5, 2]), "rationing", "it takes two classes"),
        (make_classes([1.8, 1.8], [1] * 4, 1, [90, 5]), "rationing", r"needs [\d,]+ states"),
    ],
)
def test_what_is_not_covered_is_refused(scenario, method, message):
    with pytest.raises(flexenv.InputError, match=message):
        solve(scenario, method)
