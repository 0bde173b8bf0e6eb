import math

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from flexenv.core.errors import InputError
from flexenv.distributions.phase_type import MAX_CV, MIN_CV, Variability, fit_phases

EDGES = [k**-0.5 * nudge for k in range(1, 16) for nudge in (1 - 1e-9, 1 - 1e-15, 1, 1 + 1e-15, 1 + 1e-9)]


def test_both_moments_are_exact():
    for cv in [*np.linspace(MIN_CV, MAX_CV, 151), *EDGES]:
        phases = fit_phases(2.5, cv)
        time_in = np.linalg.inv(np.diag(phases.rates) - np.diag(phases.advance[:-1], 1))
        first, second = time_in.sum(axis=1), 2 * (time_in @ time_in).sum(axis=1)
        assert first[0] == pytest.approx(2.5, rel=1e-11)
        assert math.sqrt(second[0] / first[0] ** 2 - 1) == pytest.approx(cv, rel=1e-10)
        assert phases.remaining == pytest.approx(first)
        assert phases.advance + phases.finish == pytest.approx(phases.rates)
        assert phases.onward[-1] == 0
        assert ((phases.onward[:-1] > 0) & (phases.onward[:-1] <= 1)).all()


@pytest.mark.parametrize("count", range(1, 17))
def test_an_erlang_law_is_fitted_by_itself(count):
    phases = fit_phases(0.5, 1 / math.sqrt(count))
    assert phases.rates == pytest.approx([2 * count] * count)
    assert phases.onward.tolist() == [1] * (count - 1) + [0]


@pytest.mark.parametrize("cv", [0.6, 1, 2])
def test_a_uniformised_clock_gives_the_same_moments(cv):
    phases, rng, jobs = fit_phases(3, cv), np.random.default_rng(0), 100_000
    phase, time, busy = np.zeros(jobs, int), np.zeros(jobs), np.arange(jobs)
    while len(busy):
        time[busy] += rng.exponential(1 / phases.peak, len(busy))
        point = rng.uniform(0, phases.peak, len(busy))
        done = point < phases.finish[phase[busy]]
        phase[busy] += ~done & (point < phases.rates[phase[busy]])
        busy = busy[~done]
    for sample, expected in [(time, 3), (time**2, 9 * (1 + cv**2))]:
        assert abs(sample.mean() - expected) < 4 * sample.std() / math.sqrt(jobs)


@pytest.mark.parametrize("cv", [0, 0.24, 4.01, math.nan])
def test_a_variability_out_of_range_is_refused(cv):
    with pytest.raises(InputError, match=r"cv: must be from 0\.25 to 4"):
        fit_phases(1, cv)
    with pytest.raises(ValidationError):
        TypeAdapter(Variability).validate_python(cv)


@pytest.mark.parametrize("mean", [0, -1, math.inf, math.nan])
def test_a_mean_out_of_range_is_refused(mean):
    with pytest.raises(InputError, match="mean: must be"):
        fit_phases(mean, 1)
