"""The folder of a sweep or a score: one file for each finished task, named by the key of its inputs."""

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from flexenv import InputError
from flexenv.io.files import check_writable, read_text, write_atomically, write_output
from flexenv.jobs.store import JobStore
from flexenv_cli.sweeps.tasks import FORMAT_VERSION, Finished, Record


class Keyed(Protocol):
    @property
    def key(self) -> str: ...


Stored = TypeVar("Stored", bound=Keyed)


class JobFolder(Generic[Stored]):
    """Opening one refuses a folder that cannot be written, or that holds something other than its kind.

    Args:
        kind: The command that it serves, as in "sweep".
        jobs: What that command calls its jobs, as in "tasks". It names their subfolder.
        parse: Turns a file's text into a record.
        outputs: The files that each run of the command writes anew.
    """

    def __init__(
        self, folder: Path, kind: str, jobs: str, parse: Callable[[str], Stored], outputs: Sequence[Path]
    ) -> None:
        self.folder = folder
        self.jobs = jobs
        self._records = JobStore(folder / jobs, parse)
        mark = folder / f"flexenv-{kind}.json"
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a folder")
        if mark.exists():
            _check_mark(mark)
        elif any(path.is_file() and not path.name.startswith(".") for path in folder.rglob("*")):
            raise InputError(f"{folder}: is not empty, and not a {kind}'s folder; choose another with --out")
        else:
            check_writable(mark)
            write_atomically(mark, json.dumps({"version": FORMAT_VERSION}).encode() + b"\n")
        for path in (*outputs, self._records.path("any")):
            check_writable(path, overwrite=True)

    def get(self, key: str) -> Stored | None:
        """Return a task's record, or None if the task has to run."""
        record = self._records.get(key)
        if record is not None and record.key != key:
            self._records.warn_of_damage(key)
            return None
        return record

    def put(self, key: str, finished: Finished) -> Stored:
        """Keep a task's record. It goes last, so that a task which counts as finished also has its agent."""
        for name, content in finished.agent.items():
            self.agent_folder(key).mkdir(parents=True, exist_ok=True)
            write = write_output if name.endswith(".csv") else write_atomically
            write(self.agent_folder(key) / Path(name).name, content)
        return self._records.put(key, finished.record)

    def agent_folder(self, key: str) -> Path:
        """Return the folder of the agent that a task trained."""
        return self.folder / "agents" / key


class Store(JobFolder[Record]):
    """A sweep's folder.

    Attributes:
        table: Where the table of results goes.
        picture: Where the plot of the winners goes.
    """

    def __init__(self, folder: Path) -> None:
        self.table = folder / "results.csv"
        self.picture = folder / "winners.png"
        super().__init__(folder, "sweep", "tasks", Record.model_validate_json, [self.table, self.picture])


def _check_mark(path: Path) -> None:
    try:
        version = int(json.loads(read_text(path))["version"])
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: is damaged; choose another folder with --out") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: version: is {version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it"
        )
