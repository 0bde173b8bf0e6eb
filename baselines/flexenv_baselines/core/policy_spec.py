"""Names with settings, as in `symp:z=2`, `myopic:order=capped:tuned` or `base-stock:level=[20,5]`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from flexenv.core.errors import InputError, hint
from flexenv.core.jit import Array
from flexenv.io.error_messages import explain
from flexenv.io.overrides import parse_value


class Spec(NamedTuple):
    name: str
    settings: dict[str, Any]
    tuned: bool


def canonical(name: str) -> str:
    """Spell a name as the registries do: lower case, with hyphens."""
    return name.strip().lower().replace("_", "-")


def parse_spec(text: str) -> Spec:
    name, *items = _split(text)
    settings, tuned = {}, False
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.lower().replace("-", "_")
        if not equals and key == "tuned":
            tuned = True
        elif not (key and value):
            raise InputError(f"{text}: expected key=value or tuned after the name, not {item!r}")
        elif key in settings:
            raise InputError(f"{text}: {key} is given twice")
        else:
            settings[key] = parse_value(value)
    return Spec(canonical(name), settings, tuned)


def _split(text: str) -> list[str]:
    """Split at each colon or comma that is not inside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character in ":," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the parameters that follow the scenario."""
    _, *rest = inspect.signature(function, eval_str=True).parameters.values()
    return {parameter.name: parameter for parameter in rest}


def check_settings(name: str, function: Callable[..., Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Validate settings against the annotations of the function that will take them."""
    parameters, checked = parameters_of(function), {}
    for key, value in settings.items():
        if key not in parameters:
            raise InputError(f"{name}: unknown parameter {key!r}; {hint(key, parameters)}")
        adapter = TypeAdapter(parameters[key].annotation, config=ConfigDict(allow_inf_nan=False))
        try:
            checked[key] = adapter.validate_python(value.tolist() if isinstance(value, np.ndarray) else value)
        except ValidationError as error:
            causes = [line.rpartition(": ")[2] for line in explain(error, value)]
            if isinstance(value, list | tuple):  # of a number or a list, the list's fault is the telling one
                causes = [
                    cause for cause in causes if not cause.startswith("must be a number, not [")
                ] or causes
            raise InputError(f"{name}: {key}: {causes[0]}") from None
    return checked


def one_each(name: str, given: object, kind: str, names: Sequence[str]) -> Array:
    """Return a setting with a number for each of `names`. A single number serves all."""
    values = np.asarray(given)
    if values.shape not in ((), (len(names),)):
        listed = ", ".join(names[:6]) + (", ..." if len(names) > 6 else "")
        raise InputError(
            f"{name}: needs one number, or {len(names)}: one for each {kind} ({listed}), not {len(values)}"
        )
    return np.array(np.broadcast_to(values, len(names)))
