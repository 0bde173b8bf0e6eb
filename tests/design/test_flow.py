"""The max-flow, from nothing and from a warm start."""

import numpy as np
import pytest

import flexenv
from flexenv.design.flow import EMPTY, max_flow, pack_margins
from flexenv_baselines.design.planning.incremental_flow import Flows
from tests.design import cases


@pytest.mark.parametrize("seed", range(40))
def test_profit_and_sales_equal_the_lp(seed):
    generator = np.random.default_rng(seed)
    products, plants = generator.integers(1, 9, 2)
    margin = generator.integers(0, 4, products) * 1.5
    capacity = generator.integers(0, 6, plants) * generator.choice([1, 0.37])
    demand = generator.integers(0, 7, (4, products)) * generator.choice([1, 0.61])
    design = generator.random((products, plants)) < generator.uniform(0.1, 0.8)
    sales, profit = max_flow(
        pack_margins(margin), capacity, generator.permutation(np.argwhere(design)), demand
    )
    for weights, ours in ((np.ones(products), sales), (margin, profit)):
        np.testing.assert_allclose(
            ours, [cases.lp_profit(weights, capacity, design, d) for d in demand], atol=1e-9
        )


def test_full_flexibility_equals_the_lp():
    net = flexenv.make_view(cases.uneven(0, 6, 4)).network
    demand = net.sample(10, 0)
    expected = [cases.lp_profit(net.margin, net.capacity, net.allowed, d) for d in demand]
    np.testing.assert_allclose(net.sell(net.allowed, demand)[1], expected)


@pytest.mark.parametrize("seed", range(5))
def test_moving_links_from_a_warm_start_equals_solving_afresh(seed):
    net = flexenv.make_view(cases.uneven(seed, 7, 5, budget=12, link_cost=2)).network
    generator, demand = np.random.default_rng(seed), net.sample(50, seed)
    flows = Flows(net, demand, net.existing)
    for _ in range(60):
        free = [*map(tuple, generator.permutation(np.argwhere(~flows.design))[:2]), (EMPTY, EMPTY)]
        places = generator.permutation(12)[: generator.integers(1, 4)]
        links, before = flows.replaced(dict(zip(places, free, strict=False))), flows.profit
        gain = flows.gain(links)
        flows.adopt(links)
        assert flows.profit == pytest.approx(net.net_profit(flows.design, demand), abs=1e-8)
        assert flows.profit - before == pytest.approx(gain, abs=1e-8)


@pytest.mark.parametrize("margins", [[1] * 5, [3, 1, 2, 2, 5]])
def test_bounds_cover_each_links_gain_and_are_exact_for_equal_margins(margins):
    net = cases.network(
        [50, 80, 30, 60, 40], [20, 30, 15, 10, 20], margins=margins, links=[(0, 0), (1, 0), (2, 3)]
    )
    demand = net.sample(200, 0)
    bounds, base = Flows(net, demand, net.existing).gain_bounds(), net.net_profit(net.existing, demand)
    for i, j in np.argwhere(~net.existing):
        design = net.existing.copy()
        design[i, j] = True
        excess = bounds[i, j] - (net.net_profit(design, demand) - base)
        assert -1e-9 <= excess <= (1e-9 if max(margins) == 1 else np.inf)


def test_bad_designs_and_demands_are_refused():
    net = cases.network([5, 5], [1, 1])
    with pytest.raises(flexenv.InputError, match="design: must have shape"):
        net.sell(np.ones((2, 3)), [[1, 1]])
    for demand in ([1, 1], [[1, -1]], [[1, np.nan]], [[1, 1, 1]]):
        with pytest.raises(flexenv.InputError, match="demand"):
            net.sell(net.existing, demand)
