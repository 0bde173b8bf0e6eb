"""The rules against the paper's formulas and closed forms, on and off its grid."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, stats

import flexenv
from flexenv.allocation import make_network
from flexenv_baselines import default_policies, make_policy
from flexenv_baselines.allocation import formulas
from flexenv_baselines.allocation.reproduce import BLIND_DISTANCE
from flexenv_baselines.core.paper_check import read_table
from tests.allocation.model import networks, two_plant
from tests.support import assert_within_errors


def paper_plan(name, d1, d2, c1, c2, i11, i22, i12, i21):
    """x11, x22, x12, x21 by the paper's formulas, with product first and plant second."""
    if name in ("dedicated", "symp", "newsymp", "symd"):
        part = 0.5 if name == "symd" else 1
        x11, x22 = min(part * d1, c1, i11), min(part * d2, c2, i22)
        if name == "dedicated":
            return x11, x22, 0, 0
        return x11, x22, min(d1 - x11, c2 - x22, i12), min(d2 - x22, c1 - x11, i21)
    x11 = min(d1 if name == "profitp" else d1 / 2, c1, i11)
    x12 = min(d1 - x11, c2, i12)
    if name == "profitp":
        x22 = min(d2, c2 - x12, i22)
        return x11, x22, x12, min(d2 - x22, c1 - x11, i21)
    x21 = min(d2 / 2, c1 - x11, i21)
    return x11, min(d2 - x21, c2 - x12, i22), x12, x21


def play(scenario, policy, steps):
    """Yield each period's state and info."""
    env = gym.make("flexenv/Allocation-v0", scenario=scenario).unwrapped
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        state = env.view.read(observation)
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
        yield state, info


@pytest.mark.parametrize("name", ["dedicated", "symp", "newsymp", "symd", "profitp", "profitd"])
@pytest.mark.parametrize(
    ("means", "capacities", "lead_time"),
    [
        ((100, 100), (100, 100), 2),
        ((140, 55), (80, 130), 5),
        ((70, 120), (150, 50), 1),
        ((90, 90), (60, 100), 0),
    ],
)
def test_each_period_follows_the_papers_formulas(name, means, capacities, lead_time):
    if name in ("symd", "profitd"):  # they split evenly, which the paper does for equal plants only
        capacities = (capacities[0],) * 2
    scenario = two_plant(means, 0.25, capacities, lead_time=lead_time)
    policy = make_policy(name, scenario, z=0.5)
    for period, (state, info) in enumerate(play(scenario, policy, 80)):
        expected = paper_plan(name, *state.demand, *capacities, *state.stock)
        np.testing.assert_allclose(info["production"], expected, atol=1e-3)
        if period > 40:  # orders replace what was used
            np.testing.assert_allclose(info["orders"], expected, atol=1e-3)


def test_fixed_reserves_capacity_in_proportion_to_the_means():
    scenario = two_plant((140, 60), capacities=(90, 120), lead_time=0)
    for state, info in play(scenario, make_policy("fixed", scenario), 60):
        sold = info["production"][:2] + info["production"][2:]
        np.testing.assert_allclose(sold, np.minimum(state.demand, [147, 63]), atol=1e-3)


def test_proportional_splits_scarce_capacity_by_demand():
    scenario = two_plant((150, 150), 0.1, lead_time=0)
    for state, info in play(scenario, make_policy("proportional", scenario), 20):
        share = state.demand / state.demand.sum()
        np.testing.assert_allclose(info["production"], 100 * np.tile(share, 2), atol=1e-3)


def test_moments_of_the_balanced_system_match_the_closed_forms():
    scenario, sd, pi = two_plant(cv=0.15), 15, math.pi
    home, away = 100 - sd / math.sqrt(2 * pi), sd * (1 / math.sqrt(2 * pi) - 1 / (2 * math.sqrt(pi)))
    variances = [1 / 2 - 1 / (2 * pi)] * 2 + [1 / 4 - (5 - 2 * math.sqrt(2)) / (4 * pi)] * 2
    symp = formulas.production_moments(scenario, "symp")
    np.testing.assert_allclose(symp.mean, [home, home, away, away], atol=2e-3)
    np.testing.assert_allclose((symp.sd / sd) ** 2, variances, atol=2e-4)
    suppliers = {
        "symp": [3 / 4 - 3 / (4 * pi)] * 2,
        "symd": [3 / 4 - 1 / (4 * pi)] * 2,
        "profitp": [1, 1 - 1 / pi],
    }
    for name, expected in suppliers.items():
        moments = formulas.production_moments(scenario, name)
        np.testing.assert_allclose((moments.supplier_sd / sd) ** 2, expected, atol=2e-4)
        assert moments.sales == pytest.approx(200 - sd / math.sqrt(pi), abs=2e-3)


@pytest.mark.parametrize(
    ("mean", "capacity", "lead_time", "z"), [(83, 120, 5, 1.64), (130, 110, 3, 0.3), (90, 95, 1, 9)]
)
def test_dedicated_levels_match_the_censored_normal(mean, capacity, lead_time, z):
    sd = 0.2 * mean
    a = (capacity - mean) / sd
    loss = stats.norm.pdf(a) - a * stats.norm.sf(a)
    spread = sd * math.sqrt(stats.norm.cdf(a) - a * loss - loss**2)
    level = min(lead_time * (mean - sd * loss) + z * math.sqrt(lead_time) * spread, lead_time * capacity)
    scenario = two_plant((mean, 50), 0.2, (capacity, 70), lead_time=lead_time)
    assert make_policy("dedicated", scenario, z=z).levels[0] == pytest.approx(level, abs=0.02)


def test_newsymp_sets_its_own_level_away_from_home():
    scenario = two_plant((140, 60), 0.15)
    assert make_policy("newsymp", scenario).levels[2] == pytest.approx(29.2, abs=0.05)
    assert make_policy("symp", scenario).levels[2] == pytest.approx(91.6, abs=0.05)


def test_the_benchmark_command_gives_table_8(cli):
    found = cli(
        "benchmark",
        "two-plant",
        "--set",
        "products.*.demand.sd=15",
        "--steps",
        10**5,
        "--no-reference",
        "--json",
    )
    results = {result["policy"]: result["metrics"] for result in found.json["results"]}
    names = {"sales_sim": "sales", "inventory_sim": "inventory"}
    names |= {"supplier_sd_1_sim": "supplier_sd[Sedan]", "supplier_sd_2_sim": "supplier_sd[Wagon]"}
    rows = [
        row for row in read_table("flexenv_baselines.allocation", "table_08.csv") if row["metric"] in names
    ]
    assert len(rows) >= 20
    for row in rows:
        ours = results[row["policy"].lower()][names[row["metric"]]]["mean"]
        assert ours == pytest.approx(float(row["recomputed"]), abs=float(row["tolerance"])), row


@pytest.mark.parametrize(
    ("name", "reduction", "increase"),
    [("symp", 3.0, 17.9), ("profitp", 4.6, 34.1), ("symdl", 36.0, 45.2), ("profitdl", 36.0, 47.4)],
)
def test_located_policies_trade_distance_for_stock(name, reduction, increase):
    scenario = two_plant(cv=0.15, name="two-plant-regions")
    ample = flexenv.load_scenario(scenario, lead_time=0)
    distance = flexenv.evaluate(ample, make_policy(name, ample), steps=10**5)["policy"]["unit_distance"].mean
    stock = formulas.expected_inventory(scenario, name) / formulas.expected_inventory(scenario, "dedicated")
    assert 100 * (1 - distance / BLIND_DISTANCE) == pytest.approx(reduction, abs=0.2)
    assert 100 * (stock - 1) == pytest.approx(increase, abs=0.2)


def cheapest_period(net, state):
    """The least cost of this period, by SciPy's LP on a column for each link and region."""
    links, regions = len(net.links), len(net.share)
    plans = np.repeat(np.eye(links), regions, axis=0)
    limited = net.lead_time > 0
    markets = np.kron(net.sales(np.eye(links)), np.eye(regions))
    rows = np.hstack([markets, plans @ np.eye(len(net.plants))[net.link_plant], net.usage(plans)[:, limited]])
    routes = net.unit_cost[:, None] + net.scenario.distance_cost * net.distance[net.link_plant]
    costs = routes.ravel() - net.sales(plans) @ net.margin - net.usage(plans) @ net.holding_cost
    capacity = net.capacity * state.plant_up
    limits = np.concatenate([state.due_by_region.ravel(), capacity, state.stock[limited]])
    idle = state.due @ net.margin + state.stock[limited] @ net.holding_cost[limited]
    return idle + optimize.linprog(costs, rows.T, limits).fun


@settings(max_examples=60)
@given(networks())
def test_myopic_plans_are_the_cheapest_for_the_period(data):
    # Nearest-first shipping can miss the LP's routes, so regions get distances for which it cannot.
    regions = [
        r | {"distance": dict.fromkeys(r["distance"], 1.0 + k)} for k, r in enumerate(data.get("regions", []))
    ]
    scenario = flexenv.load_scenario(data, backlog=None, backlog_cost=None, regions=regions)
    policy = make_policy("myopic", scenario, z=0.3)
    for state, info in play(scenario, policy, 6):
        cost = sum(info[part] for part in ("lost_margin", "holding_cost", "link_cost", "distance_cost"))
        assert cost == pytest.approx(cheapest_period(policy.view.network, state), abs=2e-3)


@settings(max_examples=25)
@given(networks())
def test_every_default_policy_runs_on_any_network(data):
    scenario = flexenv.load_scenario(data)
    for name, policy in default_policies(scenario).items():
        for _, info in play(scenario, policy, 5):
            assert np.isfinite(info["orders"]).all(), name


def test_base_stock_with_backlog_is_the_newsvendor():
    """With ample capacity the cost is E h (S - D)+ + b (D - S)+ over the lead time's demand."""
    scenario = flexenv.load_scenario("lost-sales", backlog=True, backlog_cost=9)
    policy, demand = make_policy("base-stock", scenario), np.arange(80)
    level = stats.poisson.ppf(0.9, 15)
    expected = stats.poisson.pmf(demand, 15) @ np.maximum(level - demand, 9 * (demand - level))
    assert policy.levels == [level]
    assert_within_errors(flexenv.evaluate(scenario, policy, steps=400_000)["policy"]["cost"], expected)


def test_capped_and_constant_orders():
    capped = make_policy("myopic:order=capped", "lost-sales", level=30, cap=4)
    assert max(info["orders"][0] for _, info in play("lost-sales", capped, 50)) == 4
    constant = make_policy("constant-order:rate=4", "lost-sales")
    assert {info["orders"][0] for _, info in play("lost-sales", constant, 50)} == {4}


def test_tuning_reaches_the_known_costs():
    policies = {name: make_policy(name, "two-plant") for name in ("profitp", "profitp:tuned")}
    found = flexenv.evaluate("two-plant", policies)
    assert found["profitp:tuned"]["cost"].mean == pytest.approx(14.1, abs=0.05)
    assert found.difference("profitp:tuned", "profitp").high < 0


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        ("symdl", {}, "no regions"),
        ("dedicated", {"links.0.home": False}, "'Sedan' has no link with home"),
        ("newsymp", {"stock": "central"}, "a stock of its own"),
        ("optimal", {}, "states"),
    ],
)
def test_a_policy_that_does_not_apply_says_why(name, changes, reason):
    with pytest.raises(flexenv.NotApplicableError, match=f"{name} does not apply to two-plant: .*{reason}"):
        make_policy(name, flexenv.load_scenario("two-plant", changes))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sympp", "did you mean 'symp'"),
        ("symp:zz=1", "did you mean 'z'"),
        ("symp:z=nan", "z: must be a finite number"),
        ("symp:cap=3", "cap: has no effect with order=paper"),
        ("base-stock:level=[1,2]", "needs one number, or 4"),
        ("base-stock:level=1e6", "raise the scenario's max_level"),
        ("symp:z=2:tuned", "no parameters left to tune"),
    ],
)
def test_bad_settings_are_named(name, message):
    with pytest.raises(flexenv.InputError, match=message):
        make_policy(name, "two-plant")


@pytest.mark.parametrize(("kind", "links"), [("dedicated", 5), ("chain", 10), ("full", 25)])
def test_generated_networks(kind, links):
    scenario = make_network(kind, 5, load=0.8)
    assert len(scenario.links) == links
    assert sum(plant.capacity for plant in scenario.plants) == pytest.approx(500 / 0.8)
    assert np.bincount(flexenv.make_view(scenario).network.link_plant).tolist() == [links // 5] * 5


def test_a_full_network_of_two_is_the_papers_system():
    generated, shipped = make_network("full", 2, cv=0.25), flexenv.load_scenario("two-plant")
    costs = [
        flexenv.evaluate(s, make_policy("profitd", s), steps=500)["policy"]["cost"]
        for s in (generated, shipped)
    ]
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize("name", ["symd", "profitd"])
def test_distributed_rules_leave_no_capacity_idle_beside_unmet_demand(name):
    scenario = two_plant((1000, 100), 0.3, (1000, 100), lead_time=0)
    for state, info in play(scenario, make_policy(name, scenario), 60):
        assert info["sales"] == pytest.approx(min(state.demand.sum(), 1100), rel=1e-6)


def test_a_constant_order_costs_the_same_at_any_lead_time_or_says_that_max_level_cuts_it():
    def evaluate(**fields):
        scenario = flexenv.load_scenario("lost-sales", {"products.Item.margin": 39, **fields})
        return flexenv.evaluate(scenario, make_policy("constant-order", scenario), steps=400_000)

    for lead_time in (1, 2):
        with pytest.warns(UserWarning, match="max_level .* cuts some orders"):
            assert "max_level" in str(evaluate(lead_time=lead_time))
    unlimited = evaluate(lead_time=1, max_level=500)
    assert_within_errors(unlimited["policy"]["cost"], 18.35)  # by Lindley's recursion
    assert "max_level" not in str(unlimited)
