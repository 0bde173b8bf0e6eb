"""Make and tune a user's own rule: a class, or a function whose first parameter is `scenario`."""

import contextlib
import inspect
import math
from collections.abc import Callable

import numpy as np

from flexenv.core.errors import InputError, hint
from flexenv.core.scenario import Scenario
from flexenv.core.types import JsonDict, PolicyLike
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.tuning import best_parameters

Factory = Callable[..., PolicyLike]

_STEP_SHARE = 0.25  # of a default, for the first move
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def is_factory(candidate: object) -> bool:
    """Whether an object makes a policy when it is called, rather than being one."""
    if inspect.isclass(candidate):
        return True
    return inspect.isfunction(candidate) and list(inspect.signature(candidate).parameters)[:1] == ["scenario"]


class UserRule:
    """A user's factory of policies. It gets the scenario, unless its first parameter is numeric."""

    def __init__(self, factory: Factory) -> None:
        self._factory = factory
        parameters = list(inspect.signature(factory).parameters.values())
        self._takes_scenario = bool(parameters) and _as_tunable(parameters[0]) is None
        self._takes_any = any(each.kind == inspect.Parameter.VAR_KEYWORD for each in parameters)
        named = [each for each in parameters[self._takes_scenario :] if each.kind not in _VARIADIC]
        self._parameters = {each.name: each for each in named}

    def make(self, scenario: Scenario, given: JsonDict) -> PolicyLike:
        """Return the policy, with `given` and the numeric defaults as its `parameters` if it has none."""
        self._check(given)
        policy = self._build(scenario, **given)
        if not getattr(policy, "parameters", None):
            defaults = {
                name: np.asarray(each.value).tolist() for name, each in self._numeric_defaults().items()
            }
            with contextlib.suppress(AttributeError):  # such as a bound method, which takes no attributes
                policy.parameters = defaults | given
        return policy

    def tune(
        self, scenario: Scenario, given: JsonDict, seed: int, progress: Callable[[float], None] | None
    ) -> PolicyLike:
        """Return the policy with the best values found for the parameters that are not given."""
        first = self.make(scenario, given)
        declared = first.tunables() if isinstance(first, Policy) else {}
        tunables = declared or self._numeric_defaults()
        # A user's rule may fail on a value that it never expected, such as a window of 0.
        found = best_parameters(scenario, self._build, given, tunables, seed, progress, forgiving=True)
        return self.make(scenario, given | found)

    def _build(self, scenario: Scenario, **parameters: object) -> PolicyLike:
        return self._factory(scenario, **parameters) if self._takes_scenario else self._factory(**parameters)

    def _numeric_defaults(self) -> dict[str, Tunable]:
        tunables = {name: _as_tunable(each) for name, each in self._parameters.items() if name != "seed"}
        return {name: tunable for name, tunable in tunables.items() if tunable is not None}

    def _check(self, given: JsonDict) -> None:
        unknown = [] if self._takes_any else [name for name in given if name not in self._parameters]
        if unknown:
            raise InputError(f"unknown parameter {unknown[0]!r}; {hint(unknown[0], self._parameters)}")
        for name, parameter in self._parameters.items():
            if name not in given and parameter.default is inspect.Parameter.empty:
                raise InputError(f"{name}: has no default, so give it, as in :{name}=1")
            if name in given and _as_tunable(parameter) is not None and not _is_numeric(given[name]):
                raise InputError(f"{name}: must be a number or a list of them, not {given[name]!r}")


def _is_numeric(value: object) -> bool:
    """Whether a value is a finite number or a flat list of them. True and False are neither."""
    entries = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    numbers = [
        each for each in entries if isinstance(each, int | float | np.number) and not isinstance(each, bool)
    ]
    return bool(entries) and len(numbers) == len(entries) and all(map(math.isfinite, numbers))


def _as_tunable(parameter: inspect.Parameter) -> Tunable | None:
    """A default of whole numbers stays whole, unless the parameter is annotated as a float."""
    if not _is_numeric(parameter.default):
        return None
    default = np.asarray(parameter.default)
    whole = default.dtype.kind in "iu" and "float" not in str(parameter.annotation)
    step = np.where(default == 0, 1.0, _STEP_SHARE * np.abs(default))
    return Tunable(default, step, low=-np.inf, whole=whole)
