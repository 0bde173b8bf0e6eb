"""Results go to standard output, and everything else to standard error."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

Report = Callable[[str, float], None]


class Failure(Exception):
    """A failure that is not the input's fault, and that its message explains in full."""


def print_json(data: Any) -> None:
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


def format_json(data: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def working() -> Iterator[Report]:
    """Yield a function that shows a task's name and the share of it that is done.

    A terminal gets a progress bar; a log gets a line now and then. Meanwhile whatever a user's policy
    prints goes to standard error, so that it cannot spoil the result.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from flexenv.core.errors import printable

    console = Console(stderr=True)
    with contextlib.redirect_stdout(sys.stderr):
        if not console.is_terminal:
            yield _log_lines()
            return
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        with Progress(*columns, TimeElapsedColumn(), console=console, transient=True) as bar:
            task = bar.add_task("starting", total=1.0)
            yield lambda name, share: bar.update(
                task, description=printable(name), completed=min(share, 0.999)
            )


def _log_lines(seconds: float = 20.0) -> Report:
    import time

    from flexenv.core.errors import printable

    last = time.monotonic()

    def report(name: str, share: float) -> None:
        nonlocal last
        if time.monotonic() - last > seconds:
            last = time.monotonic()
            print(f"{printable(name)}: {share:.0%}", file=sys.stderr, flush=True)

    return report
