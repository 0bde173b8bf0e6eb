"""The process pool that evaluations, sweeps and the leaderboard share.

A `ProcessPoolExecutor` gives up on every job when one of its processes dies. Here each worker has its own
pipe and one job at a time, so a death is laid at the right job's door.

Workers are processes because a step is too short for threads: they would spend longer in handing Python's
lock to each other than in the kernels that release it.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import types
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Generic, NamedTuple, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from flexenv.core.errors import printable

Job = TypeVar("Job")
Value = TypeVar("Value")

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MAX_WINDOWS_WORKERS = 61  # it can wait on only so many pipes at once


class Failed(NamedTuple):
    """Stands in for the value of a job that raised an error, or whose worker died."""

    cause: str


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_one_thread() -> None:
    """Hold this process's numerical libraries to one thread, whether they are loaded yet or not."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threadpool_limits(1)


def can_fork() -> bool:
    """Windows has no fork, and on macOS it is unsafe."""
    return sys.platform == "linux"


def run_jobs(
    function: Callable[[Job], Value],
    jobs: Sequence[Job],
    workers: int,
    label: Callable[[Job], str] = str,
) -> Generator[tuple[Job, Value | Failed], None, None]:
    """Call a function on each job, in new processes of one thread each.

    A job whose worker dies gets one more try, since the cause may have lain elsewhere.

    Args:
        function: Takes a job. It, the jobs and its values must be picklable.
        jobs: What there is to do.
        workers: Processes to run at once, at most.
        label: Names a job in a warning.

    Yields:
        Each job with its value or its failure, in the order of finishing.
    """
    if sys.platform == "win32":
        workers = min(workers, _MAX_WINDOWS_WORKERS)
    waiting = deque(range(len(jobs)))
    retried: set[int] = set()
    idle: list[_Worker[Job, Value]] = []
    busy: dict[_Worker[Job, Value], int] = {}
    pickled_function = cloudpickle.dumps(function)
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    idle.append(_Worker())
                    idle[-1].give_function(pickled_function)
                worker = idle.pop()
                busy[worker] = waiting.popleft()
                worker.give_job(jobs[busy[worker]])
            ready = wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                try:
                    value = worker.receive()
                except _WorkerDied:
                    index = busy.pop(worker)
                    ending = worker.stop()
                    if index in retried:
                        yield jobs[index], Failed(f"its worker process died twice ({ending})")
                        continue
                    retried.add(index)
                    waiting.append(index)
                    cause = f"a worker process died ({ending}) while it ran {label(jobs[index])}"
                    warnings.warn(f"{cause}; the job will run again", stacklevel=1)
                else:
                    idle.append(worker)
                    yield jobs[busy.pop(worker)], value
    finally:
        for worker in [*idle, *busy]:
            worker.stop()


def share_calls(calls: Sequence[Callable[[], Value]], workers: int, fork_safe: Sequence[bool]) -> list[Value]:
    """Make some calls in this process, while helper processes take over as many of them as they can.

    A forked helper is ready at once. A new interpreter joins in after a second or two, if any calls are
    left by then. Whatever fails in a helper is done again here, so errors keep their tracebacks.

    Args:
        calls: Functions of no arguments, whose values are picklable and do not depend on where they run.
        workers: Processes to use at most, this one included.
        fork_safe: For each call, whether it uses no library whose threads a fork would leave behind.

    Returns:
        The calls' values, in order.
    """
    helper_count = min(workers, len(calls)) - 1
    if helper_count < 1 or multiprocessing.current_process().daemon:  # a worker may have no children
        return [call() for call in calls]
    forking = can_fork() and any(fork_safe)
    pickled = {} if forking else _pickle_those_that_can(calls)
    portable = [index for index, safe in enumerate(fork_safe) if safe] if forking else list(pickled)
    claims = _Claims[Value](len(calls), portable)
    helpers: list[_Worker[int, Value]] = []
    try:
        for _ in range(min(helper_count, len(portable))):  # before any thread starts, which a fork dislikes
            with contextlib.suppress(OSError):  # no room for another process
                helpers.append(_Worker((lambda index: calls[index]()) if forking else None))
        for helper in helpers:
            threading.Thread(target=_drive, args=(helper, claims, pickled), daemon=True).start()
        while (index := claims.claim_for_parent()) is not None:
            claims.finish(index, calls[index]())
        return [claims.values[index] for index in range(len(calls))]
    finally:
        for helper in helpers:
            helper.stop()


def _pickle_those_that_can(calls: Sequence[Callable[[], object]]) -> dict[int, bytes]:
    pickled = {}
    for index, call in enumerate(calls):
        with contextlib.suppress(Exception):  # such as one that holds a lock or an open file
            pickled[index] = cloudpickle.dumps(call)
    return pickled


class _PickledCalls:
    """Unpickles into a function that makes a call by its index. The index -1 only asks if it is ready."""

    def __init__(self, pickled: dict[int, bytes]) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickle_calls, (self._pickled,)


def _unpickle_calls(pickled: dict[int, bytes]) -> Callable[[int], object]:
    calls = {index: pickle.loads(content) for index, content in pickled.items()}
    return lambda index: None if index < 0 else calls[index]()


class _Claims(Generic[Value]):
    """Who makes which of `share_calls`'s calls. Helpers take the portable ones, from the far end."""

    def __init__(self, count: int, portable: Sequence[int]) -> None:
        self.values: dict[int, Value] = {}
        self._count = count
        self._portable = deque(portable)
        self._parents_own = deque(sorted(set(range(count)) - set(portable)))
        self._changed = threading.Condition()

    def claim_for_parent(self) -> int | None:
        """Wait until there is a call to make. Return None when all have their values."""
        with self._changed:
            while len(self.values) < self._count:
                if self._parents_own or self._portable:
                    return (self._parents_own or self._portable).popleft()
                self._changed.wait(0.2)  # with a limit, so that Ctrl-C gets through on Windows
        return None

    def claim_for_helper(self) -> int | None:
        with self._changed:
            return self._portable.pop() if self._portable else None

    def finish(self, index: int, value: Value) -> None:
        with self._changed:
            self.values[index] = value
            self._changed.notify()

    def hand_back(self, index: int) -> None:
        with self._changed:
            self._parents_own.append(index)
            self._changed.notify()


def _drive(helper: "_Worker[int, Value]", claims: _Claims[Value], pickled: dict[int, bytes]) -> None:
    """Keep one helper busy, from a thread of the parent."""
    if pickled:
        helper.give_function(pickle.dumps(_PickledCalls(pickled)))
        if isinstance(helper.ask(-1), Failed):
            return
    while (index := claims.claim_for_helper()) is not None:
        value = helper.ask(index)
        if isinstance(value, Failed):
            claims.hand_back(index)
            return
        claims.finish(index, value)


class _WorkerDied(Exception):
    pass


class _Worker(Generic[Job, Value]):
    """A process that calls one function on each job that it is given.

    Args:
        inherited: The function, for a fork of this process. Without it the worker is a new interpreter,
            and waits for `give_function`.
    """

    def __init__(self, inherited: Callable[[Job], Value] | None = None) -> None:
        self.pipe, workers_end = multiprocessing.Pipe()
        self._process: multiprocessing.process.BaseProcess
        if inherited is None:
            context = multiprocessing.get_context("spawn")
            self._process = context.Process(target=_serve, args=(workers_end, None), daemon=True)
            with _one_thread_in_children(), _main_module_hidden():
                self._process.start()
        else:
            forks = multiprocessing.get_context("fork")
            self._process = forks.Process(target=_serve, args=(workers_end, inherited), daemon=True)
            with warnings.catch_warnings():
                # Python 3.12 warns if there is any other thread, but a fork gets only calls that need none.
                warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
                self._process.start()
        workers_end.close()

    def give_function(self, pickled: bytes) -> None:
        with contextlib.suppress(OSError):  # it has died, which `receive` will tell
            self.pipe.send_bytes(pickled)

    def give_job(self, job: Job) -> None:
        with contextlib.suppress(OSError):
            self.pipe.send_bytes(cloudpickle.dumps(job))

    def receive(self) -> Value | Failed:
        try:
            value: Value | Failed = self.pipe.recv()
        except (EOFError, OSError):
            self._process.join(5)
            raise _WorkerDied from None
        return value

    def ask(self, job: Job) -> Value | Failed:
        """Give it a job and wait for the value. Nothing that goes wrong is raised."""
        try:
            self.give_job(job)
            value: Value | Failed = self.pipe.recv()
        except Exception as error:
            return Failed(repr(error))
        return value

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self._process.kill()
        self._process.join()
        code = self._process.exitcode or 0
        if code == -getattr(signal, "SIGKILL", 9):
            return "killed, perhaps for want of memory"
        return f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


@contextlib.contextmanager
def _one_thread_in_children() -> Iterator[None]:
    """Workers fill the cores already, and sums come out the same whatever the machine's size."""
    before = {name: os.environ.get(name) for name in THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep a new interpreter from running the user's script again. cloudpickle sends what it defines."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(pipe: Connection, function: Callable[[object], object] | None) -> None:
    """The life of a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        if function is None:
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a user's policy may print
            sys.stdout = sys.stderr
            warnings.formatwarning = lambda message, *_: f"warning: {printable(str(message))}\n"
            function = pipe.recv()
        while True:
            job = pipe.recv()
            try:
                value = function(job)
            except Exception as error:
                value = Failed(f"{type(error).__name__}: {error}")
            pipe.send(value)
    finally:
        os._exit(1)  # without flushing streams, whose locks another of the parent's threads may have held


def _end_with_parent() -> None:
    """A parent that is killed must not leave workers training."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
