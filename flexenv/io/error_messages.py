"""Turn pydantic's errors into lines that name the field and the cause in the user's own terms."""

import math
import re
from collections.abc import Callable, Sequence

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from flexenv.core.errors import hint
from flexenv.core.fields import FieldError, FieldPath, label
from flexenv.io.annotations import model_in

_MAX_LINES = 5
_REQUIREMENTS = {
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


def explain(
    error: ValidationError,
    data: object,
    model: type[BaseModel] | None = None,
    locate: Callable[[FieldPath], str] | None = None,
) -> list[str]:
    """Return a line for each of the first few faults.

    Args:
        error: What pydantic raised.
        data: What was validated.
        model: What it was validated as, for hints on misspelt keys.
        locate: Names the file or cell that a field came from, to start its line with.
    """
    faults = _primary_faults(error.errors())
    lines = []
    for fault in faults[:_MAX_LINES]:
        path = fault["loc"]
        raised = fault.get("ctx", {}).get("error")
        if isinstance(raised, FieldError):
            path += raised.path
        parts = [locate(path) if locate else "", spell_path(path, data), _cause(fault, model)]
        lines.append(": ".join(filter(None, parts)))
    if len(faults) > _MAX_LINES:
        rest = f"and {len(faults) - _MAX_LINES:,} more"
        lines.append(f"{locate(())}: {rest}" if locate else rest)
    return lines


def spell_path(path: Sequence[str | int], data: object) -> str:
    """Write a location the way `--set` addresses it: by name where an entry has one of its own.

    >>> spell_path(("plants", 0, "capacity"), {"plants": [{"name": "North"}]})
    'plants.North.capacity'
    """
    words = []
    for key in path:
        word = str(key)
        if isinstance(data, list | tuple) and isinstance(key, int) and key < len(data):
            names = [label(entry) for entry in data]
            name = names[key]
            if name and names.count(name) == 1:
                word = name
            data = data[key]
        else:
            data = data.get(key) if isinstance(data, dict) else None
        if key != "[key]":  # pydantic's mark for a fault in a key rather than in its value
            words.append(word[:80])
    return ".".join(words)


def _primary_faults(faults: list[ErrorDetails]) -> list[ErrorDetails]:
    """Leave out the faults that only follow from others."""
    has_unknown_key = {fault["loc"][:-1] for fault in faults if fault["type"] == "extra_forbidden"}

    def follows(fault: ErrorDetails) -> bool:
        if fault["type"] == "missing":  # the hint for the misspelt key says it better
            return fault["loc"][:-1] in has_unknown_key
        if fault["type"] == "too_short":  # a list is also too short once its entries are refused
            return bool(len(fault["input"]) >= fault["ctx"]["min_length"])
        return False

    return [fault for fault in faults if not follows(fault)]


def _cause(fault: ErrorDetails, model: type[BaseModel] | None) -> str:
    kind = fault["type"]
    context = fault.get("ctx", {})
    value = fault["input"]
    given = repr(value) if len(repr(value)) <= 60 else repr(value)[:57] + "..."
    if kind == "extra_forbidden":
        return f"unknown key; {hint(fault['loc'][-1], _keys_at(model, fault['loc'][:-1]))}"
    if kind == "missing":
        return "is missing"
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        return f"unknown value {given}; {hint(value, choices)}"
    if kind == "too_short":
        return f"needs at least {context['min_length']} entry"
    if kind == "too_long":
        return f"has {len(value):,} entries; the limit is {context['max_length']:,}"
    if kind not in _REQUIREMENTS:
        return f"{fault['msg']} (got {given})"
    if isinstance(value, float) and math.isnan(value):
        return "must be a finite number, not nan"
    return f"{_REQUIREMENTS[kind].format(**context)}, not {given}"


def _keys_at(model: type[BaseModel] | None, path: Sequence[str | int]) -> list[str]:
    for key in path:
        if model is not None and isinstance(key, str) and key in model.model_fields:
            model = model_in(model.model_fields[key].annotation)
    return list(model.model_fields) if model else []
