import itertools

import numpy as np
import pytest

import flexenv
from flexenv.make_to_stock.metrics import schedule
from flexenv.make_to_stock.network import network_of
from flexenv_baselines import make_policy, solve
from flexenv_baselines.make_to_stock.cases import make_case, make_classes


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ("two-server", {"products.A.rate": 1.5}, r"the load is 1\.1, so the system is unstable"),
        ("two-server", {"products.A.rate": 1.3}, "the load is 1, so"),
        ("rationing", {"plants.Plant.rate": 0}, "the load is infinite"),
        ("rationing", {"products.Item.rate": 0.5}, "no effect on a product with classes"),
        ("rationing", {"changeover_time": 1}, "no effect unless a plant has two links"),
        ("rationing", {"backlog_cost": 1}, "no effect when every product has classes"),
        ("two-server", {"changeover_time": 1e-9}, "must be 0, or at least"),
        ("two-server", {"committed_changeovers": True}, "no effect unless a plant has a changeover_time"),
        ("two-server", {"links.0.rate": 0}, "rate: must be more than 0"),
        ("two-server", {"links.*.rate": 0.5}, r"the load is 1\.7.*can make 1$"),
        ("two-server", {"service_cv": 0.1}, "service_cv"),
        ("two-server", {"links.0.holding_cost": 1}, "no effect on central stock"),
        ("two-server", {"products.A.holding_cost": None}, "holding_cost: is missing"),
        ("two-server", {"links.0.plant": "Fats"}, "did you mean 'Fast'"),
    ],
)
def test_bad_scenarios_are_refused(scenario, changes, message):
    with pytest.raises(flexenv.ScenarioError, match=message):
        flexenv.load_scenario(scenario, changes)


def test_a_bottleneck_is_named_though_total_capacity_suffices():
    with pytest.raises(flexenv.ScenarioError, match=r"load is 1\.2.*'P2' arrives.*'F2' can make 1"):
        make_case([0.1, 1.2], [5, 1], 1, 9, links=[[1, 1], [0, 1]])


@pytest.mark.parametrize("seed", range(12))
def test_the_load_is_that_of_the_tightest_set_of_products(seed):
    generator = np.random.default_rng(seed)
    links = (generator.random((5, 4)) < 0.3) | np.eye(4, dtype=bool)[generator.integers(4, size=5)]
    demand, rates = generator.uniform(0.01, 0.2, 5), generator.uniform(1, 2, 4)
    net = network_of(make_case(demand, rates, 1, 9, links=links))
    subsets = [np.array(chosen) for chosen in itertools.product([False, True], repeat=5) if any(chosen)]
    tightest = max(demand[chosen].sum() / rates[links[chosen].any(axis=0)].sum() for chosen in subsets)
    assert net.load == pytest.approx(tightest)
    assert net.loads(net.flows).max() == pytest.approx(tightest)
    np.testing.assert_allclose(np.bincount(net.link_product, net.flows), demand)


def test_links_with_their_own_rates_are_balanced_by_who_is_quickest():
    """P1 fills 0.4 of F1. With x of P2 there too, 0.4 + x / 0.5 = (1.1 - x) / 1 gives x = 7/30."""
    changes = {"links.P1@F1.rate": 2, "links.P2@F1.rate": 0.5, "links.P1@F2.rate": 0.25}
    links = [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    net = network_of(make_case([0.8, 1.1, 0.3], [1, 1, 1], 1, 9, links=links, **changes))
    np.testing.assert_allclose(net.flows, [0.8, 0, 7 / 30, 26 / 30, 0.3], atol=1e-9)
    assert [(pool.plants, pool.load) for pool in net.pools] == [
        ([0, 1], pytest.approx(26 / 30)),
        ([2], pytest.approx(0.3)),
    ]


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        ({"links.*.rate": 1}, {"plants.Fast.rate": 2}, "each of its links has a rate of its own"),
        ({"links.*.service_cv": 2}, {"service_cv": 0.5}, r"links\.\*\.service_cv"),
        ({"plants.Fast.rate": 3, "plants.Slow.rate": 0}, {"links.A@Slow.rate": 2}, "closes it"),
    ],
)
def test_a_rate_or_variability_that_nothing_uses_draws_a_warning(first, then, message):
    scenario = flexenv.load_scenario("two-server", first)
    with pytest.warns(UserWarning, match=message):
        flexenv.load_scenario(scenario, then)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make_case([0.001] * 201, 1, 1, 9), "products: has 201 entries; the limit is 200"),
        (lambda: make_case(0.5, [1] * 101, 1, 9), "plants: has 101 entries; the limit is 100"),
        (lambda: make_case([0.1] * 50, [1] * 41, 1, 9), "links: has 2,050 entries; the limit is 2,000"),
        (lambda: make_classes([0.01] * 11, 1, 1, [9] * 11), "classes: has 11 entries; the limit is 10"),
        (lambda: make_policy("fcfs:base_stock=1000000", "two-server"), "add up to 2,000,000, and the limit"),
        (lambda: solve(make_case(1.99999, [1, 1], 1, 9), "dap-c"), "and the limit is 50,000"),
        (lambda: solve(make_case(0.9999999, 1, 1, 9), "dap"), "more than 1,048,576 units"),
        (lambda: solve(make_case(99.996, [1] * 100, 1, 9), "optimal"), "states with 100 options each"),
    ],
)
def test_what_is_too_large_is_refused(build, message):
    with pytest.raises(flexenv.InputError, match=message):
        build()


def test_a_warm_up_that_is_cut_short_is_reported():
    planned = schedule(make_case(0.999, 1, 1, 9))
    assert (planned.warmup, planned.settling) == (2_000_000, pytest.approx(6.4e7, rel=0.01))
