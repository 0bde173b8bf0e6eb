"""Load a scenario from a shipped name, a TOML file, a dict or another scenario."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from flexenv.core.errors import InputError, ScenarioError, hint, printable
from flexenv.core.problem import PROBLEMS, shipped_scenarios
from flexenv.core.scenario import Scenario
from flexenv.io.error_messages import explain
from flexenv.io.files import read_text
from flexenv.io.overrides import apply_override
from flexenv.io.scenario_tables import read_linked

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(
    scenario: ScenarioSource, overrides: Mapping[str, Any] | None = None, **fields: Any
) -> Scenario:
    """Return a validated, immutable scenario.

    Args:
        scenario: The name of a shipped scenario, the path of a TOML file, a dict or a `Scenario`.
        overrides: New values by dotted path, such as ``{"products.*.demand.sd": 15}``. None restores a
            field's default.
        **fields: More overrides, such as ``lead_time=4``.

    Raises:
        ScenarioError: With the source, the field and the cause.
    """
    changes = {**(overrides or {}), **fields}
    if isinstance(scenario, Scenario) and changes in ({}, {"problem": scenario.problem}):
        return scenario
    source, data, folder = _read(scenario)
    model = _scenario_type(source, data, changes.pop("problem", None))
    # A dict names no tables: it may come from someone else's saved agent, which must not open files.
    own = [(key, value, folder) for key, value in data.items() if folder and key not in changes]
    sources = {}
    for path, value, base in [*own, *((key, _plain(value), Path()) for key, value in changes.items())]:
        try:
            if (entries := read_linked(model, path, value, base)) is not None:
                data[path], sources[path] = entries, f"{source}: {value}"
            elif path in changes:
                apply_override(data, path, value)
        except InputError as error:
            raise ScenarioError(printable(f"{source}: {path}: {error}")) from None
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [
            f"{sources.get(re.split('[.:]', line)[0], source)}: {line}"
            for line in explain(error, data, model)
        ]
        raise ScenarioError(printable("\n".join(lines))) from None


def _read(scenario: ScenarioSource) -> tuple[str, dict[str, Any], Path | None]:
    """Return what messages call the source, its content as data that may be changed, and a file's folder."""
    if isinstance(scenario, Scenario):
        return scenario.name, scenario.to_dict(), None
    if isinstance(scenario, Mapping):
        return "scenario", _plain(scenario), None
    if not isinstance(scenario, str | os.PathLike):
        raise ScenarioError(f"scenario: must be a name, a path, a dict or a Scenario, not {scenario!r}")
    source, shipped = os.fspath(scenario), shipped_scenarios()
    path = Path(os.path.expanduser(source))
    if isinstance(scenario, str) and source.lower() in shipped:
        path = shipped[source.lower()]
    elif not source or not os.path.exists(path):
        raise ScenarioError(printable(f"{source}: no such file or shipped scenario; {hint(source, shipped)}"))
    try:
        data = read_toml(path)
    except InputError as error:
        raise ScenarioError(printable(str(error))) from None
    return source, {"name": printable(path.stem).strip()[:200] or "scenario", **data}, path.parent


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file as editors really save it."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_toml_hint(text)}") from None


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "“”„‘’"):
        return '; the file has typographic quotes, where TOML needs plain ones (")'
    if "\xa0" in text:
        return "; the file has non-breaking spaces, where TOML needs plain ones"
    if re.search(r"^[\w. -]*[*@][\w.*@ -]*=", text, re.MULTILINE):
        return '; a key with * or @ needs quotes, as in "plants.*.capacity"'
    return ""


def _scenario_type(source: str, data: dict[str, Any], wanted: str | None) -> type[Scenario]:
    given = data.get("problem", wanted)
    if given is None:
        raise ScenarioError(f"{source}: problem: is missing; choose from {', '.join(PROBLEMS)}")
    name = data["problem"] = str(given).strip().lower()
    if name not in PROBLEMS:
        raise ScenarioError(f"{source}: problem: unknown value {given!r}; {hint(name, PROBLEMS)}")
    if wanted is not None and wanted != name:
        raise ScenarioError(
            f"{source}: problem: is {name!r}, not {wanted!r}; its environment is {PROBLEMS[name].env_id}"
        )
    return PROBLEMS[name].scenario


def _plain(value: Any) -> Any:
    """Copy nested data into dicts, lists and Python numbers."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
