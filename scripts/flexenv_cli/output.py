"""Results go to standard output, and everything else to standard error."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterator

Report = Callable[[str, float], None]


class Failure(Exception):
    """A failure that is not the input's fault, and that its message explains in full."""


def say(line: str) -> None:
    """Tell the user something that is not the result."""
    from flexenv.core.errors import printable

    print(printable(line), file=sys.stderr, flush=True)


def print_json(data: object) -> None:
    """Print a result as `format_json` writes it."""
    print(format_json(data))


@contextlib.contextmanager
def showing(result: str) -> Iterator[None]:
    """Print a result, then write its files, even if standard output is closed early, as by `head`."""
    try:
        print(result, flush=True)
    except BrokenPipeError:
        yield
        raise
    yield


def format_json(data: object) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def working() -> Iterator[Report]:
    """Yield a function that shows a task's name and the fraction of it that is done.

    A terminal gets a progress bar; a log gets a line now and then. Meanwhile whatever a user's policy
    prints goes to standard error, so that it cannot spoil the result.
    """
    with contextlib.redirect_stdout(sys.stderr):
        if not sys.stderr.isatty():
            yield _log_lines()
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        from flexenv.core.errors import printable

        console = Console(stderr=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        with Progress(*columns, TimeElapsedColumn(), console=console, transient=True) as bar:
            task = bar.add_task("starting", total=1.0)
            yield lambda name, progress: bar.update(
                task, description=printable(name), completed=min(progress, 0.999)
            )


def _log_lines(seconds: float = 20.0) -> Report:
    """Return a function that prints the progress, at most once in so many seconds."""
    last = time.monotonic()

    def report(name: str, progress: float) -> None:
        nonlocal last
        if time.monotonic() - last > seconds:
            last = time.monotonic()
            say(f"{name}: {progress:.0%}")

    return report
