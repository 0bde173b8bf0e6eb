"""A scenario's fields between reading and validation, with where each came from."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from flexenv.core.errors import InputError, ScenarioError, hint, printable
from flexenv.core.fields import FieldPath
from flexenv.core.problem import PROBLEMS, named_scenarios
from flexenv.core.scenario import Scenario
from flexenv.core.types import JsonDict
from flexenv.io.annotations import listed_models
from flexenv.io.error_messages import explain
from flexenv.io.files import read_toml
from flexenv.io.overrides import apply_override
from flexenv.io.scenario_tables import EntryTable, referenced_sheet
from flexenv.io.scenario_workbook import ScenarioWorkbook
from flexenv.io.spreadsheet import is_workbook


@dataclass
class Draft:
    """Plain data that may still be changed.

    Attributes:
        source: What messages call the scenario.
        model: Its problem's scenario type.
        is_users: Whether the user wrote it, rather than it being shipped or already loaded.
        origins: The table or cell that a field came from, where that is not the source itself.
    """

    source: str
    data: JsonDict
    model: type[Scenario]
    is_users: bool
    origins: dict[FieldPath, str] = field(default_factory=dict)

    def override(self, path: str, value: object) -> list[FieldPath]:
        """Set a field by its dotted path, or read a list from the table that `value` names.

        Returns:
            The fields that were set.
        """
        if self.read_table(path, value, Path()):
            return [(path,)]
        try:
            changed = apply_override(self.data, path, to_plain(value))
        except InputError as error:
            raise ScenarioError(printable(f"{self.source}: {path}: {error}")) from error
        if self.origins:
            self.origins |= dict.fromkeys(changed, self.source)
        return changed

    def read_table(self, name: str, value: object, folder: Path) -> bool:
        """If `name` is a list and `value` names a table, replace the list by its rows and return True."""
        entry = listed_models(self.model).get(name) if isinstance(value, str) else None
        if entry is None:
            return False
        try:
            sheet = referenced_sheet(value, folder)
            if sheet is None:
                return False
            entries = EntryTable(name, entry).read(sheet)
        except InputError as error:
            raise ScenarioError(printable(f"{self.source}: {name}: {error}")) from None
        self.data[name] = entries.values
        self.origins |= {
            (name, *path): f"{self.source}: {origin}" for path, origin in entries.origins.items()
        }
        return True

    def locate(self, path: FieldPath) -> str:
        """Name the file, table or cell that a field, or the nearest entry around it, came from."""
        around = (path[:length] for length in range(len(path), 0, -1))
        return next((self.origins[each] for each in around if each in self.origins), self.source)

    def validate(self) -> Scenario:
        """Return the scenario, or raise `ScenarioError` with a line for each fault."""
        try:
            return self.model.model_validate(self.data)
        except ValidationError as error:
            lines = explain(error, self.data, self.model, self.locate)
            raise ScenarioError(printable("\n".join(lines))) from None


def read_draft(scenario: object, overrides: Mapping[str, object]) -> Draft:
    """Read a shipped name, a file, a dict or a `Scenario`.

    Args:
        scenario: The source.
        overrides: Those that will be applied. `problem` must agree with the source's, and a table that an
            override replaces is not read.
    """
    problem = overrides.get("problem")
    if isinstance(scenario, Scenario):
        return _draft_of(scenario.name, scenario.to_dict(), problem, is_users=False)
    if isinstance(scenario, Mapping):
        # A dict names no tables: it may come from someone else's saved agent, which must not open files.
        data = {key: to_plain(value) for key, value in scenario.items()}
        return _draft_of("scenario", data, problem, is_users=True)
    if not isinstance(scenario, str | os.PathLike):
        raise ScenarioError(f"scenario: must be a name, a path, a dict or a Scenario, not {scenario!r}")
    source = os.fspath(scenario)
    shipped = named_scenarios()
    is_shipped = isinstance(scenario, str) and source.lower() in shipped
    path = shipped[source.lower()] if is_shipped else Path(os.path.expanduser(source))
    if not source or not os.path.exists(path):
        files = [source + suffix for suffix in (".toml", ".xlsx") if os.path.isfile(f"{path}{suffix}")]
        advice = f"did you mean {files[0]!r}?" if files else hint(source, shipped)
        raise ScenarioError(printable(f"{source}: no such file or shipped scenario; {advice}"))
    try:
        if path.suffix.lower() != ".toml" and is_workbook(path):
            draft = _read_workbook(source, path, problem)
        else:
            draft = _draft_of(source, read_toml(path), problem, is_users=not is_shipped)
    except InputError as error:
        raise ScenarioError(printable(str(error))) from None
    draft.data = {"name": printable(path.stem).strip()[:200] or "scenario", **draft.data}
    for name, value in list(draft.data.items()):
        if name not in overrides:
            draft.read_table(name, value, path.parent)
    return draft


def _read_workbook(source: str, path: Path, problem: object) -> Draft:
    workbook = ScenarioWorkbook(path)
    draft = _draft_of(source, workbook.data, problem, is_users=True)
    name = draft.data["problem"]
    workbook.read_as(draft.model)
    draft.data["problem"] = name
    draft.origins = workbook.origins
    return draft


def _draft_of(source: str, data: JsonDict, wanted_problem: object, *, is_users: bool) -> Draft:
    given = data.get("problem", wanted_problem)
    if given is None:
        raise ScenarioError(f"{source}: problem: is missing; choose from {', '.join(PROBLEMS)}")
    name = str(given).strip().lower()
    if name not in PROBLEMS:
        raise ScenarioError(f"{source}: problem: unknown value {given!r}; {hint(name, PROBLEMS)}")
    if wanted_problem not in (None, name):
        cause = f"is {name!r}, not {wanted_problem!r}; its environment is {PROBLEMS[name].env_id}"
        raise ScenarioError(f"{source}: problem: {cause}")
    data["problem"] = name
    return Draft(source, data, PROBLEMS[name].scenario, is_users)


def to_plain(value: object) -> object:
    """Copy nested data into dicts, lists and Python numbers."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
