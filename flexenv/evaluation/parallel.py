"""Run jobs side by side in forks of this process, which start at once and inherit its compiled kernels."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Windows has no fork, and on macOS it is unsafe. A pool's worker may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def side_by_side(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Return each job's result, or raise its error. The first runs in this process."""
    children = []
    try:
        for job in jobs[1:]:
            ours, theirs = multiprocessing.Pipe(duplex=False)
            child = multiprocessing.get_context("fork").Process(target=_serve, args=(job, ours, theirs))
            child.start()
            children.append((child, ours))
            theirs.close()
        return [jobs[0](), *(_receive(pipe) for _, pipe in children)]
    finally:
        for child, pipe in children:
            child.kill()
            child.join()
            pipe.close()


def _serve(job: Callable[[], Any], parents_end: Any, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    parents_end.close()  # so that sending fails, and does not wait, if the parent is killed
    try:
        try:
            pipe.send((job(), None))
        except Exception as error:
            pipe.send((None, error))
    finally:
        os._exit(0)  # without flushing streams, whose locks another of the parent's threads may have held


def _receive(pipe: Any) -> Any:
    try:
        result, error = pipe.recv()
    except EOFError:
        raise RuntimeError("a worker died, perhaps for lack of memory; use fewer workers") from None
    if error is not None:
        raise error
    return result
