"""A folder that keeps the result of each finished job, so that a run can be stopped and resumed."""

import hashlib
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from flexenv.io.files import write_atomically

Stored = TypeVar("Stored")


def job_key(*inputs: object) -> str:
    """Return a name for the job with these inputs, which are plain data."""
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:24]


class JobStore(Generic[Stored]):
    """Holds one JSON file for each job, named by its key.

    Args:
        folder: Made when the first result is put in it.
        parse: Turns a file's text into a result, and raises `ValueError` if it is damaged.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     store = JobStore(Path(folder), json.loads)
    ...     store.get("a"), store.put("a", "[1]"), store.get("a")
    (None, [1], [1])
    """

    def __init__(self, folder: Path, parse: Callable[[str], Stored]) -> None:
        self.folder = folder
        self._parse = parse

    def path(self, key: str) -> Path:
        """Return the file of a job's result."""
        return self.folder / f"{key}.json"

    def get(self, key: str) -> Stored | None:
        """Return a job's result, or None if the job has to run."""
        try:
            return self._parse(self.path(key).read_text(encoding="utf-8"))
        except FileNotFoundError:
            return None
        except ValueError:
            self.warn_of_damage(key)
            return None

    def put(self, key: str, text: str) -> Stored:
        """Keep a job's result, given as JSON, and return it as `get` would."""
        self.folder.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path(key), text.encode() + b"\n")
        return self._parse(text)

    def warn_of_damage(self, key: str) -> None:
        """Say that a job's file cannot be used."""
        warnings.warn(f"{self.path(key)}: is damaged, so its job runs again", stacklevel=1)
