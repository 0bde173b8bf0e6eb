"""Design's baselines and solvers."""

import itertools
import json

import numpy as np
import pytest

import flexenv
import flexenv_baselines
from flexenv_baselines.core.paper_check import read_table
from flexenv_baselines.design import SUITE
from flexenv_baselines.design.exact.branch_and_bound import optimal
from flexenv_baselines.design.planning import chains, hub_and_chain
from flexenv_baselines.design.planning import local_search as search
from flexenv_baselines.design.planning.greedy import greedy
from flexenv_baselines.design.reproduce import example_network
from tests.design import cases
from tests.support import assert_within_errors, make


def table(name, number):
    return [row for row in read_table("flexenv_baselines.design", name) if int(row["scenario"]) == number]


def grown(design, *links):
    larger = design.copy()
    for link in links:
        larger[tuple(link)] = True
    return larger


def play(scenario, policy, seed=0):
    env, terminated = make(scenario), False
    observation, _ = env.reset(seed=seed)
    while not terminated:
        observation, _, terminated, _, info = env.step(policy.predict(observation)[0])
        assert not info["wasted"]
    return env.unwrapped.view.network_at(observation), env.unwrapped.view.read(observation).links


@pytest.mark.parametrize("number", range(3))
def test_vhc_gives_the_listed_groups_and_links(number):
    net, groups = example_network(number), np.zeros(20, int)
    for k, members in enumerate(hub_and_chain.vhc_groups(net)):
        groups[members] = k + 1
    assert groups.tolist() == [int(row["vhc_group"]) for row in table("example_scenarios.csv", number)]
    listed = {row["design"]: row["product_plant_pairs"] for row in table("example_designs.csv", number)}
    assert np.argwhere(hub_and_chain.vhc(net)).tolist() == json.loads(listed["vhc"])
    assert json.loads(listed["vhc_budget"]) in [
        np.argwhere(d).tolist() for d in hub_and_chain.vhc_candidates(net)
    ]


def test_the_long_chain_follows_the_order_and_each_products_own_plant():
    net = cases.network([10, 30, 20], [1, 1, 1], links=[(0, 2), (1, 0), (2, 1)])
    assert np.argwhere(chains.long_chain(net) & ~net.existing).tolist() == [[0, 0], [1, 1], [2, 2]]
    net = cases.network([10, 20, 30], [1, 1, 1])
    assert np.argwhere(chains.long_chain(net, "mean") & ~net.existing).tolist() == [[0, 2], [1, 0], [2, 1]]


@pytest.mark.parametrize("seed", range(3))
def test_greedy_equals_trying_every_link(seed):
    net = flexenv.make_view(cases.uneven(seed, 5, 4, budget=10, link_cost=4)).network
    demand, design = net.sample(200, seed), net.existing
    while design.sum() < net.budget:
        best = max((grown(design, x) for x in np.argwhere(~design)), key=lambda d: net.net_profit(d, demand))
        if net.net_profit(best, demand) <= net.net_profit(design, demand):
            break
        design = best
    np.testing.assert_array_equal(greedy(net, 200, seed), design)


@pytest.mark.parametrize("link_cost", [0, 12])
@pytest.mark.parametrize("seed", range(3))
def test_optimal_equals_trying_every_design_even_from_a_poor_start(seed, link_cost, monkeypatch):
    scenario = cases.uneven(seed, 4, 3, budget=6, link_cost=link_cost, forbidden=[cases.pair(0, 0)])
    net = flexenv.make_view(scenario).network
    demand, free = net.sample(60, seed), np.argwhere(net.allowed)
    subsets = (links for size in range(7) for links in itertools.combinations(free, size))
    most = max(net.net_profit(grown(net.existing, *links), demand) for links in subsets)
    assert 0.99 * most <= net.net_profit(search.search(net, 60, seed=seed), demand) <= most + 1e-9
    monkeypatch.setattr(
        "flexenv_baselines.design.exact.branch_and_bound.search", lambda net, *args, **kwargs: net.existing
    )
    assert net.net_profit(optimal(net, 60, seed), demand) == pytest.approx(most)


def test_search_beats_budgeted_vhc_on_fresh_draws():
    scenario = flexenv.load_scenario("hub-random", {"generator.seed": 1})
    ours, theirs = (
        flexenv_baselines.solve(scenario, m) for m in ("search:draws=1000:rounds=0", "vhc-budget")
    )
    assert ours.details["links"] <= 40
    assert ours.details["efficiency"] > theirs.details["efficiency"] + 0.01


def test_a_plan_is_not_scored_on_the_draws_that_chose_it():
    scenario = cases.scenario([100, 100], [20, 20])
    for seed in range(3):  # on its one draw, the profit would be far from the closed form
        solution = flexenv_baselines.solve(scenario, "constraint-sampling:draws=1", seed=seed)
        assert solution.value == pytest.approx(200 - 20 / np.sqrt(np.pi), abs=0.25)


@pytest.mark.parametrize("method", SUITE.solvers)
def test_each_policy_builds_its_solvers_plan_and_earns_its_profit(method):
    scenario = flexenv.load_scenario("four-line", budget=8, link_cost=1.5, **{"products.C.margin": 2})
    solution, policy = (
        flexenv_baselines.solve(scenario, method),
        flexenv_baselines.make_policy(method, scenario),
    )
    net, design = play(scenario, policy)
    assert solution.plan["links"] == [
        {"product": net.products[i], "plant": net.plants[j]} for i, j in np.argwhere(design)
    ]
    assert_within_errors(
        flexenv.evaluate(scenario, policy, steps=200)["policy"]["profit"], solution.value, 4.5
    )


@pytest.mark.parametrize("method", ["dedicated", "constraint-sampling", "greedy", "search:draws=300"])
@pytest.mark.parametrize("shape", [(7, 3), (2, 5), (1, 1)])
def test_any_shape_keeps_to_the_budget_and_off_forbidden_links(method, shape):
    scenario = cases.uneven(1, *shape, budget=8, forbidden=[cases.pair(0, 0)])
    net, design = play(scenario, flexenv_baselines.make_policy(method, scenario))
    assert design.sum() <= 8
    assert not design[0, 0]
    assert design.any() == net.allowed.any()


def test_links_that_do_not_pay_are_not_added():
    for method in ("greedy", "search", "optimal"):
        assert (
            flexenv_baselines.solve(flexenv.load_scenario("four-line", link_cost=50), method).details["links"]
            == 4
        )


def test_with_a_generator_each_episode_gets_its_own_design():
    scenario = flexenv.load_scenario("hub-random", budget=58)
    policy = flexenv_baselines.make_policy("vhc", scenario)
    played = [play(scenario, policy, seed) for seed in range(3)]
    for net, design in played:
        np.testing.assert_array_equal(design, hub_and_chain.vhc(net))
    assert len({design.tobytes() for _, design in played}) == 3


def test_the_bound_of_a_generator_is_what_full_flexibility_earns():
    scenario = flexenv.load_scenario("hub-random", {"generator.products": 2})
    found = flexenv.evaluate(scenario, flexenv_baselines.make_policy("long-chain", scenario), steps=2000)
    assert_within_errors(found["policy"]["profit"], flexenv_baselines.reference(scenario).value, 5)


def test_tuning_vhc_steps_around_designs_over_the_budget():
    tuned = flexenv_baselines.make_policy("vhc:tuned", flexenv.load_scenario("hub-20", draws=1))
    net = tuned.view.network
    demand, design = net.sample(10_000, 0), hub_and_chain.vhc(net, **tuned.parameters)
    assert design.sum() <= 40
    assert net.net_profit(design, demand) > net.net_profit(hub_and_chain.vhc(net), demand)


def test_over_budget_solve_says_so_and_benchmark_leaves_it_out(cli):
    found = cli("solve", "four-line", "--method", "long-chain", "--json").json
    assert (found["over_budget"], len(found["plan"]["links"])) == (True, 8)
    assert "over the budget of 7" in cli("solve", "four-line", "--method", "long-chain").out
    assert not {"long-chain", "vhc"} & flexenv_baselines.default_policies("four-line").keys()
    refused = cli("benchmark", "four-line", "--policy", "long-chain")
    assert refused.status == 2
    assert "needs 8 links, and the budget is 7" in refused.err


def test_solve_draws_the_design(cli, tmp_path):
    assert cli("solve", "four-line", "--plot", "design.png").status == 0
    assert (tmp_path / "design.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("scenario", "method", "message"),
    [
        ("hub-20", "optimal", r"over 10\^32 designs"),
        ("hub-random", "vhc", "set generator.seed"),
        ("hub-20", "constraint-sampling:designs=1000000", "too long"),
        (cases.uneven(0, 3, 2), "vhc", "a plant for each product"),
        (
            cases.scenario([5, 5], [1, 1], forbidden=[cases.pair(0, 1)]),
            "long-chain",
            "forbidden link of 'P0'",
        ),
        (
            {"problem": "design", "budget": 1000, "generator": {"products": 500, "seed": 0}},
            "search",
            "too long",
        ),
    ],
)
def test_methods_that_do_not_apply_say_why(scenario, method, message):
    with pytest.raises(flexenv.NotApplicableError, match=message):
        flexenv_baselines.solve(scenario, method)
