"""The baselines and commands of every problem."""

import numpy as np
import pytest

import flexenv
import flexenv_baselines
from flexenv.core.problem import PROBLEMS
from flexenv_baselines.core.suite import suite_of
from tests.support import DEFAULTS, SCENARIOS, make_vec, problem_of


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_default_benchmark_runs_and_nothing_beats_the_reference(cli, scenario):
    problem = problem_of(scenario)
    steps = max(problem.schedule(flexenv.load_scenario(scenario)).steps // 20, 1)
    found = cli("benchmark", scenario, "--steps", steps, "--json").json
    estimates = [r["metrics"][problem.objective] for r in found["results"] if not r["diverged"]]
    assert estimates
    sign = 1 if problem.objective == "cost" else -1
    for estimate in estimates if found["reference"] else ():
        slack = 2.5 * (estimate["high"] - estimate["mean"]) + 1e-6 * abs(estimate["mean"])
        assert sign * (estimate["mean"] - found["reference"]["value"]) >= -slack


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_single_and_batched_predictions_agree(scenario):
    for name, policy in flexenv_baselines.default_policies(scenario).items():
        envs = make_vec(scenario, 3)
        observations, _ = envs.reset(seed=0)
        state, states, starts = None, [None] * 3, np.ones(3, bool)
        for _ in range(8):
            actions, state = policy.predict(observations, state, starts)
            assert envs.action_space.contains(actions), name
            for lane in range(3) if name != "random" else ():
                action, states[lane] = policy.predict(
                    observations[lane], states[lane], starts[lane : lane + 1]
                )
                np.testing.assert_allclose(action, actions[lane], atol=1e-6, err_msg=name)
            observations, _, terminated, truncated, _ = envs.step(actions)
            starts = np.zeros(3, bool)
            if (terminated | truncated).any():
                break


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_reported_parameters_make_the_same_policy(scenario):
    for name, policy in flexenv_baselines.default_policies(scenario).items():
        again = flexenv_baselines.make_policy(name, scenario, **policy.parameters)
        first, second = flexenv.evaluate(scenario, {"a": policy, "b": again}, steps=200).results
        assert first.metrics == second.metrics, name


@pytest.mark.parametrize("scenario", [*DEFAULTS, "two-plant-regions", "rationing", "hub-random"])
def test_workers_change_no_result(scenario):
    policies = flexenv_baselines.default_policies(scenario)
    alone, shared = (flexenv.evaluate(scenario, policies, steps=100, workers=n) for n in (1, 3))
    assert alone.to_dict() == shared.to_dict()


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_trace_and_list(cli, scenario):
    listed = cli("list", scenario, "--json").json
    assert [policy["name"] for policy in listed["policies"]] == list(suite_of(listed["problem"]).policies)
    first = next(policy["name"] for policy in listed["policies"] if policy["default"])
    steps = cli("trace", scenario, "--policy", first, "--json").json["steps"]
    assert steps[0]["text"] in cli("trace", scenario, "--policy", first).out
    assert steps[0]["plan"]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_paper_reproduces(cli, problem):
    found = cli("reproduce", problem, "--json").json
    assert found["checks"]
    assert [check for check in found["checks"] if check["verdict"] == "differs"] == []
