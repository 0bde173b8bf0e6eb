"""Change fields of a scenario by dotted path: `lead_time`, `products.Sedan.margin`, `plants.*.capacity`.

A part of a path may be quoted, as in TOML: `products."A=B".margin`.
"""

import copy
import re
import tomllib
import unicodedata
from collections.abc import Sequence

from flexenv.core.errors import InputError, hint
from flexenv.core.fields import FieldPath, label

_QUOTED_PART = re.compile(r"""(?P<quote>["'])(?P<name>.*?)(?P=quote)(?:\.|$)""")
_QUOTED_NAME = r"""(?<![^.])(?:"[^"]*"|'[^']*')(?=\s*[.=])"""  # a whole part of a path
_ASSIGNMENT = re.compile(rf"(?P<key>(?:{_QUOTED_NAME}|[^=])*+)=(?P<value>.*)", re.DOTALL)
_QUOTING = """a name with = or . in it is quoted, as in --set 'products."A=B".margin=2'"""


class UnknownEntryError(InputError):
    """A path names an entry that its list does not have."""


def split_assignment(text: str) -> tuple[str, str]:
    """Split KEY=VALUE at the first `=` that is not in a quoted name. Without one, the value is empty.

    >>> split_assignment('products."A=B".margin = 2')
    ('products."A=B".margin', '2')
    """
    match = _ASSIGNMENT.fullmatch(text.strip())
    return (match["key"].strip(), match["value"].strip()) if match else (text.strip(), "")


def parse_value(text: str) -> object:
    """Read a value from a command line: as TOML if it is valid TOML, `none` as None, else as text.

    >>> parse_value("[1, 2.5]"), parse_value("TRUE"), parse_value("central")
    ([1, 2.5], True, 'central')
    """
    text = text.strip()
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def apply_override(data: object, path: str, value: object) -> list[FieldPath]:
    """Set a field in plain scenario data. None restores the field's default.

    Returns:
        The keys and positions of each field that was set; with `*` there are several.
    """
    if not isinstance(data, dict | list):
        raise TypeError(f"cannot set {path!r} in {data!r}")
    changed: list[FieldPath] = []
    for key, rest in _select(data, path):
        if not rest:
            _check_unquoted_name(data, key, value)
            _set(data, key, copy.deepcopy(value))
            changed.append((key,))
            continue
        inner = data.setdefault(key, {}) if isinstance(data, dict) else data[int(key)]
        if not isinstance(inner, dict | list):
            raise InputError(f"{key!r} is a single value, with no field {rest!r}")
        changed += [(key, *below) for below in apply_override(inner, rest, value)]
    return changed


def _set(data: dict[object, object] | list[object], key: str | int, value: object) -> None:
    if isinstance(data, dict):
        data[key] = value
    else:
        data[int(key)] = value


def _check_unquoted_name(data: dict[object, object] | list[object], key: str | int, value: object) -> None:
    """`products.A=B.margin=2` would replace the whole of a product A by the text `B.margin=2`."""
    if isinstance(data, list) and label(data[int(key)]) and isinstance(value, str) and "=" in value:
        raise InputError(f"is a whole entry, not the text {value!r}; {_QUOTING}")


def _select(data: dict[object, object] | list[object], path: str) -> list[tuple[str | int, str]]:
    """Return the keys that the start of `path` picks, each with the rest of the path."""
    keys: Sequence[str | int]
    if isinstance(data, dict):
        keys = [key for key in data if isinstance(key, str | int)]
        by_name = {_composed(str(key)): key for key in keys}
    else:
        keys = range(len(data))
        by_name = {_composed(name): k for k, entry in enumerate(data) if (name := label(entry)) is not None}
    head, _, rest = path.partition(".")
    if head == "*":
        if not data:
            raise InputError("'*' matches nothing")
        return [(key, rest) for key in keys]
    head, rest = _split_name(path, list(by_name))
    if head in by_name:
        return [(by_name[head], rest)]
    if isinstance(data, dict):
        return [(head, rest)]
    if head.isdecimal() and int(head) < len(data):
        return [(int(head), rest)]
    needs_quotes = any(name.startswith(f"{head}=") for name in by_name)
    advice = _QUOTING if needs_quotes else hint(head, by_name or map(str, keys))
    raise UnknownEntryError(f"no entry {head!r}; {advice}")


def _split_name(path: str, names: list[str]) -> tuple[str, str]:
    """Split off the longest known name that starts a path, since names may hold dots, or its first part."""
    path = _composed(path)
    for name in sorted(names, key=len, reverse=True):
        if path == name or path.startswith(name + "."):
            return name, path[len(name) + 1 :]
    if quoted := _QUOTED_PART.match(path):
        return quoted["name"], path[quoted.end() :]
    head, _, rest = path.partition(".")
    return head, rest


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
