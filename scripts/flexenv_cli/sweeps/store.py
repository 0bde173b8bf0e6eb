"""A sweep's folder: one file for each finished task, named by the key of its inputs."""

import json
import os
import warnings
from pathlib import Path

from pydantic import ValidationError

from flexenv import InputError
from flexenv.io.files import check_writable, read_text, write_atomically, write_output
from flexenv_cli.sweeps.tasks import FORMAT_VERSION, Finished, Record

_MARK = "flexenv-sweep.json"


class Store:
    """Opening one refuses a folder that cannot be written, or that holds something other than a sweep."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.table, self.picture = folder, folder / "results.csv", folder / "winners.png"
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a folder")
        if (folder / _MARK).exists():
            _check_mark(folder / _MARK)
        elif any(path.is_file() and not path.name.startswith(".") for path in folder.rglob("*")):
            raise InputError(f"{folder}: is not empty, and not a sweep's folder; choose another with --out")
        else:
            check_writable(folder / _MARK)
            write_atomically(folder / _MARK, json.dumps({"version": FORMAT_VERSION}).encode() + b"\n")
        for path in (self.table, self.picture, self._path("any")):
            check_writable(path, overwrite=True)

    def get(self, key: str) -> Record | None:
        """Return a task's record, or None if the task has to run."""
        try:
            record = Record.model_validate_json(self._path(key).read_bytes())
            if record.key == key:
                return record
        except FileNotFoundError:
            return None
        except ValidationError:
            pass
        warnings.warn(f"{self._path(key)}: is damaged, so its task runs again", stacklevel=1)
        return None

    def put(self, key: str, finished: Finished) -> Record:
        """The record goes last, so that a task which counts as finished also has its agent."""
        for name, content in finished.agent.items():
            self.agent_folder(key).mkdir(parents=True, exist_ok=True)
            write = write_output if name.endswith(".csv") else write_atomically
            write(self.agent_folder(key) / Path(name).name, content)
        write_atomically(self._path(key), finished.record.encode() + b"\n")
        return Record.model_validate_json(finished.record)

    def agent_folder(self, key: str) -> Path:
        return self.folder / "agents" / key

    def _path(self, key: str) -> Path:
        return self.folder / "tasks" / f"{key}.json"


def _check_mark(path: Path) -> None:
    try:
        version = int(json.loads(read_text(path))["version"])
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: is damaged; choose another folder with --out") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: version: is {version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it"
        )
