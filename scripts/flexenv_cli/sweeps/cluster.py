"""Run tasks on a Dask distributed cluster."""

from __future__ import annotations

import asyncio
import contextlib
import importlib.util
import logging
import queue
import re
import uuid
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from flexenv import InputError
from flexenv_cli.output import Failure
from flexenv_cli.sweeps.tasks import Failed, Job, Outcome, Outcomes, run_task

if TYPE_CHECKING:
    import distributed

CONNECT_SECONDS = 10.0
_POLL_SECONDS = 2.0
_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})")


def check_scheduler(address: str) -> None:
    """Refuse at once what could never connect. Without an address, Dask would start a cluster of its own."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"--scheduler {address}: expected an address such as tcp://127.0.0.1:8786")
    if importlib.util.find_spec("distributed") is None:
        raise Failure(
            "--scheduler needs Dask distributed; in flexenv's folder, run: pip install '.[cluster]'"
        )


def run_on_cluster(tasks: Sequence[Job], address: str) -> Outcomes:
    """Dask reruns a lost worker's tasks, and gives one up when several workers have died under it."""
    import distributed

    with _connected(address) as client:
        suspects = []
        for task, outcome in _run(client, tasks, address):
            if isinstance(outcome, distributed.KilledWorker):
                suspects.append((task, outcome))
            else:
                yield task, _outcome(outcome)
        # Dask also blames the tasks that were only waiting on such a worker. Alone, those finish.
        for suspect in suspects:
            for task, outcome in _run(client, [suspect[0]], address) if len(suspects) > 1 else [suspect]:
                yield task, _outcome(outcome)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[distributed.Client]:
    import distributed

    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # its tracebacks say what our own lines say
    try:
        try:
            asyncio.run(asyncio.wait_for(_greet(address), CONNECT_SECONDS))
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            cause = "" if isinstance(error, OSError) else f" ({type(error).__name__}: {error})"
            raise Failure(f"--scheduler {address}: no Dask scheduler answers there{cause}") from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):  # the scheduler may be gone
                client.close(timeout=CONNECT_SECONDS)
    finally:
        log.setLevel(level)


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that listens but is no scheduler's, such as the dashboard's."""
    import distributed

    settings = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=settings) as other:
        if (await other.identity())["type"] != "Scheduler":
            raise ConnectionError


def _run(
    client: distributed.Client, tasks: Sequence[Job], address: str
) -> Iterator[tuple[Job, Outcome | BaseException]]:
    """Keep a few tasks a worker in flight, so that the scheduler never holds the whole grid's scenarios."""
    waiting = deque(tasks)
    running: dict[distributed.Future, Job] = {}
    done: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
    workers: set[str] | None = None
    lost = Failure(f"--scheduler {address}: the connection was lost; the same command resumes")
    while waiting or running:
        try:
            if client.status != "running":
                raise lost
            if workers is None:
                workers = _watch(None, set(client.nthreads()))
            while waiting and len(running) < 2 * len(workers) + 2:
                task = waiting.popleft()
                submitted = client.submit(run_task, task, key=f"flexenv-{uuid.uuid4().hex}")
                running[submitted] = task
                submitted.add_done_callback(done.put)
            future = None
            with contextlib.suppress(queue.Empty):
                future = done.get(timeout=_POLL_SECONDS)
            workers = _watch(workers, set(client.nthreads()))  # after the wait, so the last one counts too
        except Exception:
            if client.status == "running" and client.scheduler_comm and not client.scheduler_comm.closed():
                raise
            raise lost from None
        if future is None:
            continue
        outcome: Outcome | BaseException
        try:
            outcome = future.result()
        except Exception as error:
            if future.cancelled() or client.status != "running":
                raise lost from None
            outcome = error
        future.release()
        yield running.pop(future), outcome


def _watch(before: set[str] | None, now: set[str]) -> set[str]:
    """Say when a worker goes, and when there is none."""
    for worker in sorted((before or set()) - now):
        warnings.warn(f"the cluster lost its worker {worker}; its tasks will run again", stacklevel=1)
    if not now and before != now:
        warnings.warn("the cluster has no workers; waiting for one", stacklevel=1)
    return now


def _outcome(result: Outcome | BaseException) -> Outcome:
    import distributed

    if isinstance(result, distributed.KilledWorker):
        return Failed("every worker that ran it died, perhaps for want of memory")
    if isinstance(result, BaseException):
        cause = f"{type(result).__name__}: {result}".partition("\n")[0]
        return Failed(f"the cluster could not run it; is flexenv installed on scheduler and workers? {cause}")
    return result
