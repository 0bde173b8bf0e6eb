"""Outages, late deliveries and hidden regimes against closed forms, with their rules and bounds."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import flexenv
from flexenv.allocation import warmup
from flexenv.allocation.network import network_of
from flexenv_baselines import make_policy, solve
from flexenv_baselines.allocation.demand_samples import forecast, watch_demand
from flexenv_baselines.allocation.regime_filter import regime_belief
from flexenv_baselines.planner import Today, decide

OUTAGES = {"time_to_failure": 8, "time_to_repair": 2}
REGIMES = [
    {"name": "low", "duration": 4, "factors": {"Item": 0.5}},
    {"name": "usual", "duration": 10},
    {"name": "high", "duration": 2, "factors": {"Item": 2}},
]
STEADY = {"products.0.demand": {"distribution": "constant", "mean": 10}}


def play(scenario, action, periods, lanes=2000):
    """Return the states and the infos of a constant action."""
    envs = gym.make_vec("flexenv/Allocation-v0", lanes, scenario=scenario)
    view = flexenv.make_view(scenario)
    states = [view.read(envs.reset(seed=0)[0])]
    infos = []
    for _ in range(periods):
        observations, _, _, _, info = envs.step(np.tile(view.action(*action), (lanes, 1)))
        states.append(view.read(observations))
        infos.append(info)
    return states, infos


@pytest.mark.parametrize(
    ("field", "block"), [("plant_outages", "plant_up"), ("supplier_outages", "supplier_up")]
)
def test_outages_follow_their_chain_from_the_first_period(field, block):
    states, _ = play(flexenv.load_scenario("two-plant", {field: OUTAGES}), (np.inf, 200), 30)
    up = np.array([getattr(state, block) for state in states])
    assert up[0].mean() == pytest.approx(0.8, abs=0.02)
    assert (1 - up[1:])[up[:-1] == 1].mean() == pytest.approx(1 / 8, abs=0.004)
    assert up[1:][up[:-1] == 0].mean() == pytest.approx(1 / 2, abs=0.012)
    assert abs(np.corrcoef(up[:, :, 0].ravel(), up[:, :, 1].ravel())[0, 1]) < 0.02


def test_a_delivery_is_held_up_when_it_is_late_or_its_supplier_is_down():
    changes = {"products.Sedan.supplier_outages": OUTAGES, "links.2.late_probability": 0.3}
    scenario = flexenv.load_scenario("two-plant", changes)
    assert network_of(scenario).stocks == ("Sedan@North", "Wagon@South", "Sedan@South", "Wagon@North")
    states, infos = play(scenario, (np.inf, 200), 20)
    held_up = np.array([info["held_up"] for info in infos])
    np.testing.assert_array_equal(held_up[:, :, 0], [1 - state.supplier_up[:, 0] for state in states[1:]])
    np.testing.assert_allclose(held_up.mean(axis=(0, 1)), [0.2, 0, 1 - 0.8 * 0.7, 0], atol=0.012)


def test_an_unreliable_supplier_costs_what_the_closed_form_says():
    """With steady demand and a backlog, each period of an outage takes one period's demand off the stock."""
    changes = STEADY | {"lead_time": 1, "backlog": True, "backlog_cost": 3, "supplier_outages": OUTAGES}
    scenario = flexenv.load_scenario("lost-sales", changes | {"plants.0.capacity": 1000})
    view = flexenv.make_view(scenario)
    periods_down = np.arange(100)
    probability = np.append(0.8, 0.8 / 8 * 0.5 ** periods_down[:-1])
    net_stock = 30 - 10 * (periods_down + 1)
    expected = probability @ (np.maximum(net_stock, 0) + 3 * np.maximum(-net_stock, 0))

    def policy(observations):
        state = view.read(observations)
        return view.action(np.inf, 30 + np.maximum(state.due - state.stock, 0))

    cost = flexenv.evaluate(scenario, policy, steps=400_000)["policy"]["cost"]
    assert cost.low < expected < cost.high < 1.02 * expected


def test_regimes_follow_their_chain_and_the_window_holds_past_demand():
    scenario = flexenv.load_scenario("lost-sales", STEADY | {"regimes": REGIMES, "demand_window": 3})
    states, _ = play(scenario, (np.inf, 30), 20)
    demand = np.array([state.demand[:, 0] for state in states]).round(3)
    for series in (demand[0], states[0].past_demand[:, 0, 2].round(3)):
        np.testing.assert_allclose(
            [(series == x).mean() for x in (5, 10, 20)], [4 / 16, 10 / 16, 2 / 16], atol=0.03
        )
    after_low = demand[1:][demand[:-1] == 5]
    np.testing.assert_allclose(
        [(after_low == x).mean() for x in (5, 10, 20)], [3 / 4, 1 / 8, 1 / 8], atol=0.015
    )
    np.testing.assert_allclose(states[9].past_demand[:, 0].T, demand[[8, 7, 6]], rtol=1e-6)
    net = network_of(scenario)
    assert (net.mean[0], net.sd[0]) == pytest.approx((demand.mean(), demand.std()), rel=0.02)


def test_the_window_does_not_shift_the_season():
    changes = STEADY | {"products.0.demand.season": [1, 2, 3], "demand_window": 4}
    twins = [{"name": name, "duration": 2} for name in "ab"]
    states, _ = play(flexenv.load_scenario("lost-sales", changes | {"regimes": twins}), (0, 0), 0, lanes=1)
    np.testing.assert_allclose(
        [*states[0].demand[0], *states[0].past_demand[0, 0]], [10, 30, 20, 10, 30], rtol=1e-6
    )


def test_the_filter_equals_a_sum_over_every_path_of_regimes():
    changes = {"demand_window": 3, "products.0.demand.season": [0.8, 1.2], "forecast_error": 0.1}
    scenario = flexenv.load_scenario("hidden-demand", changes)
    net = network_of(scenario)
    state = next(watch_demand(scenario, 3, seed=0))
    duration = np.array([regime.duration for regime in scenario.regimes])
    factors = np.array([[regime.factors[name] for name in net.products] for regime in scenario.regimes])
    for lane, belief in enumerate(regime_belief(net, state)):
        oldest_first = [*state.past_demand[lane].T[::-1], state.demand[lane]]
        seasons = net.season[(state.season[lane] + np.arange(-3, 1)) % 2]
        means = state.mean[lane] * seasons[:, None] * factors
        density = stats.norm.pdf(np.array(oldest_first)[:, None], means, 0.28 * means).prod(axis=2)
        weights = np.zeros(4)
        for path in itertools.product(range(4), repeat=4):
            moves = [
                1 - 1 / duration[a] if a == b else 1 / duration[a] / 3 for a, b in itertools.pairwise(path)
            ]
            weights[path[-1]] += duration[path[0]] * np.prod(moves) * density[range(4), path].prod()
        np.testing.assert_allclose(belief, weights / weights.sum(), atol=1e-6)


@pytest.mark.parametrize(
    "changes", [{}, {"correlation": 0.7}, {"products.*.demand": {"distribution": "poisson", "mean": 9}}]
)
def test_the_filters_forecast_is_calibrated(changes):
    scenario = flexenv.load_scenario("hidden-demand", changes)
    net = network_of(scenario)
    states = list(itertools.islice(watch_demand(scenario, 8000, seed=1), 4))
    foretold = forecast(net, states[0], 3)[:, 2].ravel()
    fit = stats.linregress(foretold, (states[3].demand - net.mean).ravel())
    assert fit.slope == pytest.approx(1, abs=0.04)
    assert fit.rvalue > 0.5


def test_the_variance_that_regimes_add_to_a_backlog_equals_the_two_state_formula():
    regimes = [{"name": "a", "duration": 5}, {"name": "b", "duration": 5, "factors": {"Item": 3}}]
    net = network_of(flexenv.load_scenario("lost-sales", STEADY | {"regimes": regimes}))
    memory = 1 - 2 / 5
    assert warmup.queues(net, net.home)[0].variance == pytest.approx(100 * (1 + memory) / (1 - memory))


def test_outages_that_overload_a_plant_are_called_diverging():
    changes = {"backlog": True, "backlog_cost": 1, "plants.0.capacity": 6, "plant_outages": OUTAGES}
    scenario = flexenv.load_scenario("lost-sales", changes)
    assert flexenv.evaluate(scenario, make_policy("myopic", scenario), steps=5000)["policy"].diverged


@pytest.mark.parametrize("name", ["profitd", "proportional", "myopic", "bid-price"])
@pytest.mark.parametrize("network", ["two-plant", "two-plant-regions", "shared-components"])
def test_a_rule_plans_around_a_plant_that_is_down(name, network):
    scenario = flexenv.load_scenario(network, {"plant_outages": OUTAGES})
    view = flexenv.make_view(scenario)
    observation = view.observation(demand=20, stock=1000, pipeline=100, plant_up=[0, 1])
    production = view.plan(make_policy(name, scenario).predict(observation)[0]).production
    assert production[view.network.link_plant == 0].sum() == 0
    assert production.sum() == pytest.approx(20 * len(view.network.products), rel=1e-4)


def test_orders_move_to_the_plants_that_stand_in():
    view = flexenv.make_view("supplier-outages")
    observations = view.observation(demand=100, stock=60, pipeline=50, plant_up=[[1, 1, 1, 1], [0, 1, 1, 1]])
    plan = view.plan(make_policy("bid-price", view.scenario).predict(observations)[0])
    left = view.read(observations).position - plan.production
    usual, outage = np.maximum(plan.order_up_to - left, 0)
    change = dict(zip(view.network.stocks, outage - usual, strict=True))
    assert change["A@Plant 1"] < -30
    assert change["A@Plant 2"] > 30


@pytest.mark.parametrize(("method", "share"), [("bound", 0.4), ("dual-bound:updates=150", 0.6)])
def test_a_bound_nears_the_optimum_where_demand_gives_the_regime_away(method, share):
    """With steady demand and a lead time of 1, each period is a newsvendor's problem on the next regime.

    The quick bound meets only 32 regimes, so its confidence limit is far below its estimate.
    """
    scenario = flexenv.load_scenario("lost-sales", STEADY | {"regimes": REGIMES, "lead_time": 1})
    chain = network_of(scenario).regimes
    demand = np.array([5, 10, 20])
    costs = np.maximum(demand - demand[:, None], 0) + 4 * np.maximum(demand[:, None] - demand, 0)
    optimum = chain.stationary @ (chain.transitions @ costs).min(axis=1)
    assert share * optimum < solve(scenario, method).value < optimum


def test_the_dual_bound_nears_the_optimum_of_a_plant_that_fails():
    """Stock of one period's demand sells whenever the plant is up, and is held whenever it is down."""
    scenario = flexenv.load_scenario("lost-sales", STEADY | {"plant_outages": OUTAGES, "lead_time": 1})
    optimum = 0.2 * 10 * (4 + 1)
    assert 0.9 * optimum < solve(scenario, "dual-bound:updates=150").value < optimum


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regimes": REGIMES[:1]}, "regimes: needs two or more"),
        ({"regimes": REGIMES, "regimes.0.factors": {"Iten": 2}}, "unknown product 'Iten'"),
        ({"regimes": REGIMES, "regimes.1.duration": 0.5}, "duration"),
        ({"regimes": REGIMES, "autocorrelation": 0.5}, "would give the regime away"),
        ({"demand_window": 5}, "demand_window: has no effect without regimes"),
        ({"plant_outages": {"time_to_failure": 9}}, "time_to_repair"),
        ({"late_probability": 1}, "late_probability"),
    ],
)
def test_a_wrong_setting_is_named(changes, message):
    with pytest.raises(flexenv.ScenarioError, match=message):
        flexenv.load_scenario("lost-sales", changes)


def test_methods_without_a_model_of_disruptions_refuse_them():
    scenario = flexenv.load_scenario("lost-sales", late_probability=0.1)
    for name in ("optimal", "projected", "lookahead"):
        with pytest.raises(flexenv.NotApplicableError, match="late deliveries"):
            make_policy(name, scenario)


def test_decide_says_what_todays_tables_lack():
    today = Today(np.array([6.0]), np.zeros((1, 0)), np.array([[4.0]]), np.zeros((1, 1)))
    with pytest.warns(UserWarning, match="every plant and supplier to be up"):
        plan = decide(flexenv.load_scenario("lost-sales", lead_time=1, supplier_outages=OUTAGES), today)
    assert plan.production == {"Item@Plant": 4}
    with pytest.raises(flexenv.NotApplicableError, match="past demand"):
        decide(flexenv.load_scenario("lost-sales", regimes=REGIMES), today)


def test_outages_and_regimes_are_read_from_tables(tmp_path):
    (tmp_path / "plants.csv").write_text("Plant;Capacity;Time to failure;Time to repair\nPlant;100;8;2\n")
    (tmp_path / "regimes.csv").write_text("Regime,Duration,factors.Item\nlow,4,0.5\nusual,10,\nhigh,2,2\n")
    tables = {name: str(tmp_path / f"{name}.csv") for name in ("plants", "regimes")}
    expected = flexenv.load_scenario("lost-sales", {"plants.0.plant_outages": OUTAGES, "regimes": REGIMES})
    assert flexenv.load_scenario("lost-sales", tables) == expected
