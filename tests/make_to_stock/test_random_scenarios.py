"""On random scenarios, each solver's cost is its policy's, and the optimum lies between bounds and plans."""

import contextlib

import pytest

import flexenv
from flexenv.make_to_stock.network import network_of
from flexenv_baselines import make_policy, solve
from flexenv_baselines.make_to_stock.bounds.lagrangian import lagrangian_bound
from tests.make_to_stock.random_scenarios import scenarios
from tests.support import assert_within_errors

METHODS = ("optimal", "dap", "dap:by_class=true", "dpp", "dap-c", "rationing")
SOLVER_ERROR = 3e-4  # what the optimum's truncation may be charged, and its tolerance


@pytest.mark.parametrize("changeovers", [False, True])
def test_solvers_policies_and_bounds_agree(changeovers):
    for scenario in scenarios(5 if changeovers else 10, changeovers):
        policies = {}
        for method in METHODS[:1] if changeovers else METHODS:
            with contextlib.suppress(flexenv.InputError):
                policies[method] = make_policy(method, scenario)
        optimum = solve(scenario, "optimal").value
        simulated = flexenv.evaluate(scenario, policies, steps=100_000)
        for method in policies:
            cost = solve(scenario, method).value
            assert_within_errors(simulated[method]["cost"], cost)
            assert cost >= optimum * (1 - SOLVER_ERROR)
        net = network_of(scenario)
        assert 0.5 * optimum < lagrangian_bound(net).cost + net.stranded_cost <= optimum * (1 + SOLVER_ERROR)


@pytest.mark.filterwarnings("ignore")  # random settings are often without effect
def test_a_backlog_that_is_nearly_always_zero_is_not_called_diverging():
    scenario = flexenv.load_scenario(list(scenarios(6, True))[5])
    found = flexenv.evaluate(scenario, make_policy("optimal", scenario), steps=300_000)
    assert not found["policy"].diverged
