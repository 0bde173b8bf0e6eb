"""On random scenarios, each solver's cost is its policy's, and the optimum lies between bound and plans."""

import contextlib
import itertools
import warnings

import numpy as np
import pytest

import flexenv
from flexenv_baselines import make_policy, solve
from flexenv_baselines.postponement.exact.solve import check_solvable
from tests.postponement.cases import REGIMES, line, products
from tests.support import assert_within_errors

SOLVER_ERROR = 1e-3  # what a coarse truncation may cost, on each side of a comparison


def draw_scenario(seed):
    """A scenario with any of the options and zeros, or None if it is invalid or slow to solve."""
    generator = np.random.default_rng([1999, seed])
    draw = generator.uniform
    workers = int(generator.integers(1, 4))
    work = draw(0.2, 0.55) * workers
    fields = {
        "workers": workers,
        "work": work,
        "stage1_work": work * generator.choice([0, 1, draw(0.2, 0.8), draw(0.2, 0.8)]),
        "holding_cost": draw(0.2, 3),
        "work_cv": generator.choice([1, 1, 0.75, 1.3]),
        "shared_workers": bool(draw() < 0.6),
        "regimes": REGIMES if draw() < 0.25 else None,
        "finished_holding_cost": draw(0.5, 3) if draw() < 0.3 else None,
    }
    if fields["shared_workers"] and draw() < 0.5:
        fields |= {"move_cost": draw(0.1, 2), "stage1_workers": int(generator.integers(workers + 1))}
    if fields["stage1_work"] and draw() < 0.3:
        fields["initial_stock"] = 25
    if draw() < 0.5:
        fields["products"] = products((draw(0.3, 0.6), draw(1, 9)), (0.4 * (draw() < 0.8), draw(1, 9)))
    with contextlib.suppress(flexenv.InputError), warnings.catch_warnings(action="ignore"):
        scenario = line(**fields)
        if check_solvable(scenario).states < 8000:
            return scenario
    return None


def check_scenario(scenario, steps):
    optimum = solve(scenario, "optimal").value
    costs = {"optimal": optimum}
    with contextlib.suppress(flexenv.NotApplicableError):
        static = solve(scenario, "static")
        costs[f"base-stock:level={static.plan['buffer']}:crew={static.plan['stage1_workers']}"] = static.value
    if not scenario.shared_workers:  # other crews are another scenario
        costs = {
            name: cost for name, cost in costs.items() if name.endswith(("optimal", f"={scenario.crew}"))
        }
    simulated = flexenv.evaluate(scenario, {name: make_policy(name, scenario) for name in costs}, steps=steps)
    for name, cost in costs.items():
        assert_within_errors(simulated[name]["cost"], cost)
        assert cost >= optimum * (1 - SOLVER_ERROR)
    with contextlib.suppress(flexenv.NotApplicableError):
        assert solve(scenario, "bound").value <= optimum * (1 + SOLVER_ERROR)


def test_solvers_policies_and_bounds_agree():
    for scenario in itertools.islice(filter(None, map(draw_scenario, itertools.count())), 10):
        check_scenario(scenario, steps=100_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_policy("base-stock:level=3", line(0.6, 0, workers=1)), "level: has no effect"),
        (lambda: solve(line(), "design:growth=3"), "growth: has no effect"),
        (lambda: solve(line(), "design:redesign=log"), "redesign: has no effect"),
    ],
)
def test_a_parameter_without_effect_draws_a_warning(call, message):
    with pytest.warns(UserWarning, match=message):
        call()


def test_a_static_plan_says_what_it_leaves_unused():
    assert "no use of shared_workers" in solve("shared-workers", "static").text
    assert "no use" not in solve(line(), "static").text
