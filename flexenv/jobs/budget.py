"""Count the steps that a learner takes, in all its environments, their copies and its subprocesses."""

import contextlib
import functools
import mmap
import os
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array

SCORE_SEED = derive_seed(0, "score")
"""The seed of the evaluation behind every score. Changing it changes every task set."""

_EVALUATION_SEED = derive_seed(SCORE_SEED, "evaluate")
_RESERVED_SEEDS = frozenset({_EVALUATION_SEED, derive_seed(_EVALUATION_SEED, "head start")})

_VARIABLE = "FLEXENV_STEP_COUNTER"  # names the file of the counter that every new simulator reports to
_LIMIT, _IS_OPEN, _HAS_REFUSED, _FIRST_COUNT = range(4)  # the places in a counter's numbers
# Each process adds to the count at its id modulo this prime, so that no lock is needed.
_COUNTS = 1021


class BudgetExceededError(RuntimeError):
    """A step would pass the task's budget. It was not taken, so a learner may catch this and stop.

    >>> import flexenv
    >>> (task,) = flexenv.tasks("two-plant", budget=100)
    >>> envs = task.make_vec(num_envs=64)
    >>> observations, infos = envs.reset(seed=0)
    >>> try:
    ...     while True:
    ...         observations, *_ = envs.step(envs.action_space.sample())
    ... except flexenv.BudgetExceededError:
    ...     print(task.steps_left)
    36
    """


class StepCounter:
    """Steps taken against a limit. A copy, a pickle or a fork of it goes on with the same count.

    The numbers move to a temporary file when another process may come to need them. A pickle that outlives
    that file counts on by itself.
    """

    def __init__(self, limit: int, used: int = 0) -> None:
        self._numbers: Array = np.zeros(_FIRST_COUNT + _COUNTS, np.int64)
        self._numbers[[_LIMIT, _IS_OPEN, _FIRST_COUNT]] = limit, True, used
        self._path: Path | None = None
        _unshared.add(self)

    @property
    def limit(self) -> int:
        return int(self._numbers[_LIMIT])

    @property
    def used(self) -> int:
        return int(np.add.reduce(self._numbers[_FIRST_COUNT:]))

    @property
    def left(self) -> int:
        return max(self.limit - self.used, 0)

    @property
    def has_refused(self) -> bool:
        """Whether any process has asked for more than there was."""
        return bool(self._numbers[_HAS_REFUSED])

    def spend(self, steps: int) -> None:
        """Count steps that are about to be taken, or raise if there is no room for them."""
        if not self._numbers[_IS_OPEN]:
            return
        if self.used + steps > self.limit:
            self._numbers[_HAS_REFUSED] = True
            raise BudgetExceededError(
                f"the budget of {self.limit:,} steps is spent: {self.used:,} were taken, and {steps:,} more "
                "were asked for. Every lane's step counts; stop while task.steps_left has room for a whole "
                "rollout, or catch flexenv.BudgetExceededError and return the policy"
            )
        self._numbers[_FIRST_COUNT + os.getpid() % _COUNTS] += steps

    def check_seed(self, seed: object) -> None:
        """Refuse a seed that would give a learner the random numbers on which it will be scored."""
        if isinstance(seed, int) and seed in _RESERVED_SEEDS:
            raise InputError("seed: is that of the score's evaluation, which a learner may not meet")

    def close(self) -> None:
        """Stop counting, here and in every copy."""
        self._numbers[_IS_OPEN] = False

    def share(self, path: Path | None = None) -> Path:
        """Move the numbers to a file that other processes can map, and return it."""
        if self._path is None:
            path = path or _new_path()
            with path.open("xb") as file:
                file.write(self._numbers.tobytes())
            self._map(path)
            self.remove_file = weakref.finalize(self, _remove, path, os.getpid())
        assert self._path is not None
        return self._path

    def _map(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._numbers = np.frombuffer(mmap.mmap(file.fileno(), self._numbers.nbytes), np.int64)
        self._path = path
        _unshared.discard(self)

    def __deepcopy__(self, memo: object) -> "StepCounter":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        if not self._numbers[_IS_OPEN]:
            return _closed_counter, (self.limit, self.used)
        return _reopen, (self.share(), self.limit, self.used)


_unshared: weakref.WeakSet[StepCounter] = weakref.WeakSet()


@contextlib.contextmanager
def counting(limit: int) -> Iterator[StepCounter]:
    """Count the steps of every simulator that this process, or one that it starts, makes meanwhile."""
    counter = StepCounter(limit)
    path = _path_for_counting(os.getpid())
    is_free = not path.exists()  # Windows cannot remove the last one while it is mapped
    os.environ[_VARIABLE] = str(counter.share(path if is_free else None))
    try:
        yield counter
    finally:
        del os.environ[_VARIABLE]
        counter.close()
        counter.remove_file()


@contextlib.contextmanager
def uncounted() -> Iterator[None]:
    """Leave out of any `counting` the simulators that are made meanwhile."""
    path = os.environ.pop(_VARIABLE, None)
    try:
        yield
    finally:
        if path is not None:
            os.environ[_VARIABLE] = path


def current_counter() -> StepCounter | None:
    """Return the counter of the `counting` that this process is under, if it is."""
    if _VARIABLE not in os.environ:
        return None
    counter = StepCounter(0)
    try:
        counter._map(Path(os.environ[_VARIABLE]))
    except OSError:  # this process was started under one that has ended
        return None
    return counter


def _reopen(path: Path, limit: int, used: int) -> StepCounter:
    counter = StepCounter(limit, used)
    with contextlib.suppress(OSError):
        counter._map(path)
    return counter


def _closed_counter(limit: int, used: int) -> StepCounter:
    counter = StepCounter(limit, used)
    counter.close()
    return counter


def _new_path() -> Path:
    return Path(tempfile.gettempdir(), f"flexenv-steps-{uuid.uuid4().hex}")


@functools.cache
def _path_for_counting(process: int) -> Path:
    """One path for all of a process's learners, since a fork server keeps the environment of its start."""
    return _new_path()


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        with contextlib.suppress(OSError):
            path.unlink()


def _share_all() -> None:
    for counter in list(_unshared):
        with contextlib.suppress(OSError):
            counter.share()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_share_all)
