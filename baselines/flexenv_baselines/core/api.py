"""Make policies, run solvers and fetch references by name, for any problem."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from flexenv import InputError, NotApplicableError, Scenario, load_scenario
from flexenv.core.errors import hint
from flexenv.core.streams import derive_seed
from flexenv.evaluation.results import Reference
from flexenv.io.loading import ScenarioSource
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.core.policy_spec import check_settings, parameters_of, parse_spec
from flexenv_baselines.core.suite import Solution, suite_of
from flexenv_baselines.core.tuning import tune

T = TypeVar("T")


def make_policy(
    name: str,
    scenario: ScenarioSource,
    *,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    **parameters: Any,
) -> Policy:
    """Return a baseline for a scenario.

    Args:
        name: In any letter case, with any settings: ``"symp"``, ``"symp:z=2"``, ``"symp:tuned"``. Tuning
            turns the parameters that are not given.
        seed: For tuning and other sampled choices. Their random numbers are never an evaluation's.
        progress: Called with the share of tuning that is done.
        **parameters: More settings, such as ``z=2``.

    Raises:
        NotApplicableError: With the reason, if the policy does not fit the scenario.
    """
    loaded, spec = load_scenario(scenario).for_planning(), parse_spec(name)
    build = _find("policy", spec.name, suite_of(loaded.problem).policies, loaded).build
    given = _settings(spec.name, build, spec.settings | parameters, seed)
    try:
        policy = tune(loaded, build, given, seed, progress) if spec.tuned else build(loaded, **given)
    except InputError as error:
        raise _blame(spec.name, loaded, error) from None
    if hasattr(policy, "seed"):
        policy.seed(seed)
    return policy


def default_policies(scenario: ScenarioSource, *, seed: int = 0) -> dict[str, Policy]:
    """Return the quick baselines that apply to a scenario, by name."""
    loaded, policies = load_scenario(scenario), {}
    for name, baseline in suite_of(loaded.problem).policies.items():
        try:
            if baseline.is_default(loaded):
                policies[name] = make_policy(name, loaded, seed=seed)
        except NotApplicableError:
            continue
    return policies


def solve(scenario: ScenarioSource, method: str, *, seed: int = 0, **options: Any) -> Solution:
    """Run one of the problem's optimisers. `method` may carry settings, as a policy's name may."""
    loaded, spec = load_scenario(scenario), parse_spec(method)
    solver = _find("method", spec.name, suite_of(loaded.problem).solvers, loaded).solve
    if spec.tuned:
        raise InputError(f"{method}: only policies can be tuned")
    given = _settings(spec.name, solver, spec.settings | options, seed)
    try:
        return solver(loaded, **given)
    except InputError as error:
        raise _blame(spec.name, loaded, error) from None


def reference(scenario: ScenarioSource, *, seed: int = 0) -> Reference | None:
    """Return the optimal cost or profit if the scenario is small enough, else a bound, else None."""
    loaded = load_scenario(scenario)
    try:
        return suite_of(loaded.problem).reference(loaded, derive_seed(seed, "reference"))
    except NotApplicableError:  # too large even for a bound
        return None


def _find(kind: str, name: str, known: Mapping[str, T], scenario: Scenario) -> T:
    if name not in known:
        raise InputError(f"unknown {kind} {name!r} for {scenario.problem}; {hint(name, known)}")
    return known[name]


def _settings(name: str, function: Callable[..., Any], given: Mapping[str, Any], seed: int) -> dict[str, Any]:
    settings = check_settings(name, function, given)
    if "seed" in parameters_of(function):
        settings["seed"] = derive_seed(settings.get("seed", seed), "choose")
    return settings


def _blame(name: str, scenario: Scenario, error: InputError) -> InputError:
    if isinstance(error, NotApplicableError):
        return NotApplicableError(f"{name} does not apply to {scenario.name}: {error}")
    return InputError(f"{name}: {error}")
