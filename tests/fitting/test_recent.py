"""`fit --recent` finds demand as it is now, in series whose true means are known."""

import numpy as np
import pytest

from flexenv import InputError
from flexenv.fitting import History, fit_scenario
from flexenv.fitting.periods import Calendar
from flexenv.forecasting.backtest import forecast

WEEKS = np.arange(150)
SEASON = 1 + 0.5 * np.sin(2 * np.pi * np.arange(52) / 52)


def fit(demand, **options):
    names = tuple(f"P{k}" for k in range(demand.shape[1]))
    history = History("sales", names, 1.0 * demand, Calendar("day", 738_000, 7), np.arange(len(demand)), ())
    return fit_scenario(history, "dedicated", recent=True, **options)


def next_means(scenario, ahead=1):
    demands = [product.demand for product in scenario.products]
    return np.array([d.mean * (d.season[(scenario.today + ahead) % 52] if d.season else 1) for d in demands])


@pytest.mark.parametrize(
    ("means", "now"),
    [
        (np.where(WEEKS < 125, 100, 200), 200),
        (100 + 3 * WEEKS, 552),
        (np.where(WEEKS < 135, 0, 100), 100),
        (np.where((WEEKS > 140) & (WEEKS < 147), 0, 100), 100),
        (np.where(WEEKS > 145, 0, 100), 100),
        (np.where(WEEKS > 110, 0, 100), 0),
    ],
    ids=["shift", "trend", "late start", "stock-out", "still out of stock", "discontinued"],
)
def test_the_level_is_todays(means, now):
    demand = np.random.default_rng(0).poisson(means)[:, None]
    assert next_means(fit(demand).scenario)[0] == pytest.approx(now, rel=0.06, abs=1)


def test_a_season_too_faint_in_each_product_is_found_in_all_together():
    rng = np.random.default_rng(1)
    sizes = rng.uniform(0.3, 2, 120)
    found = fit(rng.poisson(SEASON[WEEKS % 52, None] * sizes))
    assert found.scenario.today == 149 % 52
    for ahead in (1, 20):
        truth = SEASON[(149 + ahead) % 52] * sizes
        assert next_means(found.scenario, ahead).sum() == pytest.approx(truth.sum(), rel=0.1)
    assert found.backtest.forecast < min(found.backtest.mean, found.backtest.naive)
    assert "naive forecast" in str(found)


def test_opposite_seasons_stay_apart():
    means = 200 * np.c_[SEASON, 2 - SEASON][WEEKS % 52]
    scenario = fit(np.random.default_rng(2).poisson(means)).scenario
    assert next_means(scenario, 20) == pytest.approx([300, 100], rel=0.1)


def test_steady_demand_gets_its_own_sd_and_no_season():
    demand = np.random.default_rng(3).normal([100, 5000], [20, 250], (150, 2))
    first, second = (product.demand for product in fit(demand).scenario.products)
    assert (first.season, second.season) == (None, None)
    assert (first.sd, second.sd) == pytest.approx((20, 250), rel=0.2)


def test_the_reported_error_is_out_of_sample():
    """In pure noise, no forecast of one period can do better than the true mean's 0.8 sd."""
    found = forecast(np.random.default_rng(4).normal(100, 10, (120, 300)), np.arange(120) % 12, horizon=1)
    assert 0.0785 < found.accuracy.forecast < 0.084
    assert found.accuracy.naive == pytest.approx(0.0798 * 2**0.5, rel=0.03)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_series_make_a_valid_scenario():
    demand = np.zeros((12, 4))
    demand[:, 1] = 5
    demand[-1, 2] = demand[0, 3] = 7
    assert next_means(fit(demand).scenario)[:3] == pytest.approx([0, 5, 7])
    with pytest.raises(InputError, match="needs 8 periods or more"):
        fit(demand[:7])
