"""Write a scenario as TOML that people can read and edit."""

from collections.abc import Mapping, Sequence
from typing import Any

from flexenv.core.errors import printable
from flexenv.core.scenario import Scenario

_WIDTH = 110


def scenario_toml(
    scenario: Scenario, heading: Sequence[str] = (), notes: Mapping[str, str] | None = None
) -> str:
    """Return text that loads as an equal scenario, named after the file that it is saved in.

    Args:
        heading: Lines of comment for the top.
        notes: Comments to put above fields (`correlation`) and above entries of lists (`products.0`).
    """
    lines = [*_comments(heading)]
    notes = notes or {}
    fields = {key: value for key, value in scenario.to_dict().items() if key != "name"}
    for key in sorted(fields, key=lambda key: isinstance(fields[key], list)):
        value, note = fields[key], _comments(notes.get(key, "").splitlines())
        if not (isinstance(value, list) and value and isinstance(value[0], dict | list)):
            lines += [*note, f"{key} = {_value(value, '')}"]
            continue
        lines += ["", *note, f"{key} = ["]
        for position, entry in enumerate(value):
            lines += [f"  {line}" for line in _comments(notes.get(f"{key}.{position}", "").splitlines())]
            lines.append(f"  {_value(entry, '  ')},")
        lines.append("]")
    return "\n".join(lines) + "\n"


def _comments(lines: Sequence[str]) -> list[str]:
    return [f"# {part}".rstrip() for line in lines for part in printable(line).split("\n")]


def _value(value: Any, indent: str) -> str:
    import tomlkit

    if isinstance(value, dict):
        items = (f"{tomlkit.key(key).as_string()} = {_value(item, indent)}" for key, item in value.items())
        return f"{{ {', '.join(items)} }}"
    if isinstance(value, list):
        items = (_value(item, indent) for item in value)
        rows, row = [], ""
        for item in items:
            if row and len(indent) + len(row) + len(item) + 4 > _WIDTH:
                rows.append(row.rstrip())
                row = ""
            row += f"{item}, "
        if not rows:
            return f"[{row.removesuffix(', ')}]"
        return "[" + "".join(f"\n{indent}  {each}" for each in [*rows, row.rstrip()]) + f"\n{indent}]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    return tomlkit.item(value).as_string()
