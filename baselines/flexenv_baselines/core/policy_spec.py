"""Names with parameters, as in `symp:z=2`, `myopic:order=capped:tuned` or `base-stock:level=[20,5]`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from flexenv.core.errors import InputError, hint
from flexenv.core.types import Array, JsonDict
from flexenv.io.error_messages import explain
from flexenv.io.overrides import parse_value

_MAX_LISTED_NAMES = 6


class Spec(NamedTuple):
    name: str
    parameters: JsonDict
    tuned: bool


def canonical(name: str) -> str:
    """Spell a name as the registries do: lower case, with hyphens."""
    return name.strip().lower().replace("_", "-")


def parse_spec(text: str, keep_case: bool = False) -> Spec:
    """Split a text into its name and parameters. A user's own parameters may need to `keep_case`."""
    name, *items = _split(text)
    parameters = {}
    tuned = False
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        key = (key if keep_case else key.lower()).replace("-", "_")
        if not equals and key.lower() == "tuned":
            tuned = True
        elif not (key and value):
            raise InputError(f"{text}: expected key=value or tuned after the name, not {item!r}")
        elif key in parameters:
            raise InputError(f"{text}: {key} is given twice")
        else:
            parameters[key] = parse_value(value)
    return Spec(canonical(name), parameters, tuned)


def _split(text: str) -> list[str]:
    """Split at each colon or comma that is not inside brackets."""
    items = [""]
    depth = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character in ":," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def parameters_of(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the parameters that follow the scenario."""
    _, *rest = inspect.signature(function, eval_str=True).parameters.values()
    return {parameter.name: parameter for parameter in rest}


def check_parameters(name: str, function: Callable[..., object], given: Mapping[str, object]) -> JsonDict:
    """Validate parameters against the annotations of the function that will take them."""
    known = parameters_of(function)
    checked = {}
    for key, value in given.items():
        if key not in known:
            raise InputError(f"{name}: unknown parameter {key!r}; {hint(key, known)}")
        adapter = TypeAdapter(known[key].annotation, config=ConfigDict(allow_inf_nan=False))
        try:
            checked[key] = adapter.validate_python(value.tolist() if isinstance(value, np.ndarray) else value)
        except ValidationError as error:
            raise InputError(f"{name}: {key}: {_telling_reason(error, value)}") from None
    return checked


def _telling_reason(error: ValidationError, value: object) -> str:
    """A parameter that takes a number or a list fails as both. For a list, the list's fault tells more."""
    reasons = [line.rpartition(": ")[2] for line in explain(error, value)]
    about_entries = [reason for reason in reasons if not reason.startswith("must be a number, not [")]
    return about_entries[0] if isinstance(value, list | tuple) and about_entries else reasons[0]


def one_each(name: str, given: object, kind: str, names: Sequence[str]) -> Array:
    """Return a parameter with a number for each of `names`. A single number serves all."""
    values = np.asarray(given)
    if values.shape not in ((), (len(names),)):
        listed = ", ".join(names[:_MAX_LISTED_NAMES]) + (", ..." if len(names) > _MAX_LISTED_NAMES else "")
        raise InputError(
            f"{name}: needs one number, or {len(names)}: one for each {kind} ({listed}), not {len(values)}"
        )
    return np.array(np.broadcast_to(values, len(names)))
