"""Turn pydantic's errors into lines that name the field and the cause in the user's own terms."""

import typing
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from flexenv.core.errors import hint
from flexenv.core.fields import FieldError, label

_MOST_SHOWN = 5
_CAUSES = {
    "greater_than_equal": "must be {ge:g} or more",
    "greater_than": "must be more than {gt:g}",
    "less_than_equal": "must be {le:g} or less",
    "less_than": "must be less than {lt:g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "string_type": "must be text",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "mapping_type": "must be a table",
}


def explain(error: ValidationError, data: Any, model: type[BaseModel] | None = None) -> list[str]:
    """Return one line a fault. `data` is what was validated and `model` what it was validated as."""
    faults = error.errors()
    misspelt = {fault["loc"][:-1] for fault in faults if fault["type"] == "extra_forbidden"}
    lines: list[str] = []
    unshown = 0
    for fault in faults:
        path, kind = fault["loc"], fault["type"]
        if kind == "missing" and path[:-1] in misspelt:
            continue  # the hint for the misspelt key says it better
        if kind == "too_short" and len(fault["input"]) >= fault["ctx"]["min_length"]:
            continue  # only because its entries were refused
        if len(lines) == _MOST_SHOWN:
            unshown += 1
            continue
        raised = fault.get("ctx", {}).get("error")
        if isinstance(raised, FieldError):
            path += raised.path
        where, cause = _spell_path(path, data), _cause(fault, model)
        lines.append(f"{where}: {cause}" if where else cause)
    return [*lines, f"and {unshown:,} more"] if unshown else lines


def _cause(fault: Mapping[str, Any], model: type[BaseModel] | None) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    given = repr(fault["input"])
    given = given if len(given) <= 60 else given[:57] + "..."
    if kind == "extra_forbidden":
        return f"unknown key; {hint(fault['loc'][-1], _keys(model, fault['loc'][:-1]))}"
    if kind == "missing":
        return "is missing"
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        return f"unknown value {given}; {hint(fault['input'], context['expected'].split(chr(39))[1::2])}"
    if kind == "too_short":
        return f"needs at least {context['min_length']} entry"
    if kind == "too_long":
        return f"has {len(fault['input']):,} entries; the limit is {context['max_length']:,}"
    if kind in _CAUSES:
        if isinstance(fault["input"], float) and fault["input"] != fault["input"]:
            return "must be a finite number, not nan"
        return f"{_CAUSES[kind].format(**context)}, not {given}"
    return f"{fault['msg']} (got {given})"


def _spell_path(path: Sequence[str | int], data: Any) -> str:
    """Write a location the way `--set` addresses it: by name where an entry has one of its own."""
    words = []
    for key in path:
        entries = data
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
        name = label(data) if isinstance(key, int) else None
        unique = name and sum(label(entry) == name for entry in entries) == 1
        if key != "[key]":
            words.append(str(name if unique else key)[:80])
    return ".".join(words)


def _keys(model: type[BaseModel] | None, path: Sequence[str | int]) -> list[str]:
    for key in path:
        if model is not None and isinstance(key, str) and key in model.model_fields:
            model = model_in(model.model_fields[key].annotation)
    return list(model.model_fields) if model else []


def model_in(annotation: Any) -> type[BaseModel] | None:
    """Return the model that a field holds, alone, optionally or in a list."""
    if typing.get_origin(annotation) is None:
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(model_in, typing.get_args(annotation))), None)
