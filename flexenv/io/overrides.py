"""Change fields of a scenario by dotted path: `lead_time`, `products.Sedan.margin`, `plants.*.capacity`."""

import copy
import tomllib
from typing import Any

from flexenv.core.errors import InputError, hint
from flexenv.core.fields import label


def parse_value(text: str) -> Any:
    """Read a value from a command line: as TOML if it is valid TOML, `none` as None, else as text."""
    text = text.strip()
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text.lower() if text.lower() in ('true', 'false') else text}")[
            "value"
        ]
    except (ValueError, RecursionError):
        return text


def apply_override(data: Any, path: str, value: Any) -> None:
    """Set the field at `path` in plain scenario data. None restores the field's default."""
    for key, rest in _select(data, path):
        if rest:
            if isinstance(data, dict):
                data.setdefault(key, {})
            if not isinstance(data[key], dict | list):
                raise InputError(f"{key!r} is a single value, with no field {rest!r}")
            apply_override(data[key], rest, value)
        else:
            data[key] = copy.deepcopy(value)


def _select(data: dict[str, Any] | list[Any], path: str) -> list[tuple[Any, str]]:
    """Return the keys that the start of `path` picks, each with the rest of the path."""
    head, _, rest = path.partition(".")
    if isinstance(data, dict):
        names: dict[str, Any] = {str(key): key for key in data}
    else:
        names = {name: i for i, item in enumerate(data) if (name := label(item)) is not None}
    if head == "*":
        if not data:
            raise InputError("'*' matches nothing")
        return [(key, rest) for key in (data if isinstance(data, dict) else range(len(data)))]
    for name in sorted(names, key=len, reverse=True):  # a name may hold dots
        if path == name or path.startswith(name + "."):
            return [(names[name], path[len(name) + 1 :])]
    if isinstance(data, dict):
        return [(head, rest)]
    if head.isdecimal() and int(head) < len(data):
        return [(int(head), rest)]
    raise InputError(f"no entry {head!r}; {hint(head, names or map(str, range(len(data))))}")
