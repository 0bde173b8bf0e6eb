"""Read a sweep file."""

import json
import os
from collections.abc import Iterable, Iterator
from importlib import resources
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import Field, StringConstraints, ValidationError, field_validator, model_validator

from flexenv import InputError
from flexenv.core.errors import hint
from flexenv.core.fields import NUMERIC, Count, FieldError, Model, Name, PositiveCount
from flexenv.core.types import JsonDict, JsonMapping
from flexenv.io.error_messages import explain
from flexenv.io.files import read_toml

FORMAT_VERSION = 1
_MAX_DEPTH = 16

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Steps = Annotated[int, Field(ge=1, le=10**12), NUMERIC]


class Axis(NamedTuple):
    """Fields that change together, each with one value for every point of the axis."""

    name: str
    fields: dict[str, list[object]]

    @property
    def values(self) -> list[object]:
        """Those of the first field, which label the axis."""
        return next(iter(self.fields.values()))


class Learner(Model):
    """An agent to train afresh in every cell and for every seed."""

    algo: Name
    steps: Steps
    name: Name | None = None
    base: Text | None = None
    learn: Text | None = None
    evaluations: Count | None = None
    hyperparameters: JsonDict = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _refuse_minutes(cls, data: object) -> object:
        if isinstance(data, dict) and "minutes" in data:
            raise FieldError("minutes", "would make the result depend on the machine; give steps instead")
        return data

    @property
    def label(self) -> str:
        return self.name or (f"{self.algo} on {self.base}" if self.base else self.algo)


class SweepFile(Model):
    """The content of a sweep file; `docs/sweeps.md` explains each field."""

    version: PositiveCount = FORMAT_VERSION
    scenarios: Annotated[tuple[Text, ...], Field(min_length=1)]
    policies: tuple[Text, ...] = ()
    learners: tuple[Learner, ...] = ()
    seeds: Annotated[tuple[Annotated[int, Field(ge=0), NUMERIC], ...], Field(min_length=1)] = (0,)
    steps: Steps | None = None
    set: JsonDict = Field(default_factory=dict)
    grid: JsonDict = Field(default_factory=dict)
    together: dict[str, JsonDict] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _check_kind(cls, data: JsonDict) -> JsonDict:
        version = data.get("version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            cause = f"is {version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it"
            raise FieldError("version", cause)
        if "problem" in data:
            raise ValueError('is a scenario, not a sweep; a sweep names it, as in scenarios = ["my.toml"]')
        return data

    @field_validator("set", "grid")
    @classmethod
    def _flatten_table(cls, table: JsonDict) -> JsonDict:
        return _flatten(table)

    @field_validator("together")
    @classmethod
    def _flatten_tables(cls, tables: dict[str, JsonDict]) -> dict[str, JsonDict]:
        return {name: _flatten(table) for name, table in tables.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        tables = {("set",): self.set, ("grid",): self.grid}
        for where, table in (tables | {("together", k): v for k, v in self.together.items()}).items():
            if misplaced := sorted(table.keys() & type(self).model_fields.keys()):
                raise FieldError(
                    (*where, misplaced[0]), "belongs at the top of the file, above the first [table]"
                )
        if not self.policies and not self.learners:
            raise FieldError(
                "policies", 'is missing; give policies or learners, as in policies = ["baselines"]'
            )
        _refuse_repeats(("scenarios",), self.scenarios)
        _refuse_repeats(("seeds",), self.seeds)
        _refuse_repeats(("policies",), self.policies)
        labels = [*self.policies, *(learner.label for learner in self.learners)]
        _refuse_repeats(("learners",), labels, "; give each a name of its own")
        for field, values in self.grid.items():
            _check_axis(("grid",), {field: values})
        for name, fields in self.together.items():
            _check_axis(("together", name), fields)
        fields_set = [*self.set, *(field for axis in self.axes for field in axis.fields)]
        _refuse_repeats(("grid",), fields_set, " under set, grid and together")
        return self

    @property
    def axes(self) -> list[Axis]:
        alone = [Axis(field, {field: values}) for field, values in self.grid.items()]
        return alone + [Axis(name, fields) for name, fields in self.together.items()]


def examples() -> dict[str, Path]:
    """Return the shipped sweeps by name."""
    folder = Path(str(resources.files("flexenv_cli.sweeps"))) / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_sweep(source: str) -> tuple[Path, SweepFile]:
    """Return the path and the content of a shipped sweep or a file."""
    path = examples().get(source.lower(), Path(os.path.expanduser(source)))
    if not source or not os.path.exists(path):
        raise InputError(f"{source}: no such file or shipped sweep; {hint(source, examples())}")
    data = read_toml(path)
    try:
        return path, SweepFile.model_validate(data)
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in explain(error, data, SweepFile))) from None


def show_value(value: object) -> str:
    """Write a value of the grid for a table or a label."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _flatten(table: JsonMapping) -> JsonDict:
    """TOML reads a.b = 1 as nested tables and "a.b" = 1 as one key. Both name the field a.b."""
    pairs: list[tuple[str, object]] = []
    for key, value in table.items():
        pairs += [(key, value)] if "." in key else _leaves(key, value)
    _refuse_repeats((), [path for path, _ in pairs])
    return dict(pairs)


def _leaves(path: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict) and value and path.count(".") < _MAX_DEPTH:
        for key, item in value.items():
            yield from _leaves(f"{path}.{key}", item)
    else:
        yield path, value


def _check_axis(where: tuple[str, ...], fields: JsonMapping) -> None:
    if not fields:
        raise FieldError(where, "has no fields")
    first = next(iter(fields))
    for field, values in fields.items():
        if not isinstance(values, list) or not values:
            raise FieldError((*where, field), "must be a list of values; a fixed value belongs under [set]")
        if len(values) != len(fields[first]):
            raise FieldError(
                (*where, field), f"has {len(values)} values, but {first} has {len(fields[first])}"
            )
    points = (", ".join(map(show_value, point)) for point in zip(*fields.values(), strict=True))
    _refuse_repeats(where if len(fields) > 1 else (*where, first), points)


def _refuse_repeats(where: tuple[str, ...], items: Iterable[object], advice: str = "") -> None:
    seen = set()
    for item in items:
        if item in seen:
            raise FieldError(where, f"{str(item)[:80]} is given twice{advice}")
        seen.add(item)
