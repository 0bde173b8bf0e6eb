"""Make policies, run solvers and fetch references by name, for any problem."""

import functools
from collections.abc import Callable, Mapping
from typing import TypeVar

from flexenv import InputError, NotApplicableError, Scenario, load_scenario
from flexenv.core.errors import hint
from flexenv.core.problem import PROBLEMS
from flexenv.core.streams import derive_seed
from flexenv.core.types import JsonDict, PolicyLike, Progress
from flexenv.evaluation.results import Reference
from flexenv.io.loading import ScenarioSource
from flexenv.jobs.budget import uncounted
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.core.policy_spec import check_parameters, parameters_of, parse_spec
from flexenv_baselines.core.stored import stored
from flexenv_baselines.core.suite import Solution, suite_of
from flexenv_baselines.core.tuning import NothingToTuneError, tune, tuning_loss
from flexenv_baselines.core.user_rules import Factory, UserRule, is_factory

T = TypeVar("T")

TUNED = "tuned"


def make_policy(
    name: str | Factory,
    scenario: ScenarioSource,
    *,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    **parameters: object,
) -> PolicyLike:
    """Return a baseline for a scenario, or tune a rule of your own.

    Args:
        name: A baseline in any letter case, with any parameters: ``"symp"``, ``"symp:z=2"``,
            ``"symp:tuned"``. Tuning changes the parameters that are not given. ``"tuned"`` is the best of
            `tuned_policies`. A class, or a function whose first parameter is `scenario`, is called to make a
            policy, and those of its parameters that have numeric defaults are tuned.
        scenario: A name, a file, a mapping or a loaded scenario.
        seed: For tuning and other sampled choices. Their random numbers are never an evaluation's.
        progress: Called with the fraction of tuning that is done.
        **parameters: More parameters, such as ``z=2``.

    Returns:
        The policy. Passing its `parameters` back makes the same one again, without tuning.

    Raises:
        NotApplicableError: With the reason, if the policy does not fit the scenario.

    Example:
        >>> make_policy("base-stock", "lost-sales", level=16).parameters
        {'allocation': 'myopic', 'order': 'base-stock', 'level': [16.0]}
    """
    loaded = load_scenario(scenario).for_planning()
    if not isinstance(name, str):
        return _make_user_rule(name, loaded, parameters, seed, progress)
    spec = parse_spec(name)
    if spec.name == TUNED:
        return _make_best_tuned(loaded, spec.parameters | parameters, seed, progress)
    build = _find("policy", spec.name, suite_of(loaded.problem).policies, loaded).build
    given = _checked_parameters(spec.name, build, spec.parameters | parameters, seed)
    try:
        if spec.tuned:
            policy = tune(loaded, build, given, seed, progress)
        else:
            with uncounted():  # a rule may sample demand for its defaults, which is no learning
                policy = build(loaded, **given)
    except InputError as error:
        raise _with_name(spec.name, loaded, error) from None
    if hasattr(policy, "seed"):
        policy.seed(seed)
    return policy


def _make_user_rule(
    factory: Factory, scenario: Scenario, given: JsonDict, seed: int, progress: Callable[[float], None] | None
) -> PolicyLike:
    if not is_factory(factory):
        raise InputError(
            "name: must be a policy's name, a class, or a function whose first parameter is scenario, "
            f"not {factory!r}"
        )
    rule = UserRule(factory)
    try:
        return rule.tune(scenario, given, seed, progress)
    except NothingToTuneError:
        return rule.make(scenario, given)
    except InputError as error:
        raise _with_name(factory.__name__, scenario, error) from None


def _make_best_tuned(
    scenario: Scenario, given: JsonDict, seed: int, progress: Callable[[float], None] | None
) -> PolicyLike:
    """The parameter `policy` names the heuristic that won, so that the parameters make it again."""
    if "policy" in given:
        name = str(given.pop("policy"))
        policy = make_policy(name, scenario, seed=seed, **given)
    elif given:
        raise InputError(f"{TUNED}: takes no parameters, since it chooses the policy too")
    else:
        report = None if progress is None else lambda _, fraction: progress(fraction)
        label, policy = next(iter(tuned_policies(scenario, seed=seed, progress=report).items()))
        name = parse_spec(label).name
    policy.parameters = {"policy": name, **policy.parameters}
    return policy


def default_policies(scenario: ScenarioSource, *, seed: int = 0) -> dict[str, Policy]:
    """Return the quick baselines that apply to a scenario, untuned.

    Args:
        scenario: A name, a file, a mapping or a loaded scenario.
        seed: For the policies' sampled choices.

    Returns:
        The policies by name.

    Example:
        >>> list(default_policies("three-product"))
        ['mean-demand', 'newsvendor', 'saa', 'optimal', 'random']
    """
    loaded = load_scenario(scenario)
    policies = {}
    for name, baseline in suite_of(loaded.problem).policies.items():
        try:
            if baseline.is_default(loaded):
                policies[name] = make_policy(name, loaded, seed=seed)
        except NotApplicableError:
            continue
    return policies


def tuned_policies(
    scenario: ScenarioSource, *, seed: int = 0, progress: Progress | None = None
) -> dict[str, Policy]:
    """Return the scenario's few strongest heuristics, tuned. Shipped scenarios have them stored.

    Args:
        scenario: A name, a file, a mapping or a loaded scenario.
        seed: For tuning. Its random numbers are never an evaluation's.
        progress: Called with what is being tuned, and the fraction of that which is done.

    Returns:
        The policies by name, the best on the tuner's random numbers first.

    Example:
        >>> list(tuned_policies("lost-sales"))[0]
        'capped-base-stock:tuned'
    """
    loaded = load_scenario(scenario).for_planning()
    known = stored("tuned", loaded)
    if known is None:
        return tune_strongest(loaded, seed, progress)
    return {
        label: make_policy(parse_spec(label).name, loaded, **parameters)
        for label, parameters in known["policies"].items()
    }


def tune_strongest(scenario: Scenario, seed: int, progress: Progress | None = None) -> dict[str, Policy]:
    """Compute what `tuned_policies` returns."""
    policies = {}
    for name in suite_of(scenario.problem).strongest_for(scenario):
        report = progress and functools.partial(progress, f"tuning {name}")
        try:
            label, policy = tuned_if_tunable(name, scenario, seed, report)
        except NotApplicableError:
            continue
        policies[label] = policy
    if not policies:
        raise NotApplicableError(f"{TUNED}: none of the heuristics applies to {scenario.name}")
    return best_first(scenario, policies, seed)


def tuned_if_tunable(
    name: str, scenario: Scenario, seed: int, progress: Callable[[float], None] | None = None
) -> tuple[str, Policy]:
    """Return a baseline with its label, tuned unless it has nothing to tune."""
    try:
        return f"{name}:{TUNED}", make_policy(f"{name}:{TUNED}", scenario, seed=seed, progress=progress)
    except NothingToTuneError:
        return name, make_policy(name, scenario, seed=seed)


def best_first(scenario: Scenario, policies: Mapping[str, Policy], seed: int) -> dict[str, Policy]:
    """Sort policies by their result on random numbers that neither tuning nor evaluation uses."""
    steps = max(PROBLEMS[scenario.problem].schedule(scenario).steps // 4, 1)
    ranking_seed = derive_seed(seed, "rank")
    return dict(
        sorted(policies.items(), key=lambda item: tuning_loss(scenario, item[1], steps, ranking_seed))
    )


def solve(scenario: ScenarioSource, method: str, *, seed: int = 0, **options: object) -> Solution:
    """Run one of the problem's optimisers or bounds.

    Args:
        scenario: A name, a file, a mapping or a loaded scenario.
        method: Its name, which may carry parameters as a policy's name may: ``"dual-bound:seconds=30"``.
        seed: For a method that samples.
        **options: More parameters.

    Returns:
        The cost or profit, with the plan behind it.

    Raises:
        NotApplicableError: With the reason, if the method does not fit the scenario.

    Example:
        >>> round(solve("lost-sales", "optimal").value, 2)
        4.4
    """
    loaded = load_scenario(scenario)
    spec = parse_spec(method)
    solver = _find("method", spec.name, suite_of(loaded.problem).solvers, loaded).solve
    if spec.tuned:
        raise InputError(f"{method}: only policies can be tuned")
    given = _checked_parameters(spec.name, solver, spec.parameters | options, seed)
    try:
        return solver(loaded, **given)
    except InputError as error:
        raise _with_name(spec.name, loaded, error) from None


def reference(scenario: ScenarioSource, *, seed: int = 0) -> Reference | None:
    """Return what a benchmark measures gaps against.

    Args:
        scenario: A name, a file, a mapping or a loaded scenario.
        seed: For a bound that samples.

    Returns:
        The optimal cost or profit if that is quick to compute. Else the bound that is stored for exactly this
        scenario, else a quick bound, else None.

    Example:
        >>> reference("lost-sales").kind
        'optimal'
    """
    loaded = load_scenario(scenario)
    try:
        return suite_of(loaded.problem).reference(loaded, derive_seed(seed, "reference"))
    except NotApplicableError:  # too large even for a bound
        return None


def _find(kind: str, name: str, known: Mapping[str, T], scenario: Scenario) -> T:
    if name not in known:
        raise InputError(f"unknown {kind} {name!r} for {scenario.problem}; {hint(name, known)}")
    return known[name]


def _checked_parameters(name: str, function: Callable[..., object], given: JsonDict, seed: int) -> JsonDict:
    parameters = check_parameters(name, function, given)
    if "seed" in parameters_of(function):
        parameters["seed"] = derive_seed(parameters.get("seed", seed), "choose")
    return parameters


def _with_name(name: str, scenario: Scenario, error: InputError) -> InputError:
    """Return the error with the name of the policy or method that raised it."""
    if isinstance(error, NotApplicableError):
        return NotApplicableError(f"{name} does not apply to {scenario.name}: {error}")
    if isinstance(error, NothingToTuneError):
        return NothingToTuneError(f"{name}: {error}")
    return InputError(f"{name}: {error}")
