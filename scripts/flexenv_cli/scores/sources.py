"""Note which of the user's files a run depends on, so that no result outlives a change to one of them."""

import contextlib
import functools
import hashlib
import os
import sys
import sysconfig
import time
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path

_OWN_PACKAGES = ("flexenv", "flexenv_baselines", "flexenv_agents", "flexenv_cli", "__main__", "__mp_main__")
_NOT_THE_USERS = {"site-packages", "dist-packages", "__pycache__"}
_CHANGED = "changed during the run"

_opened: list[dict[str, bool]] = []  # for each watch: the paths, and whether each was written


@contextlib.contextmanager
def watching(folder: str, package: str) -> Iterator[dict[str, str]]:
    """Yield a dict that, at the end, has the digest of each file that the user's code came to use.

    Those are the modules of `package`, all others that are not installed libraries, and the files in `folder`
    that were read and not written. The folder's modules are then forgotten, so that the next run starts
    afresh. Paths in the folder are relative to it.
    """
    _listen()
    started = time.time()
    modules_before = set(sys.modules)
    digests: dict[str, str] = {}
    opened: dict[str, bool] = {}
    _opened.append(opened)
    try:
        yield digests
    finally:
        _opened.pop()
        modules = _users_modules(package)
        read = [Path(path) for path, was_written in opened.items() if not was_written]
        for path in [*modules.values(), *(path for path in read if is_in(folder, path))]:
            with contextlib.suppress(OSError):
                name = path.relative_to(folder).as_posix() if is_in(folder, path) else str(path)
                if path.is_file():
                    has_changed = started < path.stat().st_mtime < time.time()
                    digests[name] = _CHANGED if has_changed else _digest(path)
        for name, path in modules.items():
            if name not in modules_before and is_in(folder, path):
                del sys.modules[name]


def are_unchanged(digests: Mapping[str, str], folder: str) -> bool:
    """Whether the files are as they were. One outside the folder that is missing was a cluster's own."""
    for name, digest in digests.items():
        try:
            if _digest(Path(folder, name)) != digest:
                return False
        except OSError:
            if not os.path.isabs(name):
                return False
    return True


def _users_modules(package: str) -> dict[str, Path]:
    found = {}
    standard_library = sysconfig.get_path("stdlib")
    for name, module in list(sys.modules.items()):
        with contextlib.suppress(AttributeError):  # `vars` would wake a lazy module
            file = object.__getattribute__(module, "__dict__").get("__file__")
            top = name.partition(".")[0]
            path = Path(str(file))
            if path.suffix == ".py" and path.is_absolute() and top not in _OWN_PACKAGES:
                is_library = path.is_relative_to(standard_library) or _NOT_THE_USERS & set(path.parts)
                if top == package or not is_library:
                    found[name] = path
    return found


def is_in(folder: str, path: Path) -> bool:
    """Whether a file is the user's own in the folder, and no library's or cache's."""
    if not path.is_relative_to(folder):
        return False
    parts = path.relative_to(folder).parts
    return not any(part in _NOT_THE_USERS or part in _OWN_PACKAGES or part.startswith(".") for part in parts)


def describe_error(error: Exception, folder: str) -> str:
    """Spell an error, with the last line of the user's own that it passed through."""
    text = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_in(folder, Path(frame.filename)):
            return f"{text} ({Path(frame.filename).relative_to(folder)}, line {frame.lineno})"
    return text


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@functools.cache
def _listen() -> None:
    """Python has no way to take a hook back, so one serves for the life of the process."""
    sys.addaudithook(_note_open)


def _note_open(event: str, arguments: tuple[object, ...]) -> None:
    if event == "open" and _opened:
        file, _, flags = arguments
        if isinstance(file, str | os.PathLike) and isinstance(flags, int):
            path = os.path.abspath(os.fsdecode(file))
            _opened[-1][path] = _opened[-1].get(path, False) or bool(flags & (os.O_WRONLY | os.O_RDWR))
