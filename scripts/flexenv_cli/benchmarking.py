"""The work of `flexenv benchmark`: make the policies, compare them, and measure their gaps."""

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping, Sequence

import flexenv
import flexenv_baselines
from flexenv import Evaluation, NotApplicableError, Scenario
from flexenv.core.errors import printable
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import PolicyLike, Progress
from flexenv.evaluation.evaluate import EvaluationWarning, paired_with
from flexenv.evaluation.policy_adapter import is_ours
from flexenv.evaluation.results import OPTIMAL
from flexenv.evaluation.tables import use_tables
from flexenv.io.formatting import format_table
from flexenv.jobs.pool import usable_cores
from flexenv_baselines.core.suite import suite_of
from flexenv_cli import policies
from flexenv_cli.playing import play, warn_of_real_units

_MAX_DEFAULT_WORKERS = 4
_UNTUNED = "The rules are untuned, so a lead over them may flatter; -p tuned adds the strongest ones, tuned."


def resolve_all(texts: Sequence[str], scenario: Scenario, seed: int, show: Progress) -> dict[str, PolicyLike]:
    """Return the policies that the values of `--policy` stand for, by name."""
    named: dict[str, PolicyLike] = {}
    for text in dict.fromkeys(texts):
        if text.lower() == "baselines":
            show("preparing the baselines", 0.0)
            named |= flexenv_baselines.default_policies(scenario, seed=seed)
        elif text.lower() == "tuned":
            named |= flexenv_baselines.tuned_policies(scenario, seed=seed, progress=show)
        else:
            named[text] = policies.resolve(text, scenario, seed, show)
    return named


def compare(
    scenario: Scenario,
    named: Mapping[str, PolicyLike],
    *,
    steps: int | None,
    seed: int,
    workers: int | None,
    with_reference: bool,
    show: Progress,
) -> Evaluation:
    """Evaluate the policies, and add the notes and gaps that the command prints."""
    workers = workers or min(usable_cores(), _MAX_DEFAULT_WORKERS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvaluationWarning)  # the result says the same
        evaluation = flexenv.evaluate(scenario, named, steps=steps, seed=seed, workers=workers, progress=show)
    for name, policy in named.items():
        if policies.kind_of(name, scenario.problem) == "module":
            with contextlib.suppress(Exception):  # one that needs many lanes has still been evaluated
                warn_of_real_units(name, scenario, play(scenario, policy, seed, steps=1))
    if _only_untuned_rules(named):
        evaluation = dataclasses.replace(evaluation, notes=(_UNTUNED,))
    if with_reference:
        show("computing the reference", 0.0)
        evaluation = evaluation.against(flexenv_baselines.reference(scenario, seed=seed))
        if _lacks_optimal_policy(evaluation):
            show("playing the optimal policy, to pair the gaps with", 0.0)
            with contextlib.suppress(NotApplicableError):
                optimal = flexenv_baselines.make_policy(OPTIMAL, scenario, seed=seed)
                evaluation = paired_with(evaluation, optimal, workers)
    return evaluation


def check_has_links(scenario: Scenario) -> None:
    """Refuse `--links` for a problem that does not measure them."""
    if not PROBLEMS[scenario.problem].outline.uses:
        raise NotApplicableError(
            f"--links: {scenario.problem} has no such figures; 'flexenv plot' shows its decisions"
        )


def as_text(evaluation: Evaluation, with_links: bool) -> str:
    """Return the evaluation as the command prints it."""
    uses = PROBLEMS[evaluation.scenario.problem].outline.uses
    tables = use_tables(evaluation.to_dict()["results"], uses) if with_links else []
    return "\n\n".join([str(evaluation), *map(format_table, tables), *_tuned_values(evaluation)])


def _tuned_values(evaluation: Evaluation) -> list[str]:
    """Say what tuning chose for each rule that has only single numbers. The JSON has every rule's."""
    lines = []
    for result in evaluation.results:
        values = result.parameters or {}
        are_numbers = all(isinstance(value, int | float) for value in values.values())
        if result.policy.lower().endswith(":tuned") and values and are_numbers:
            chosen = ", ".join(f"{name}={value:.6g}" for name, value in values.items())
            lines.append(printable(f"{result.policy} has {chosen}."))
    return ["\n".join(lines)] if lines else []


def with_quick_optimum(
    named: Mapping[str, PolicyLike], scenario: Scenario, seed: int
) -> dict[str, PolicyLike]:
    """Add the optimal policy, unless it is there already or slow to find."""
    is_there = any(name.lower() == OPTIMAL for name in named)
    baseline = suite_of(scenario.problem).policies.get(OPTIMAL)
    if is_there or baseline is None:
        return dict(named)
    with contextlib.suppress(NotApplicableError):
        if baseline.check:
            baseline.check(scenario)  # at once, so that no bound is computed in vain
        reference = flexenv_baselines.reference(scenario, seed=seed)
        if reference is not None and reference.kind == "optimal":
            return {**named, OPTIMAL: flexenv_baselines.make_policy(OPTIMAL, scenario, seed=seed)}
    return dict(named)


def _only_untuned_rules(named: Mapping[str, PolicyLike]) -> bool:
    """Whether a comparison has a rule that tuning could improve, and none that was tuned."""
    if len(named) < 2 or any("tuned" in name.lower() for name in named):
        return False
    return any(is_ours(policy) and getattr(policy, "tunables", dict)() for policy in named.values())


def _lacks_optimal_policy(evaluation: Evaluation) -> bool:
    """Whether the gaps are to an optimum that has a policy, which was not played."""
    if evaluation.reference is None or evaluation.reference.kind != "optimal":
        return False
    was_played = any(result.policy.lower() == OPTIMAL for result in evaluation.results)
    return not was_played and OPTIMAL in suite_of(evaluation.scenario.problem).policies
