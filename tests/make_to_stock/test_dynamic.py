"""The exact solver, its bounds and the index rule."""

import numpy as np
import pytest

import flexenv
from flexenv.make_to_stock.network import network_of
from flexenv_baselines import make_policy, reference, solve
from flexenv_baselines.core.paper_check import read_table
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.cases import make_case, make_classes, table_case

TABLE = read_table("flexenv_baselines.make_to_stock", "dynamic_control.csv")


def plain_cost(net, choose, low, high):
    """Value iteration for two products on a square of net stocks. `choose` picks among a plant's options."""
    levels = np.arange(low, high + 1)
    stocks, values = np.meshgrid(levels, levels, indexing="ij"), np.zeros((len(levels), len(levels)))
    cost = sum(
        np.maximum(h * x, -b * x) for h, b, x in zip(net.holding_cost, net.backlog_cost, stocks, strict=True)
    )
    up, down = (levels - low + 1).clip(0, high - low), (levels - low - 1).clip(0)
    while True:
        new = cost + sum(rate * values.take(down, i) for i, rate in enumerate(net.demand))
        for j, links in enumerate(net.plant_links):
            options = {
                net.link_product[k]: net.unit_cost[k] + values.take(up, net.link_product[k]) for k in links
            }
            new = new + net.rate[j] * choose(j, {-1: values, **options})
        change = new - net.clock * values
        if np.ptp(change) < 1e-4:
            return change.mean()
        values = (new - new[-low, -low]) / net.clock


def test_the_optimum_equals_plain_value_iteration():
    scenario = make_case([0.5, 0.8], [1.3, 0.7], [2, 1], [7, 25], [[2, 0], [1, 3]])
    expected = plain_cost(network_of(scenario), lambda _, options: np.min([*options.values()], 0), -35, 14)
    assert solve(scenario, "optimal").value == pytest.approx(expected, rel=2e-5)


def test_the_optimum_with_classes_is_the_rationing_recursions():
    case = [0.25, 0.2, 0.15], 1, 1, [80, 15, 3]
    assert solve(make_classes(*case), "optimal").value == pytest.approx(
        formulas.rationing_levels(*case)[1], 2e-5
    )


def test_cuts_widen_where_a_dear_plant_lets_the_backlog_run_deep():
    """One product: the plants switch on at two levels, so enumerating those gives the optimum."""
    levels, best = np.arange(60, -400, -1), np.inf
    for cheap in range(10, 40):
        for dear in range(-80, cheap):
            rates = (levels[1:] < cheap) + 1.5 * (levels[1:] < dear)
            weights = np.r_[1, np.cumprod(0.95 / rates[60 - cheap :])]
            own = levels[60 - cheap :]
            best = min(best, weights @ (np.maximum(own, -4 * own) + 1.5 * 900 * (own < dear)) / weights.sum())
    found = solve(make_case(0.95, [1, 1.5], 1, 4, [[0, 900]]), "optimal")
    assert found.value == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("make-to-stock-hard", r"about 1e\d+ states"),
        (flexenv.load_scenario("two-server", stock="plant"), r"[\d,]+ states, and the limit is 1,000,000"),
        (make_case(0.5, 1, 1, 0), "wait for free"),
    ],
)
def test_what_cannot_be_solved_is_refused(scenario, message):
    with pytest.raises(flexenv.NotApplicableError, match=message):
        solve(scenario, "optimal")


def test_bounds_lie_below_the_optimum():
    scenario = make_case(1.3, [1.2, 0.8], 1, 9, [[1, 2]], stock="plant")
    assert solve(scenario, "bound").value < solve(scenario, "optimal").value
    bounds = solve("two-server", "bound").details["bounds"]
    assert len(bounds) == 3
    assert max(bounds.values()) == pytest.approx(19.2806, abs=1e-3)
    assert reference(flexenv.load_scenario("two-server", stock="plant")) == ("bound", max(bounds.values()))


def test_the_command_prints_and_draws_the_optimum(cli, tmp_path):
    found = cli("solve", "rationing", "--json", "--plot", "policy.png").json
    assert found["cost"] == pytest.approx(25.459756, abs=1e-4)
    assert found["plan"]["hedging_point"] == {"Item": 25}
    assert (tmp_path / "policy.png").stat().st_size > 5000


@pytest.mark.parametrize("row", [TABLE[k] for k in (2, 3, 5, 8)], ids=lambda row: row["case"] + row["links"])
def test_index_is_within_three_percent_of_optimal(row):
    policy = make_policy("index", table_case(row))
    view, levels = policy.view, np.arange(-62, 21)
    stocks = np.stack(np.meshgrid(levels, levels, indexing="ij"), axis=-1)
    real = np.concatenate([stocks.clip(0), (-stocks).clip(0), np.zeros((83, 83, 4))], axis=-1)
    make = view.plan(policy.predict(real.reshape(-1, 8) / view.units)[0]).make.reshape(83, 83, 2)
    cost = plain_cost(
        view.network, lambda j, options: sum(v * (make[..., j] == i) for i, v in options.items()), -62, 20
    )
    assert 0.999 < cost / float(row["optimal_cost"]) < 1.03


def test_index_rations_as_the_optimum_does():
    parameters = make_policy("index", make_classes([0.3, 0.5], 1, 1, [50, 5])).parameters
    assert (parameters["reserve"], parameters["hedge"]) == ([0, 1], [9])


def test_index_routes_nearly_as_well_as_the_optimum():
    scenario = make_case(1.3, [1.2, 0.8], 1, 9, [[1, 2]], stock="plant")
    cost = flexenv.evaluate(scenario, make_policy("index", scenario), steps=2 * 10**6)["policy"]["cost"]
    assert solve(scenario, "optimal").value < cost.high < 1.03 * solve(scenario, "optimal").value


def test_index_keeps_up_with_changeovers_that_overwhelm_fcfs():
    scenario = make_case([0.3, 0.3], 1, 1, 9, changeover_time=3)
    found = flexenv.evaluate(
        scenario, {n: make_policy(n, scenario) for n in ("index", "fcfs")}, steps=300_000
    )
    assert found["fcfs"].diverged
    assert found["index"]["cost"].mean < 1.15 * solve(scenario, "optimal").value


def test_workers_change_no_result_when_rationing_routes_at_random():
    scenario = make_classes([0.6, 0.6], [1, 1], 1, [20, 5], stock="plant")
    policy = make_policy("rationing", scenario)
    alone, shared = (flexenv.evaluate(scenario, policy, steps=2000, workers=n) for n in (1, 2))
    assert alone.to_dict() == shared.to_dict()
