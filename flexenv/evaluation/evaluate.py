"""`flexenv.evaluate`: compare policies on common random numbers."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence

from flexenv.core.errors import InputError, check_whole
from flexenv.core.problem import PROBLEMS, Schedule
from flexenv.core.scenario import Scenario
from flexenv.core.streams import check_seed, derive_seed
from flexenv.core.types import PolicyLike, Progress
from flexenv.evaluation import run_length
from flexenv.evaluation.lanes import Run, Trial, blamed_on
from flexenv.evaluation.policy_adapter import check_policy, is_ours, missing_wrapper, unbound
from flexenv.evaluation.results import OPTIMAL, Evaluation, Result
from flexenv.evaluation.rollout import Outcome, play_trials
from flexenv.evaluation.run_length import Doubt
from flexenv.io.loading import ScenarioSource, load_scenario


class EvaluationWarning(UserWarning):
    """A figure may be wrong. The evaluation's `warnings` say the same.

    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", EvaluationWarning)  # to refuse such figures outright
    """


def evaluate(
    scenario: ScenarioSource,
    policies: Mapping[str, PolicyLike] | PolicyLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: Progress | None = None,
) -> Evaluation:
    """Run each policy on the same random numbers, and estimate its metrics with 95% intervals.

    A policy gets the score that a plain loop over one environment would give it. A continuing problem runs
    without truncation, and its warm-up is discarded. The warm-up depends on the scenario, is at least the
    `settling_steps` of a policy that has them, and is lengthened for a policy that has not settled by its
    end. The random numbers are not those of any `reset(seed=...)`, so an agent is never scored on the
    episodes that it trained on.

    Args:
        scenario: Anything that `load_scenario` takes.
        policies: Policies by name, or a single one. A policy has Stable-Baselines3's `predict`, or is a
            torch module or a function from observation to action. It may take batches or one observation.
        steps: Measured steps for each policy over all lanes, rounded up to fill them. The default depends
            on the scenario, and is at most the `default_steps` of a policy that has that attribute.
        seed: Fixes the demand, and the draws of policies that draw random numbers.
        workers: Processes that share the work. The results do not depend on it.
        progress: Called now and then with a policy's name and the fraction of its run that is done.

    Returns:
        The results by policy name; a single policy is named "policy". Where a figure may be wrong, as when
        the run is too short, their `warnings` say so, and each is also issued as a Python warning.

    >>> import flexenv
    >>> import numpy as np
    >>> view = flexenv.make_view("lost-sales")
    >>> def base_stock(observation):
    ...     return view.action(production=np.inf, order_up_to=16)
    >>> found = evaluate("lost-sales", {"base stock": base_stock}, steps=2000)
    >>> 4 < found["base stock"]["cost"].mean < 6
    True
    """
    loaded = load_scenario(scenario)
    seed = check_seed(seed)
    given = policies if isinstance(policies, Mapping) else {"policy": policies}
    named = {str(name): unbound(policy) for name, policy in given.items()}
    if not named:
        raise InputError("policies: there are none to evaluate")
    problem = PROBLEMS[loaded.problem]
    schedule = problem.schedule(loaded)
    if steps is None:
        limits = [getattr(policy, "default_steps", None) or schedule.steps for policy in named.values()]
        steps = min(schedule.steps, *limits)
    check_whole("steps", steps, 1)
    check_whole("workers", workers, 1)
    run = run_length.plan_evaluation(
        schedule, run_length.settling_steps(schedule, named.values()), int(steps)
    )
    results = score_policies(loaded, named, run, seed, workers, progress)
    evaluation = Evaluation(loaded, problem.objective, seed, run, results)
    for warning in evaluation.warnings:
        warnings.warn(f"{loaded.name}: {warning}", EvaluationWarning, stacklevel=2)
    return evaluation


def score_policies(
    scenario: Scenario,
    policies: Mapping[str, PolicyLike],
    run: Run,
    seed: int,
    workers: int = 1,
    progress: Progress | None = None,
) -> tuple[Result, ...]:
    """Return the results of `evaluate` for a given run, such as an earlier evaluation's."""
    problem = PROBLEMS[scenario.problem]
    schedule = problem.schedule(scenario)
    simulator = problem.simulator(scenario, 1)
    trials = {}
    for name, policy in policies.items():  # all are checked before any is run
        with blamed_on(name):
            check_policy(policy, simulator)
        report = None if progress is None else functools.partial(progress, name)
        trials[name] = Trial(scenario, policy, run, derive_seed(seed, "evaluate"), report=report, name=name)
    results = []
    for trial, outcome in _play_until_settled(list(trials.values()), schedule, workers):
        result = _result(trial, outcome, schedule)
        if (wrapper := missing_wrapper(trial.policy, simulator)) is not None:
            result = dataclasses.replace(result, _doubts=(Doubt(wrapper), *result._doubts))
        results.append(result)
    return tuple(results)


def _play_until_settled(
    trials: Sequence[Trial], schedule: Schedule, workers: int
) -> list[tuple[Trial, Outcome]]:
    """Play the trials, and again with a longer head start each one that has not settled."""
    latest: dict[str, tuple[Trial, Outcome]] = {}
    while trials:
        again = []
        for trial, outcome in zip(trials, play_trials(trials, workers), strict=True):
            latest[trial.name] = (trial, outcome)
            if (head_start := _next_head_start(trial, outcome, schedule)) is not None:
                again.append(dataclasses.replace(trial, head_start=head_start))
        trials = again
    return list(latest.values())


def _next_head_start(trial: Trial, outcome: Outcome, schedule: Schedule) -> int | None:
    """Return a longer head start if a level is still changing, and may yet settle within reach."""
    warmup_was_cut = trial.run.warmup < run_length.settling_steps(schedule, [trial.policy])
    if schedule.unstable or warmup_was_cut or not (outcome.growth or outcome.drift):
        return None
    if outcome.growth and outcome.growth.is_steady:
        # An overload, unless a stock is being built up to a level. A few lanes tell which.
        has_no_level = is_ours(trial.policy) and getattr(trial.policy, "parameters", None) == {}
        if outcome.growth.level not in schedule.stocks or has_no_level or trial.head_start:
            return None
        probe = run_length.probe(trial)
        growth = play_trials([probe], workers=1)[0].growth
        return None if growth and growth.is_steady else probe.head_start
    longer = (n for n in run_length.head_starts(trial.run, outcome.in_batches) if n > trial.head_start)
    return next(longer, None)


def _result(trial: Trial, outcome: Outcome, schedule: Schedule) -> Result:
    """Judge a policy's last trial."""
    problem = PROBLEMS[trial.scenario.problem]
    run = trial.run
    settling = run_length.settling_steps(schedule, [trial.policy])
    diverged = schedule.unstable
    if outcome.growth is not None and (outcome.growth.is_steady or trial.head_start):
        diverged = diverged or outcome.growth.level
    doubts: list[Doubt | None] = []
    if trial.head_start and not (outcome.growth and outcome.growth.is_steady):
        doubts.append(run_length.unsettled(schedule, settling, run, outcome, trial.head_start))
    if not schedule.unstable and (not diverged or run.warmup < settling):
        doubts.append(run_length.short_run(schedule, settling, run))
    if not diverged and schedule.caveat:
        doubts.append(Doubt(schedule.caveat))
    if not diverged and not any(doubts):
        doubts.append(run_length.skewed(outcome.metrics[problem.objective], run, problem.objective))
    doubts += [Doubt(caveat) for caveat in getattr(trial.policy, "caveats", ())]
    parameters = getattr(trial.policy, "parameters", None)
    return Result(
        trial.name,
        {} if diverged else outcome.metrics,
        diverged,
        parameters if isinstance(parameters, Mapping) else {},
        warmup=run.warmup + trial.head_start,
        _doubts=tuple(doubt for doubt in doubts if doubt is not None),
        _ranges=problem.outline.ranges,
        _is_optimal=trial.name.lower() == OPTIMAL and is_ours(trial.policy),
    )


def paired_with(evaluation: Evaluation, optimal: PolicyLike, workers: int = 1) -> Evaluation:
    """Return an evaluation whose gaps are paired with the optimal policy, which it does not list."""
    (result,) = score_policies(
        evaluation.scenario, {OPTIMAL: optimal}, evaluation.run, evaluation.seed, workers
    )
    return dataclasses.replace(evaluation, _unlisted_optimal=result)
