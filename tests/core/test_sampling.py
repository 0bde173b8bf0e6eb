"""Streams and demand laws against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from flexenv.core.demand import Demand
from flexenv.core.streams import make_streams, uniform
from flexenv.design.rules import draw_demand
from flexenv.distributions.across_lanes import EXTRA_ROWS, draw_demands
from flexenv.distributions.sampling import binomial_quantile, demand_at, draw_shocks, make_sampler

SHOCKS = np.linspace(-4.5, 4.5, 901) + 1e-3


def sample_demand(sampler, count, seed):
    draws = np.empty((count, len(sampler.distributions)))
    draw_demand(*sampler, 0.0, make_streams(seed, 1), 0, np.empty(2 * len(sampler.distributions)), draws)
    return draws


def test_normal_draws_follow_the_law_into_the_tail():
    law = Demand(distribution="normal", mean=100, sd=1)
    draws = sample_demand(make_sampler([law]), 2 * 10**6, seed=0)[:, 0] - 100
    edges = np.r_[-np.inf, np.linspace(-4.2, 4.2, 43), np.inf]
    assert (
        stats.chisquare(np.histogram(draws, edges)[0], len(draws) * np.diff(stats.norm.cdf(edges))).pvalue
        > 0.001
    )
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4 / len(draws) ** 0.5


def test_first_draws_of_neighbouring_lanes_and_seeds_are_uniform_and_unrelated():
    streams = [make_streams(seed, 5000) for seed in (0, 1)]
    draws = np.array([[uniform(lanes, lane) for lane in range(5000)] for lanes in streams])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef([draws[0, 1:], draws[0, :-1], draws[1, 1:]]) - np.eye(3)).max() < 0.06


@pytest.mark.parametrize(
    ("fields", "law", "tolerance"),
    [
        ({"distribution": "normal", "mean": 200, "sd": 30}, stats.norm(200, 30), 1e-6),
        ({"distribution": "gamma", "mean": 50, "sd": 10}, stats.gamma(25, scale=2), 1e-4),
        ({"distribution": "gamma", "mean": 5, "sd": 10}, stats.gamma(0.25, scale=20), 1e-3),
        ({"distribution": "poisson", "mean": 0.2}, stats.poisson(0.2), 0),
        ({"distribution": "poisson", "mean": 5}, stats.poisson(5), 0),
        ({"distribution": "poisson", "mean": 3000}, stats.poisson(3000), 0),
        ({"distribution": "poisson", "mean": 1e6}, stats.poisson(1e6), 1),
        ({"distribution": "geometric", "mean": 5}, stats.geom(1 / 6, loc=-1), 0),
    ],
)
def test_demand_is_the_laws_quantile_of_the_shock(fields, law, tolerance):
    ours = demand_at(make_sampler([Demand(**fields)]), SHOCKS[:, None])[:, 0]
    np.testing.assert_allclose(ours, law.ppf(stats.norm.cdf(SHOCKS)), rtol=0, atol=tolerance)


@pytest.mark.parametrize(("trials", "chance"), [(1, 0.5), (20, 0.9), (4000, 0.3)])
def test_binomial_quantiles(trials, chance):
    ours = [binomial_quantile(float(trials), chance, shock) for shock in SHOCKS]
    np.testing.assert_array_equal(ours, stats.binom.ppf(stats.norm.cdf(SHOCKS), trials, chance))


def test_bounds_clip_and_zero_is_a_value():
    laws = [
        Demand(distribution="normal", mean=10, sd=50, min=2, max=11),
        Demand(distribution="constant", mean=7),
        Demand(distribution="gamma", mean=7, sd=0),
        *(Demand(distribution=name, mean=0) for name in ("poisson", "geometric")),
    ]
    draws = sample_demand(make_sampler(laws), 200, seed=0)
    assert (draws.min(axis=0).tolist(), draws.max(axis=0).tolist()) == ([2, 7, 7, 0, 0], [11, 7, 7, 0, 0])


@pytest.mark.parametrize("correlation", [-0.5, 0.4, ((1, 1, -0.3), (1, 1, -0.3), (-0.3, -0.3, 1))])
def test_correlation_even_when_singular(correlation):
    draws = sample_demand(
        make_sampler([Demand(distribution="normal", mean=100, sd=5)] * 3, correlation), 10**5, 0
    )
    expected = np.where(np.eye(3), 1, correlation)
    np.testing.assert_allclose(np.cov(draws.T) / 25, expected, atol=0.02)


def test_counts_are_the_same_with_and_without_their_table():
    kinds = [{"distribution": "poisson", "mean": 5, "max": 9.5}, {"distribution": "geometric", "mean": 30}]
    laws = [Demand(distribution="gamma", mean=3, sd=1), *(Demand(**kind) for kind in kinds * 40)]
    shocks = np.random.default_rng(0).normal(0, 3, (20_000, 1)).repeat(len(laws), axis=1)
    sampler = make_sampler(laws)
    demands = demand_at(sampler, shocks)
    assert len(sampler.tables) < len(laws) - 2  # so the last two have none
    np.testing.assert_array_equal(demands[:, 1:3], demands[:, -2:])


@pytest.mark.parametrize("correlation", [0.0, 0.4, ((1, 0.5, 0), (0.5, 1, -0.3), (0, -0.3, 1))])
def test_drawing_across_lanes_equals_drawing_in_each_and_leaves_the_others_alone(correlation):
    demands = [
        Demand(distribution="normal", mean=10, sd=8, max=15),
        Demand(distribution="poisson", mean=4),
        Demand(distribution="gamma", mean=7, sd=5),
    ]
    sampler = make_sampler(demands, correlation)
    chosen = np.arange(41) % 3 > 0
    streams = make_streams(0, len(chosen))
    drawn = np.full((3, len(chosen)), -1.0)
    draw_demands(streams, chosen, drawn, np.zeros((3 + EXTRA_ROWS, len(chosen))), *sampler)
    own_streams = make_streams(0, len(chosen))
    shocks = np.zeros((len(chosen), 6))
    for lane in np.flatnonzero(chosen):
        draw_shocks(own_streams, lane, sampler.mixing, 3, shocks[lane])
    np.testing.assert_array_equal(drawn.T, np.where(chosen[:, None], demand_at(sampler, shocks[:, :3]), -1))
    np.testing.assert_array_equal(streams, own_streams)
