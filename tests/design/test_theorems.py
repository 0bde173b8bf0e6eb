"""Chua, Chen and Han's Theorems 1 to 5, against the max-flow."""

import numpy as np
import pytest

from flexenv.core.totals import ratio
from flexenv.evaluation.results import Estimate
from flexenv_baselines.design import formulas
from flexenv_baselines.design.planning import chains
from tests.design import cases
from tests.support import assert_within_errors

CHANCES = [np.random.default_rng(n).uniform(0.02, 0.48, n).tolist() for n in range(2, 8)] + [
    [0.5, 0.2, 0, 0.3]
]


def chain(size, of):
    """A long chain through the first `size` products; the others stay dedicated."""
    design = np.eye(of, dtype=bool)
    design[np.arange(size), np.roll(np.arange(size), -1)] = True
    return design


def by_flow(t):
    n = len(t)
    return formulas.Sales(
        *(formulas.enumerate_sales(t, d) for d in (chain(1, n), chain(n, n), np.ones((n, n))))
    )


@pytest.mark.parametrize("means", [[200, 200, 200, 200], [900, 150, 400, 60]])
def test_theorem_1_the_gain_of_full_flexibility_ignores_the_means(means):
    sds = [40, 25, 30, 10]
    net = cases.network(means, sds)
    demand = net.sample(200_000, 0)
    gains = net.sell(net.allowed, demand)[0] - net.sell(net.dedicated, demand)[0]
    assert_within_errors(Estimate.of(gains), formulas.flexibility_gain(sds))


def test_theorem_1_the_gain_rises_and_is_concave_in_each_sd():
    gains = [formulas.flexibility_gain([sd, 25, 30]) for sd in range(0, 100, 5)]
    assert (np.diff(gains) > 0).all()
    assert (np.diff(gains, 2) < 0).all()


def test_theorem_2_a_small_product_is_a_bottleneck():
    efficiencies = []
    for mean in (15, 30, 60, 120, 240):  # the seed keeps every deviation from the mean the same
        net = cases.network([300, 300, mean, 300, 300, 300], [80, 80, 3, 80, 80, 80])
        demand = net.sample(20_000, 0)
        low, own, high = (
            net.sell(d, demand)[0] for d in (net.dedicated, chains.long_chain(net), net.allowed)
        )
        efficiencies.append(ratio(own - low, high - low).mean())
    assert (np.diff(efficiencies) > 0).all()


@pytest.mark.parametrize("t", CHANCES)
def test_theorem_3_gives_the_sales_of_three_designs(t):
    np.testing.assert_allclose(formulas.three_point_sales(t), by_flow(t), atol=1e-12)


@pytest.mark.parametrize("t", CHANCES[1:-1])
def test_theorem_4_efficiency_falls_with_a_products_variance_just_when_adding_it_lowers_efficiency(t):
    without = by_flow(t).efficiency
    efficiencies = np.array([by_flow([*t, last]).efficiency for last in (0.1, 0.25, 0.4)])
    assert (efficiencies < without).all()
    assert (np.diff(efficiencies) < 0).all()


@pytest.mark.parametrize("t", CHANCES[:2])
def test_theorem_4_a_chain_of_two_or_three_is_fully_efficient(t):
    assert by_flow(t).efficiency == pytest.approx(1)


@pytest.mark.parametrize("t", [*CHANCES, [0.2, 0.3, 0.4, 0]])
def test_theorem_5_gives_the_gain_of_chaining_one_more_product(t):
    n = len(t)
    gain = formulas.enumerate_sales(t, chain(n, n)) - formulas.enumerate_sales(t, chain(n - 1, n))
    assert formulas.chaining_gain(t) == pytest.approx(gain, abs=1e-12)
