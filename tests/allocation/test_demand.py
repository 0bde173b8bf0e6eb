"""Demand over time, as the observation shows it."""

import gymnasium as gym
import numpy as np
import pytest

import flexenv


def watch(changes, periods, lanes=4000, name="two-plant"):
    """Return the states of whole periods, as one State with axes (periods, lanes)."""
    envs = gym.make_vec("flexenv/Allocation-v0", lanes, scenario=flexenv.load_scenario(name, changes))
    seen, idle = [envs.reset(seed=0)[0]], np.full(envs.action_space.shape, -1, np.float32)
    seen += [envs.step(idle)[0] for _ in range(periods - 1)]
    return envs.unwrapped.view.read(np.array(seen))


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize("given", [-1, -0.5, 0, 1, [[1, 0.8], [0.8, 1]]])
def test_correlation_between_products(given):
    demand = watch({"correlation": given}, 10).demand
    assert correlation(demand[..., 0], demand[..., 1]) == pytest.approx(
        np.ravel([given])[np.ndim(given) // 2], abs=0.02
    )
    np.testing.assert_allclose(demand.std(axis=(0, 1)), 25, rtol=0.02)


def test_autocorrelation_is_stationary_from_the_first_period():
    state = watch({"autocorrelation": 0.7, "products.Wagon.demand.autocorrelation": -0.4}, 12)
    demand = state.demand
    np.testing.assert_allclose(demand[[0, -1]].std(axis=1), 25, rtol=0.05)
    for lag in (1, 2):
        found = [correlation(demand[lag:, :, i], demand[:-lag, :, i]) for i in range(2)]
        np.testing.assert_allclose(found, [0.7**lag, (-0.4) ** lag], atol=0.02)
    np.testing.assert_allclose(demand, np.maximum(100 + 25 * state.shock, 0), atol=1e-3)


def test_a_season_scales_the_mean_and_is_observed():
    state = watch({"products.Sedan.demand.season": [0.5, 1, 2]}, 6)
    assert state.season[:, 0].tolist() == [0, 1, 2, 0, 1, 2]
    np.testing.assert_allclose(state.demand[..., 0].mean(axis=1), [50, 100, 200] * 2, rtol=0.02)
    np.testing.assert_allclose(state.demand[..., 1].mean(axis=1), 100, rtol=0.02)


def test_a_random_start_picks_each_season_alike():
    state = watch({"products.Sedan.demand.season": [0.5, 1, 2], "random_start": True}, 1)
    np.testing.assert_allclose(np.bincount(state.season[0]) / 4000, 1 / 3, atol=0.03)


HISTORY = {
    "products.*.demand": None,
    "products.0.history": [1, 2, 3, 4, 5],
    "products.1.history": [10, 20, 30, 40, 50],
}


def test_a_history_is_replayed_in_order_and_wraps():
    demand = watch(HISTORY, 7, lanes=2).demand
    np.testing.assert_allclose(demand[:, 1], np.outer([1, 2, 3, 4, 5, 1, 2], [1, 10]), rtol=1e-6)


def test_blocks_of_a_history_keep_order_and_products_together():
    demand = watch(HISTORY | {"history_block": 3}, 6).demand.round()
    follows = (demand[1:, :, 0] == demand[:-1, :, 0] % 5 + 1).mean(axis=1)
    np.testing.assert_allclose(follows, [1, 1, 0.2, 1, 1], atol=0.03)
    assert (demand[..., 1] == 10 * demand[..., 0]).all()
    assert demand[..., 0].mean() == pytest.approx(3, abs=0.06)


def test_forecast_error_is_unbiased_fixed_for_an_episode_and_observed():
    state = watch({"forecast_error": 0.3}, 20)
    assert (state.mean == state.mean[0]).all()
    assert state.mean.mean() == pytest.approx(100, abs=1.5)
    assert state.mean.std() == pytest.approx(30, abs=1.5)
    assert (state.demand / state.mean).mean() == pytest.approx(1, abs=0.005)
    assert (state.demand / state.mean).std() == pytest.approx(0.25, abs=0.005)


def test_each_customer_falls_in_a_region_at_random():
    changes = {"products.*.demand.sd": 0, "regions.0.share": 1, "regions.1.share": 3}
    by_region = watch(changes, 5, name="two-plant-regions").due_by_region
    np.testing.assert_allclose(by_region.sum(axis=-1), 100, rtol=1e-6)
    assert by_region[..., 0].mean() == pytest.approx(25, abs=0.1)
    assert by_region[..., 0].var() == pytest.approx(100 * 0.25 * 0.75, rel=0.03)
