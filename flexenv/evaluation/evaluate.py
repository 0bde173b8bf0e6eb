"""`flexenv.evaluate`: compare policies on common random numbers."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from flexenv.core.errors import InputError, check_whole
from flexenv.core.problem import PROBLEMS
from flexenv.core.streams import check_seed, derive_seed
from flexenv.evaluation.policy_adapter import check_policy
from flexenv.evaluation.results import Evaluation, Result
from flexenv.evaluation.rollout import plan_run, roll_out
from flexenv.io.loading import ScenarioSource, load_scenario


def evaluate(
    scenario: ScenarioSource,
    policies: Mapping[str, Any] | Any,
    *,
    steps: int | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: Callable[[str, float], None] | None = None,
) -> Evaluation:
    """Run each policy on the same random numbers, and estimate its metrics with 95% intervals.

    A continuing problem runs without truncation, and its warm-up is discarded. The random numbers are not
    those of any `reset(seed=...)`, so an agent is never scored on the episodes that it trained on.
    The warm-up depends on the scenario, and is at least the `settling_steps` of a policy that has them.

    Args:
        scenario: Anything that `load_scenario` takes.
        policies: Policies by name, or a single one. A policy has Stable-Baselines3's `predict`, or is a
            function from observation to action; either may handle batches or only one observation.
        steps: Measured steps for each policy over all lanes, rounded up to fill them. The default depends
            on the scenario, and is at most the `default_steps` of a policy that has that attribute.
        seed: Fixes the demand, and the draws of policies that draw random numbers.
        workers: Processes that share the lanes of a policy whose `independent_lanes` is true, on Linux. The
            results do not depend on it.
        progress: Called now and then with a policy's name and the share of its run that is done.
    """
    loaded, seed = load_scenario(scenario), check_seed(seed)
    problem = PROBLEMS[loaded.problem]
    named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
    if not named:
        raise InputError("policies: there are none to evaluate")
    schedule = problem.schedule(loaded)
    settling = max(getattr(p, "settling_steps", None) or 0 for p in named.values())
    schedule = dataclasses.replace(schedule, warmup=max(schedule.warmup, settling))
    if steps is None:
        steps = min(schedule.steps, *(getattr(p, "default_steps", None) or 2**62 for p in named.values()))
    check_whole("steps", steps, 1)
    check_whole("workers", workers, 1)
    run = plan_run(schedule, int(steps))
    results = []
    name = ""
    try:
        probe = problem.simulator(loaded, 1)
        for name in named:  # all are checked before any is run
            check_policy(named[name], probe)
        for name, policy in named.items():
            report = functools.partial(progress, name) if progress else None
            lanes, diverged = roll_out(loaded, policy, run, derive_seed(seed, "evaluate"), report, workers)
            parameters = getattr(policy, "parameters", None)
            reported = parameters if isinstance(parameters, Mapping) else {}
            results.append(Result(str(name), {} if diverged else lanes, diverged, reported))
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__
    return Evaluation(loaded, problem.objective, seed, run, tuple(results))
