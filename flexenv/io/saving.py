"""Write a scenario as TOML that people can read and edit.

tomlkit spells keys and strings. The layout is ours, since building its document takes a second for every
thousand numbers, and a history has many more.
"""

from collections.abc import Iterable, Mapping, Sequence

from flexenv.core.errors import printable
from flexenv.core.scenario import Scenario

_LINE_WIDTH = 110
_INDENT = "  "


def scenario_toml(
    scenario: Scenario, heading: Sequence[str] = (), notes: Mapping[str, str] | None = None
) -> str:
    """Return text that loads as an equal scenario, named after the file that it is saved in.

    Args:
        scenario: What to write.
        heading: Lines of comment for the top.
        notes: Comments to put above fields (`correlation`) and above entries of lists (`products.0`).
    """
    notes = notes or {}
    fields = {key: value for key, value in scenario.to_dict().items() if key != "name"}
    lines = _comments(heading)
    for key in sorted(fields, key=lambda key: isinstance(fields[key], list)):  # single values come first
        value = fields[key]
        note = _comments(notes.get(key, "").splitlines())
        has_entries = isinstance(value, list) and value and isinstance(value[0], dict | list)
        if not has_entries:
            lines += [*note, f"{key} = {_spell(value, '')}"]
            continue
        lines += ["", *note, f"{key} = ["]
        for position, entry in enumerate(value):
            lines += [_INDENT + line for line in _comments(notes.get(f"{key}.{position}", "").splitlines())]
            lines.append(f"{_INDENT}{_spell(entry, _INDENT)},")
        lines.append("]")
    return "\n".join(lines) + "\n"


def _comments(lines: Sequence[str]) -> list[str]:
    return [f"# {part}".rstrip() for line in lines for part in printable(line).split("\n")]


def _spell(value: object, indent: str) -> str:
    import tomlkit

    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, dict):
        items = (f"{tomlkit.key(key).as_string()} = {_spell(item, indent)}" for key, item in value.items())
        return f"{{ {', '.join(items)} }}"
    if isinstance(value, list):
        return _wrap_list((_spell(item, indent) for item in value), indent)
    if isinstance(value, str):
        return tomlkit.string(value).as_string()
    return str(value).lower()  # a whole number, true or false


def _wrap_list(items: Iterable[str], indent: str) -> str:
    lines = [""]
    for item in items:
        if lines[-1] and len(indent) + len(lines[-1]) + len(item) + 4 > _LINE_WIDTH:
            lines.append("")
        lines[-1] += f"{item}, "
    if len(lines) == 1:
        return f"[{lines[0].removesuffix(', ')}]"
    body = "".join(f"\n{indent}{_INDENT}{line.rstrip()}" for line in lines)
    return f"[{body}\n{indent}]"
