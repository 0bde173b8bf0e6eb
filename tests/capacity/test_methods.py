"""The closed forms, the sample average and rollouts, against each other and against an explicit LP."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import flexenv
from flexenv.capacity.network import network_of
from flexenv_baselines import default_policies, make_policy, reference, solve
from flexenv_baselines.capacity.economics import Service
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import SampleModel, draw_sample
from tests.capacity import cases
from tests.support import assert_within_errors


def rollout(scenario, policy):
    return flexenv.evaluate(scenario, make_policy(policy, scenario), steps=200_000)["policy"]


def profits(**fields):
    return {k: v["profit"] for k, v in solve(cases.base(**fields), "optimal").details["strategies"].items()}


def explicit_lp(net, demand):
    """The variables are the capacities, then each draw's sales from dedicated and from flexible capacity."""
    (draws, n), periods = demand.shape, net.scenario.periods
    waste = 0 * net.margin if net.postponed else net.unit_cost - net.salvage
    worth = np.tile(net.margin + waste, 2 * draws) * periods / draws
    each, by_draw = sparse.eye(draws * n), sparse.kron(sparse.eye(draws), np.ones((1, n)))
    limits = sparse.bmat(
        [
            [None, None, each, each],
            [-np.tile(np.eye(n), (draws, 1)), None, each, None],
            [None, -np.ones((draws, 1)), None, by_draw],
        ]
    )
    costs = np.r_[net.dedicated_cost + periods * waste, net.flexible_cost, -worth]
    bounds = [(0, None if net.has_dedicated else 0)] * n + [(0, None if net.has_flexible else 0)]
    ceilings = np.r_[demand.ravel(), np.zeros(draws * (n + 1))]
    return -optimize.linprog(costs, limits, ceilings, bounds=bounds + [(0, None)] * len(worth)).fun


@pytest.mark.parametrize("strategy", cases.STRATEGIES)
@pytest.mark.parametrize("make", [cases.base, lambda s: cases.unlike(s, periods=3, capacity_cost=40)])
def test_closed_forms_agree_with_rollouts_and_with_saa(strategy, make):
    scenario = make(strategy)
    exact, sampled, played = solve(scenario, "optimal"), solve(scenario, "saa"), rollout(scenario, "optimal")
    assert_within_errors(played["profit"], exact.value)
    assert played["capacity"].mean == pytest.approx(exact.plan["capacity"], rel=1e-6)
    assert_within_errors(played["service_level"], np.mean(list(exact.details["service_levels"].values())))
    assert sampled.value == pytest.approx(exact.value, rel=2e-4)
    assert sampled.plan["capacity"] == pytest.approx(exact.plan["capacity"], rel=2e-3)


@pytest.mark.parametrize("strategy", [*cases.STRATEGIES, "mixed"])
@pytest.mark.parametrize("capacity_cost", [3, 12, 60])
@pytest.mark.parametrize("make", [cases.other_laws, lambda s, **f: cases.unlike(s, flexible_cost=15, **f)])
def test_saa_solves_the_papers_lp(strategy, capacity_cost, make):
    net = network_of(make(strategy, periods=2, capacity_cost=capacity_cost))
    sample = draw_sample(net, 200, capacity_cost)
    model = SampleModel(net, sample, runs_full=True)
    assert model.profit(model.best()) == pytest.approx(explicit_lp(net, sample.demand), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("strategy", [*cases.STRATEGIES, "mixed"])
@pytest.mark.parametrize("method", ["saa:draws=5000", "saa:draws=5000:service_level=0.93"])
def test_saa_earns_what_it_says_under_forecast_error_and_other_laws(strategy, method):
    scenario = cases.other_laws(strategy, periods=2, forecast_error=0.3)
    solution, played = solve(scenario, method), rollout(scenario, method)
    assert_within_errors(played["profit"], solution.value)
    for name, level in solution.details["service_levels"].items():
        assert played[f"service_level[{name}]"].mean == pytest.approx(level, abs=0.006)
    assert "service" not in method or played["service_level"].mean > 0.92


def test_the_papers_base_case(cli, tmp_path):
    found = cli("solve", "three-product", "--method", "optimal", "--json", "--plot", "plan.png").json
    assert (found["plan"]["capacity"], found["profit"], found["pdppf"]) == pytest.approx(
        (1667.56, 72403.47, 65.96), abs=0.005
    )
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_correlation_matters_only_to_the_flexible_plant():
    found = [profits(correlation=rho) for rho in (1, 0.5, 0, -0.5)]
    assert len({(each["dedicated"], each["postponed"]) for each in found}) == 1
    flexible = [each["flexible"] for each in found]
    assert flexible == sorted(flexible)
    assert (flexible[0], flexible[-1]) == pytest.approx((found[0]["postponed"], 50 * 1500))


@pytest.mark.parametrize("method", ["optimal", "saa"])
def test_a_singular_matrix_is_solved(method):
    solution = solve(cases.base(correlation=(1.5 * np.eye(3) - 0.5).tolist()), method)
    assert (solution.plan["capacity"], solution.value) == pytest.approx((1500, 75000))


@pytest.mark.parametrize("method", ["optimal", "saa:draws=1000"])
@pytest.mark.parametrize("strategy", cases.STRATEGIES)
def test_edges(strategy, method):
    dear = solve(cases.base(strategy, capacity_cost=61), method)
    assert (dear.plan["capacity"], dear.value, dear.details["pdppf"]) == (0, 0, None)
    certain = solve(cases.base(strategy, means=(100, 0, 50), sds=(0, 0, 0)), f"{method}:service_level=0.99")
    assert (certain.plan["capacity"], certain.value) == pytest.approx((150, 150 * 50))


def test_mixed_capacity_becomes_one_kind_at_the_extremes_and_beats_both_between():
    cheap, between, dear = (solve(cases.base("mixed", flexible_cost=cost), "saa") for cost in (9, 12, 61))
    assert cheap.plan["flexible"] == pytest.approx(cheap.plan["capacity"])
    assert dear.plan["flexible"] == 0
    assert dear.value == pytest.approx(70502.68, rel=1e-4)
    others = [each["profit"] for name, each in between.details["strategies"].items() if name != "mixed"]
    assert between.value > max(others) + 500


@pytest.mark.parametrize("strategy", cases.STRATEGIES)
@pytest.mark.parametrize("service", ["0.95", "0.95:per_product=true", "[0.99,0,0.9]"])
def test_service_levels_bind_and_both_methods_agree(strategy, service):
    scenario = cases.unlike(strategy)
    exact, sampled = (solve(scenario, f"{m}:service_level={service}") for m in ("optimal", "saa:draws=30000"))
    levels = np.array(list(exact.details["service_levels"].values()))
    surplus = (
        levels.mean() - 0.95 if service == "0.95" else levels - ([0.99, 0, 0.9] if "[" in service else 0.95)
    )
    assert np.min(surplus) == pytest.approx(0, abs=1e-9)
    assert exact.value < solve(scenario, "optimal").value
    assert sampled.value == pytest.approx(exact.value, rel=2e-3)


def test_a_service_level_that_is_met_changes_nothing():
    scenario = cases.unlike("dedicated", forecast_error=0.2)
    free, bound = (solve(scenario, f"saa:draws=2000{more}") for more in ("", ":service_level=0.2"))
    assert (free.plan, free.value) == (bound.plan, bound.value)


@pytest.mark.parametrize("strategy", ["dedicated", "postponed"])
def test_no_point_of_a_grid_meets_an_average_level_more_cheaply(strategy):
    model = NormalModel(network_of(cases.unlike(strategy, capacity_cost=30)))  # A's margin is below its cost
    ours = model.profit(model.best(Service(np.array(0.9), False)))
    means, sds = model.network.mean, model.network.sd
    pairs = [pair for pair in itertools.product(np.linspace(0.7, 0.995, 40), repeat=2) if sum(pair) > 1.7001]
    sizes = means + sds * stats.norm.ppf([[*pair, 2.7 - sum(pair)] for pair in pairs])
    assert 0 <= ours - max(model.profit(np.append(row, 0)) for row in sizes) < 1e-3 * ours


@pytest.mark.parametrize("per_product", [False, True])
def test_mixed_capacity_gives_service_more_cheaply_than_either_kind(per_product):
    solution = solve("capacity-mixed", "saa", service_level=0.9, per_product=per_product, draws=20_000)
    levels = list(solution.details["service_levels"].values())
    assert (min(levels) if per_product else np.mean(levels)) == pytest.approx(0.9, abs=0.007)
    others = [each["profit"] for name, each in solution.details["strategies"].items() if name != "mixed"]
    assert solution.value > 1.02 * max(others)


@pytest.mark.parametrize("strategy", ["dedicated", "postponed"])
def test_the_newsvendor_is_optimal_for_dedicated_plants(strategy):
    scenario = cases.unlike(strategy, periods=2)
    np.testing.assert_allclose(
        *(make_policy(name, scenario).investment for name in ("newsvendor", "optimal"))
    )


def test_tuning_finds_the_optimal_capacity():
    assert make_policy("fixed:tuned", "three-product").parameters["flexible"] == pytest.approx(
        1667.56, rel=0.005
    )


def test_clipped_demand_is_flagged_and_the_reference_allows_for_it():
    scenario = cases.base(sds=(250, 250, 250))
    solution, best = solve(scenario, "optimal"), reference(scenario).value
    assert "clipped" in solution.text
    assert 0.1 * solution.details["clipping"] < best - solution.value <= solution.details["clipping"]


def test_the_defaults_leave_out_what_does_not_apply():
    assert list(default_policies("capacity-mixed")) == ["mean-demand", "newsvendor", "saa", "random"]


@pytest.mark.parametrize(
    ("scenario", "policy", "message"),
    [
        ("capacity-mixed", "optimal", "mixed capacity has no closed form; use saa"),
        (cases.base(forecast_error=0.1), "optimal", "forecast error has no closed form"),
        (cases.other_laws("flexible"), "optimal", "'A' is not normal"),
        (cases.base(**{"products.B.demand.max": 500}), "optimal", "'B' is clipped too much"),
        ("three-product", "optimal:service_level=1", "must be less than 1"),
        ("three-product", "optimal:service_level=[0.9,0.9]", "needs one number, or 3: one for each product"),
        ("three-product", "saa:per_product=true", "needs a service_level"),
        ("three-product", "saa:draws=10000000", "at most 6,666,666"),
        ("three-product", "fixed:flexible=4000", "must be 3000 or less"),
        ("three-product", "fixed:dedicated=100", "no such capacity"),
        (
            cases.base("postponed"),
            "optimal:service_level=0.999999999",
            "more capacity than an action can buy",
        ),
    ],
)
def test_bad_requests_say_why(scenario, policy, message):
    with pytest.raises(flexenv.InputError, match=message):
        make_policy(policy, scenario)


@pytest.mark.parametrize(
    ("means", "flexible_cost"), [((7, 3), 4.5), ((2, 3), 4.2), ((20, 12), 4.5), ((1, 1), 4.4)]
)
def test_whole_demand_gets_whole_capacities_and_the_service_that_they_give(means, flexible_cost):
    products = [
        {"name": name, "price": price, "demand": {"distribution": "poisson", "mean": mean}}
        for name, price, mean in zip("AB", (10, 7), means, strict=True)
    ]
    fields = {"strategy": "mixed", "capacity_cost": 4, "flexible_cost": flexible_cost, "products": products}
    solution = solve({"problem": "capacity", **fields}, "saa:draws=5000")
    own, shared = list(solution.plan["dedicated"].values()), solution.plan["flexible"]
    assert solution.plan["capacity"] % 1 == 0
    a, b = np.indices((60, 60))
    probability = stats.poisson(means[0]).pmf(a) * stats.poisson(means[1]).pmf(b)
    left = np.maximum(shared - np.maximum(a - own[0], 0), 0)
    exact = [probability[a <= own[0] + shared + 1e-6].sum(), probability[b <= own[1] + left + 1e-6].sum()]
    assert list(solution.details["service_levels"].values()) == pytest.approx(exact, abs=0.002)


def test_a_failure_of_highs_is_an_error_and_no_plan(monkeypatch):
    failed = optimize.OptimizeResult(success=False, message="numerical difficulties")
    monkeypatch.setattr(optimize, "linprog", lambda *args, **kwargs: failed)
    with pytest.raises(RuntimeError, match="HiGHS could not choose the capacities: numerical difficulties"):
        solve("capacity-mixed", "saa:draws=100")
