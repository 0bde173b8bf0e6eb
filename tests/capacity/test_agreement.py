"""On random scenarios, what `solve` says is what its own policy earns through `step`."""

import numpy as np
import pytest

import flexenv
from flexenv_baselines import make_policy, solve

pytestmark = pytest.mark.filterwarnings("ignore::flexenv.core.errors.IdleSettingWarning")


def random_demand(rng, is_normal):
    kind = "normal" if is_normal else rng.choice(["normal", "gamma", "poisson", "geometric", "constant"])
    mean = float(rng.choice([0, 2, 2.5, 9, 400]))
    demand = {"distribution": kind, "mean": mean}
    if kind in ("normal", "gamma"):
        demand["sd"] = mean * rng.choice([0, 0.1, 0.2] if is_normal else [0, 0.3, 1.5])
    limits = [{}, {}, {"min": 0.9 * mean + 1}, {"max": 1.1 * mean}]
    return demand if is_normal else demand | limits[rng.integers(len(limits))]


def random_case(seed):
    """With zeros, margins of 0 and below the capacity's cost, binding limits and service levels."""
    rng = np.random.default_rng(seed)
    is_normal = seed % 3 == 0
    products = [
        {
            "name": f"P{i}",
            "price": 5 + rng.choice([0, 2, 20, 20]),
            "unit_cost": 5,
            "salvage": rng.choice([-3, 0, 5]),
            "capacity_cost": [None, 0, 6][rng.integers(3)],
            "demand": random_demand(rng, is_normal),
        }
        for i in range(rng.integers(1, 4))
    ]
    scenario = {
        "problem": "capacity",
        "strategy": ["dedicated", "postponed", "flexible", "mixed"][seed // 3 % (3 if is_normal else 4)],
        "products": products,
        "capacity_cost": rng.choice([0, 3, 3, 8]),
        "flexible_cost": rng.choice([0.5, 4, 9]),
        "periods": rng.choice([1, 2]),
        "correlation": rng.choice([-0.5, 0, 1]),
        "forecast_error": 0 if is_normal else rng.choice([0, 0.3]),
    }
    service = rng.choice(["", "", ":service_level=0.9", ":service_level=0.8:per_product=true"])
    return flexenv.load_scenario(scenario), ("optimal" if is_normal else "saa:draws=2000") + service


@pytest.mark.parametrize("seed", [*range(24), 106])
def test_solve_and_its_policy_agree(seed, monkeypatch):
    monkeypatch.setattr("flexenv_baselines.capacity.solvers.default_draws", lambda network: 5000)
    scenario, method = random_case(seed)
    solution = solve(scenario, method)
    played = flexenv.evaluate(scenario, make_policy(method, scenario), steps=30_000)["policy"]
    profit = played["profit"]
    assert solution.value == pytest.approx(
        profit.mean, abs=2.5 * (profit.high - profit.mean) + 1e-2, rel=1e-5
    )
    assert solution.plan["capacity"] == pytest.approx(played["capacity"].mean, abs=1e-3)
    for name, level in solution.details["service_levels"].items():
        assert played[f"service_level[{name}]"].mean == pytest.approx(level, abs=0.025)
