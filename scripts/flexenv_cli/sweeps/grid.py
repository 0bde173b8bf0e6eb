"""Expand a sweep file into cells and tasks. Every scenario and policy is checked before anything runs."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from flexenv import InputError, Scenario, load_scenario
from flexenv.core.types import JsonMapping
from flexenv.io.files import read_text
from flexenv_baselines.core.suite import suite_of
from flexenv_cli.sweeps import contenders
from flexenv_cli.sweeps.contenders import Contender
from flexenv_cli.sweeps.file import Axis, SweepFile, read_sweep, show_value
from flexenv_cli.sweeps.tasks import SweepTask, digest_of, make_task

MAX_TASKS = 20_000
MAX_SCENARIO_BYTES = 2**28  # of all cells' scenarios together, as JSON
_BASELINES = "baselines"


@dataclass(frozen=True)
class Cell:
    """One point of the grid.

    Attributes:
        place: Its position on each of the sweep's axes.
        point: The scenario as the file names it, and the value of each field that the grid varies.
        tasks: For each policy, a task for each seed.
        optional: The policies that only `baselines` brought in, which go unmentioned where they do not apply.
    """

    place: tuple[int, ...]
    point: JsonMapping
    scenario: Scenario
    tasks: Mapping[str, list[SweepTask]]
    optional: frozenset[str]


@dataclass(frozen=True)
class Sweep:
    """A sweep that is ready to run. The first of its `axes` is the scenario."""

    name: str
    text: str
    file: SweepFile
    axes: list[Axis]
    cells: list[Cell]

    @property
    def tasks(self) -> list[SweepTask]:
        """Each distinct task once. Cells with equal scenarios share theirs."""
        every = (task for cell in self.cells for tasks in cell.tasks.values() for task in tasks)
        return list({task.key: task for task in every}.values())

    @property
    def varied(self) -> list[int]:
        """The axes with more than one point, or else the scenario's."""
        return [k for k, axis in enumerate(self.axes) if len(axis.values) > 1] or [0]

    def describe(self, cell: Cell) -> str:
        """Name a cell by its place on the axes that vary."""
        return ", ".join(self.spell(k, cell.place[k]) for k in self.varied)

    def spell(self, axis: int, position: int) -> str:
        """Name one point of an axis."""
        value = show_value(self.axes[axis].values[position])
        return f"{self.axes[axis].name} = {value}" if axis else value


def plan_sweep(source: str) -> Sweep:
    """Read a shipped sweep or a file. Paths in a file are relative to its folder."""
    path, file = read_sweep(source)
    axes = [Axis("scenario", {"scenario": list(file.scenarios)}), *file.axes]
    count = math.prod(len(axis.values) for axis in axes)
    text = read_text(path)
    with _blaming(source), contextlib.chdir(path.parent):
        _check_size(count, len(file.policies) + len(file.learners), len(file.seeds))
        return Sweep(path.stem, text, file, axes, list(_cells(file, axes, count)))


def _cells(file: SweepFile, axes: list[Axis], count: int) -> Iterator[Cell]:
    with _blaming("scenarios"):
        bases = [load_scenario(source) for source in file.scenarios]
    cells_each = count // len(bases)
    if (
        cells_each > 1
        and cells_each * sum(len(base.model_dump_json()) for base in bases) > MAX_SCENARIO_BYTES
    ):
        limit = MAX_SCENARIO_BYTES // 2**20
        raise InputError(f"the scenarios of its {count:,} cells take more than {limit} MiB; split the sweep")
    problems = list(dict.fromkeys(base.problem for base in bases))
    with _blaming("policies"):
        named = {t: contenders.from_text(t, problems) for t in file.policies if t.lower() != _BASELINES}
    for learner in file.learners:
        with _blaming(f"learners: {learner.label}"):
            named[learner.label] = contenders.from_learner(learner, bases)
    with_baselines = any(text.lower() == _BASELINES for text in file.policies)
    fewest = min(len(_entrants(base, named, with_baselines)) for base in bases)
    _check_size(count, fewest, len(file.seeds))
    planned = 0
    for place in itertools.product(*(range(len(axis.values)) for axis in axes)):
        point = {
            field: values[position]
            for axis, position in zip(axes, place, strict=True)
            for field, values in axis.fields.items()
        }
        scenario = _scenario_at(bases[place[0]], file.set, point)
        text = json.dumps(scenario.to_dict())
        digest = digest_of(scenario)
        entrants = _entrants(scenario, named, with_baselines)
        planned += len(entrants) * len(file.seeds)
        if planned > MAX_TASKS:
            raise InputError(f"has more than the limit of {MAX_TASKS:,} tasks; split the sweep")
        tasks = {
            label: [make_task(text, digest, contender, seed, file.steps) for seed in file.seeds]
            for label, contender in entrants.items()
        }
        yield Cell(place, point, scenario, tasks, frozenset(entrants.keys() - named.keys()))


def _scenario_at(base: Scenario, fixed: JsonMapping, point: JsonMapping) -> Scenario:
    varied = {field: value for field, value in point.items() if field != "scenario"}
    changes = {
        field: None if isinstance(value, str) and value.strip().lower() == "none" else value
        for field, value in {**fixed, **varied}.items()
    }
    where = ", ".join(f"{field} = {show_value(value)[:40]}" for field, value in varied.items())
    with _blaming(f"at {where}" if where else "set"):
        return load_scenario(base, changes)


def _entrants(
    scenario: Scenario, named: Mapping[str, Contender], with_baselines: bool
) -> dict[str, Contender]:
    offered = suite_of(scenario.problem).policies if with_baselines else {}
    quick = [name for name, baseline in offered.items() if baseline.is_default(scenario)]
    return {name: Contender(name, "baseline", {"text": name}) for name in quick} | dict(named)


def _check_size(cells: int, policies: int, seeds: int) -> None:
    if cells * policies * seeds > MAX_TASKS:
        count = f"{cells:,}" if cells < 10**15 else "countless"
        raise InputError(
            f"has {count} cells × {policies:,} policies × {seeds:,} seeds, more than the limit of "
            f"{MAX_TASKS:,} tasks; split the sweep"
        )


@contextlib.contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{where}: {line}" for line in str(error).splitlines())) from None
