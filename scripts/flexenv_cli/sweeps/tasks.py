"""A task is one policy on one scenario with one seed. It reads no file and can run anywhere."""

import functools
import hashlib
import importlib.util
import json
import os
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import flexenv
from flexenv import InputError, NotApplicableError, Scenario
from flexenv.core.fields import Model
from flexenv.core.types import JsonDict
from flexenv.evaluation.evaluate import EvaluationWarning
from flexenv.jobs.pool import Failed as Failed
from flexenv.jobs.store import job_key
from flexenv_cli.output import format_json
from flexenv_cli.sweeps.contenders import Contender, Files, built

FORMAT_VERSION = 1
_PACKAGES = ("flexenv", "flexenv_baselines", "flexenv_agents")
_ONE_AT_A_TIME = threading.Lock()  # evaluation and training seed generators that a process's threads share


class Finished(NamedTuple):
    """A task's record as JSON, and the files of an agent that it trained."""

    record: str
    agent: Files


class Job(Protocol):
    """What the engine runs and stores: a sweep's task, or one run of `flexenv score`."""

    @property
    def key(self) -> str: ...

    @property
    def contender(self) -> Contender: ...

    @property
    def code(self) -> str: ...

    def run(self) -> Finished: ...


@dataclass(frozen=True)
class SweepTask:
    """All that a worker needs for one run.

    Attributes:
        scenario: As JSON, in full.
        code: The fingerprint of the flexenv that the task is meant for.
    """

    key: str
    scenario: str
    contender: Contender
    seed: int
    steps: int | None
    code: str

    def run(self) -> Finished:
        """Do what `flexenv benchmark` does for one policy."""
        fields, agent = _measure(self)
        record = Record.model_validate({"version": FORMAT_VERSION, "key": self.key, **fields})
        return Finished(record.model_dump_json(), agent)


class Interval(Model):
    mean: float
    low: float
    high: float


class Record(Model):
    """What a finished task found: the content of its file in the store.

    Attributes:
        note: Why the policy does not apply, or which level grew without bound, or why the figures may
            be wrong.
        lanes: The headline metric in each lane, for paired differences.
    """

    version: Literal[1]
    key: str
    status: Literal["ok", "diverged", "not applicable"]
    note: str = ""
    steps: int = 0
    metrics: dict[str, Interval] = {}  # noqa: RUF012 (pydantic copies defaults)
    lanes: tuple[float, ...] = ()
    parameters: JsonDict = {}  # noqa: RUF012


Outcome = Finished | Failed
Outcomes = Generator[tuple[Job, Outcome], None, None]  # in the order of finishing
Runner = Callable[[Sequence[Job]], Outcomes]


def digest_of(scenario: Scenario) -> str:
    """Equal however a file spells the scenario. Its name counts, since `pretrained` may go by it."""
    return hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()


def make_task(scenario: str, digest: str, contender: Contender, seed: int, steps: int | None) -> SweepTask:
    code = code_fingerprint()
    key = job_key(FORMAT_VERSION, code, digest, contender.identity, seed, steps)
    return SweepTask(key, scenario, contender, seed, steps, code)


@functools.cache
def code_fingerprint() -> str:
    """Hash the code, defaults, stored rules and shipped agents, so that no result outlives a change."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        folder = Path(str(getattr(importlib.util.find_spec(package), "origin", ""))).parent
        paths = [*folder.rglob("*.py"), *folder.glob("learners/*.toml"), *folder.rglob("agent.json")]
        paths += folder.glob("stored/*.json")
        for name in sorted(path.relative_to(folder).as_posix() for path in paths):
            if not any(part.startswith(".") for part in name.split("/")):  # editors' backups
                digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def run_task(task: Job) -> Outcome:
    """Run a job in a worker. Whatever goes wrong is returned, not raised."""
    if task.code != code_fingerprint():
        return Failed("the worker has another version of flexenv; install the same one on every machine")
    try:
        with _ONE_AT_A_TIME:
            return task.run()
    except InputError as error:
        return Failed(str(error))
    except (Exception, SystemExit) as error:
        if os.environ.get("FLEXENV_DEBUG"):
            traceback.print_exc()
        return Failed(f"{type(error).__name__}: {error}")


def _measure(task: SweepTask) -> tuple[JsonDict, Files]:
    """Return the fields of a task's record, and the files of an agent that it trained."""
    scenario = flexenv.load_scenario(json.loads(task.scenario))
    label = task.contender.label
    try:
        with built(task.contender, scenario, task.seed) as (policy, agent), warnings.catch_warnings():
            warnings.simplefilter("ignore", EvaluationWarning)  # they go into the record
            evaluation = flexenv.evaluate(scenario, {label: policy}, steps=task.steps, seed=task.seed)
    except NotApplicableError as error:
        return {"status": "not applicable", "note": str(error).removeprefix(f"{label}: ")}, {}
    (result,) = evaluation.results
    fields = {"steps": evaluation.run.steps, "parameters": json.loads(format_json(result.parameters))}
    if result.diverged:
        return fields | {"status": "diverged", "note": result.diverged}, agent
    metrics = {name: estimate._asdict() for name, estimate in result.metrics.items()}
    lanes = result.values(evaluation.objective).tolist()
    return fields | {
        "status": "ok",
        "note": "; ".join(result.warnings),
        "metrics": metrics,
        "lanes": lanes,
    }, agent
