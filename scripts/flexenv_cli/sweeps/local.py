"""Run tasks on this machine's cores.

A `ProcessPoolExecutor` gives up on every task when one of its processes dies. Here each worker has its own
pipe and one task at a time, so a death is laid at the right task's door.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any

from flexenv.core.errors import printable
from flexenv_cli.sweeps.tasks import Failed, Outcome, Outcomes, Task, run_task

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_locally(tasks: Sequence[Task], workers: int) -> Outcomes:
    """A task whose worker dies gets one more try, since the cause may have lain elsewhere."""
    waiting, retried = deque(tasks), set[str]()
    idle: list[_Worker] = []
    busy: dict[_Worker, Task] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = idle.pop() if idle else _Worker()
                busy[worker] = waiting.popleft()
                with contextlib.suppress(OSError):  # it has died, which `receive` will tell
                    worker.pipe.send(busy[worker])
            ready = wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                outcome, task = worker.receive(), busy.pop(worker)
                if outcome is not None:
                    idle.append(worker)
                    yield task, outcome
                elif task.key in retried:
                    yield task, Failed(f"its worker process died twice ({worker.stop()})")
                else:
                    retried.add(task.key)
                    waiting.append(task)
                    cause = f"a worker process died ({worker.stop()}) while it ran {task.contender.label}"
                    warnings.warn(f"{cause}; the task will run again", stacklevel=1)
    finally:
        for worker in [*idle, *busy]:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with _one_thread_each():
            self._process.start()
        theirs.close()

    def receive(self) -> Outcome | None:
        """Return None if the process has died."""
        try:
            outcome: Outcome = self.pipe.recv()
        except (EOFError, OSError):
            self._process.join(5)
            return None
        return outcome

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self._process.kill()
        self._process.join()
        self.pipe.close()
        code = self._process.exitcode or 0
        if code == -getattr(signal, "SIGKILL", 9):
            return "killed, perhaps for want of memory"
        return f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


@contextlib.contextmanager
def _one_thread_each() -> Iterator[None]:
    """Workers fill the cores already, and sums come out the same whatever the machine's size."""
    before = {name: os.environ.get(name) for name in _THREAD_COUNTS}
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a user's policy may print
    sys.stdout = sys.stderr
    warnings.formatwarning = lambda message, *_: f"warning: {printable(str(message))}\n"
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(run_task(pipe.recv()))


def _end_with_parent() -> None:
    """A sweep that is killed must not leave workers training."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
