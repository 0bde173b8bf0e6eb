"""The paper's formulas and allocation problems, against enumeration and closed forms."""

import itertools

import numpy as np
import pytest

import flexenv
from flexenv.distributions.phase_type import fit_phases
from flexenv.make_to_stock.network import network_of
from flexenv_baselines import make_policy, solve
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.cases import make_case, make_classes, random_case
from flexenv_baselines.make_to_stock.planning.open_orders import PlantQueue
from flexenv_baselines.make_to_stock.planning.plan_cost import evaluate_plan


def costs_by_enumeration(net, shares):
    """The relaxed, integer and central costs of an array of [plan, product, plant] shares, by plain sums."""
    flows = shares * net.demand[:, None]
    flows = flows[(flows.sum(axis=1) < 0.99 * net.rate).all(axis=1)]
    ratio = flows / (flows + net.rate - flows.sum(axis=1, keepdims=True))
    h, b, levels = net.holding_cost[:, None], net.backlog_cost[:, None], np.arange(150)
    making = (flows * net.unit_cost.reshape(flows.shape[1:])).sum(axis=(1, 2))

    def least(distribution, mean, h, b):
        inventory = distribution.cumsum(-1).cumsum(-1) - distribution.cumsum(-1)
        return (h * inventory + b * (inventory - levels + mean[..., None])).min(-1)

    distributions, means = (1 - ratio[..., None]) * ratio[..., None] ** levels, ratio / (1 - ratio)
    pooled = np.fft.irfft(np.fft.rfft(distributions, 512).prod(axis=2))[..., :150]
    relaxed = h * np.log(h / (h + b)) / np.log(ratio.clip(1e-300)) * (ratio > 0)
    return (
        (making + relaxed.sum(axis=(1, 2))).min(),
        (making + least(distributions, means, h[..., None], b[..., None]).sum(axis=(1, 2))).min(),
        (making + least(pooled, means.sum(axis=2), h, b).sum(axis=1)).min(),
    )


@pytest.mark.parametrize("seed", range(4))
def test_no_split_on_a_grid_beats_the_solvers(seed):
    scenario = random_case(2, 2, 0.8, seed)
    first = np.array(list(itertools.product(np.linspace(0, 1, 61), repeat=2)))
    best = costs_by_enumeration(network_of(scenario), np.stack([first, 1 - first], axis=2))
    dap, central = solve(scenario, "dap"), solve(scenario, "dap-c")
    assert dap.details["proved"]
    assert dap.details["relaxed_proved"]
    for ours, theirs in zip((dap.details["relaxed_cost"], dap.value, central.value), best, strict=True):
        assert theirs * 0.998 < ours <= theirs * (1 + 1e-6)


def test_dpp_is_the_best_of_all_partitions():
    scenario = random_case(6, 3, 0.85, seed=1)
    plans = np.eye(3)[list(itertools.product(range(3), repeat=6))]
    relaxed, integer, _ = costs_by_enumeration(network_of(scenario), plans)
    found = solve(scenario, "dpp")
    assert (found.value, found.details["relaxed_cost"]) == pytest.approx((integer, relaxed))
    assert found.details["proved"]


def test_a_large_case_says_that_it_is_only_the_best_found():
    scenario = random_case(8, 4, 0.85)
    central, dap, dpp = (solve(scenario, method, effort=0.2) for method in ("dap-c", "dap", "dpp"))
    assert central.value < dap.value <= min(dpp.value, dap.details["relaxed_cost"])
    assert not dap.details["proved"]
    assert "only the best found" in dap.text


@pytest.mark.parametrize(("demand", "plants_used"), [(0.45, 1), (0.75, 2)])
def test_one_plant_is_best_only_at_a_low_load(demand, plants_used):
    shares = solve(make_case(demand, [1, 1], 1, 9), "dap").details["relaxed_shares"]
    assert np.count_nonzero(list(shares.values())) == plants_used


@pytest.mark.parametrize("method", ["dap", "dpp", "dap-c"])
def test_a_service_level_is_met_by_the_least_stock_that_does(method):
    net, central = network_of(flexenv.load_scenario("two-server")), method == "dap-c"
    found = solve("two-server", method, service_level=0.97)
    flows = np.array(list(found.plan["shares"].values())) * net.demand[net.link_product]
    levels = np.array(list(found.plan["base_stock"].values()))
    plan, lower = (evaluate_plan(net, flows, central, base_stock=s) for s in (levels, (levels - 1).clip(0)))
    assert (plan.stockout <= 0.03 + 1e-9).all()
    assert (lower.stockout[levels > 0] > 0.03).all()
    holding = net.holding_cost[slice(None) if central else net.link_product]
    assert found.value == pytest.approx(holding @ plan.inventory + flows @ net.unit_cost)


@pytest.mark.parametrize("cv", [0.5, 0.8, 1.0, 2.0])
def test_open_orders_have_pollaczek_and_khinchines_mean(cv):
    mean = 0.4 * (0.8 + 0.64 * (1 + cv**2) / 0.4)
    work = fit_phases(1, cv)
    distribution = PlantQueue([work], [0.8]).open_orders(work, 0.32, 512)
    ratios, weight = formulas.general_service([0.32, 0.48], 1, cv)
    assert (distribution.sum(), distribution @ np.arange(512)) == pytest.approx((1, mean))
    assert formulas.measures(ratios[0], 0, weight).backlog == pytest.approx(mean)


def test_the_approximations_near_the_true_cost_as_the_load_nears_one():
    errors = []
    for load in (0.9, 0.99):
        scenario = make_case([0.4 * load, 0.6 * load], 1, [1, 2], [9, 30], service_cv=0.5)
        general, heavy = solve(scenario, "dap"), solve(scenario, "dap:objective=heavy-traffic")
        estimates = general.details["general_service_cost"], heavy.details["heavy_traffic_cost"]
        errors.append(np.abs(np.divide(estimates, general.value) - 1))
    assert (errors[1] < np.minimum(errors[0], 0.02)).all()


def test_splitting_pays_in_heavy_traffic_when_demand_is_erratic():
    scenario = make_case([0.9, 0.9], [1, 1], 1, 9)
    calm, erratic = (solve(scenario, "dap", objective="heavy-traffic", demand_cv=cv) for cv in (0.5, 3))
    assert set(calm.plan["shares"].values()) == {0, 1}
    assert list(erratic.plan["shares"].values()) == pytest.approx([0.5] * 4, abs=0.01)
    assert erratic.details["heavy_traffic_cost"] == pytest.approx(2 * 0.9 * np.log(10) * 0.9 * 6 / 0.18, 1e-4)


def test_rationing_at_two_plants_is_no_worse_than_the_even_split():
    found = solve(make_classes([0.9, 0.9], [1, 1], 1, [100, 10], stock="plant"), "rationing")
    assert 45 < found.value <= 2 * 25.459757
    assert not found.details["proved"]


@pytest.mark.parametrize(
    ("scenario", "method", "message"),
    [
        (make_case([1.5], [1, 1], 1, 9), "dpp", "every way to give each product one plant overloads"),
        (make_case(0.5, 1, 0, 9), "dap", "free to hold"),
        ("make-to-stock-hard", "dap-c", "no changeovers"),
        ("two-server", "rationing", "no product has two customer classes"),
        ("make-to-stock-hard", "rationing", "no plant is shared"),
        ("two-server", "dap:demand_cv=2", "no effect unless"),
        ("two-server", "dap:service_level=1", "service_level"),
    ],
)
def test_what_does_not_apply_is_refused(scenario, method, message):
    with pytest.raises(flexenv.InputError, match=message):
        solve(scenario, method)


def test_a_controller_needs_its_plans_kind_of_stock():
    with pytest.raises(flexenv.NotApplicableError, match="set stock=plant"):
        make_policy("dap", "two-server")


def test_the_command_prints_and_draws_a_plan(cli, tmp_path):
    found = cli("solve", "two-server", "--method", "dap", "--json", "--plot", "plan.png").json
    assert (found["cost"], found["relaxed_cost"]) == pytest.approx((40.659871, 40.966830), abs=1e-5)
    assert found["plan"]["base_stock"] == {"A@Fast": 19, "A@Slow": 0, "B@Fast": 0, "B@Slow": 9}
    assert (tmp_path / "plan.png").stat().st_size > 5000
    assert (
        cli("solve", "rationing", "--method", "rationing", "--json").json["plan"]["reserve"]["Item/Spot"] == 2
    )
