"""Compile with numba, behind a disk cache that notices edits in imported modules and survives damage."""

import contextlib
import functools
import hashlib
import multiprocessing
import os
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numba.core import caching, registry, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numpy.typing import ArrayLike

from flexenv.core.types import Array as Array  # the first release's tutorial imports it from here

_Function = TypeVar("_Function", bound=Callable[..., object])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from (flexenv[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing: scratch arrays are arguments.

    Without allocation numba can drop reference counting, which would otherwise cost more than the rules.

    Args:
        function: One that numba can compile. It is compiled at its first call, and releases Python's lock.

    Returns:
        The compiled function, which other kernels may call.

    >>> @kernel
    ... def double(values):
    ...     for index in range(len(values)):
    ...         values[index] *= 2
    >>> values = np.ones(2)
    >>> double(values)
    >>> values
    array([2., 2.])
    """
    return _compile(function, allocates=False)


def inlined(function: _Function) -> _Function:
    """Compile a `kernel` that is small or has one caller, and merge it into its callers."""
    if numba.config.DISABLE_JIT:
        return function
    options = _OPTIONS | {"nopython": True, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(_Function, _Inlined(function, targetoptions=options))


def compiled(function: _Function) -> _Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, allocates=True)


def _compile(function: _Function, allocates: bool) -> _Function:
    # numba watches only the function's own file, but it names cache entries after __qualname__.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    dispatcher = numba.njit(**_OPTIONS, _nrt=allocates)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _Cache(function, allocates)
    return cast(_Function, dispatcher)


class _Inlined(registry.CPUDispatcher):
    """A function that is optimised, and cached, only as a part of its callers.

    numba would optimise it fully by itself, and again at each level of callers. It would also give it an
    entry from Python, which here is compiled only if Python calls it.
    """

    def compile(self, signature: object) -> object:
        with global_compiler_lock:
            usual = numba.config.OPT
            numba.config.OPT = type(usual)(min(usual, 1))
            try:
                return super().compile(signature)
            finally:
                numba.config.OPT = usual

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self._for_python(*arguments, **keywords)

    @functools.cached_property
    def _for_python(self) -> Callable[..., object]:
        return kernel(self.py_func)


class _Cache(caching.NullCache):
    """numba's disk cache of one function. Whatever goes wrong with it costs only a compilation.

    It is opened at the function's first call, so that importing writes nothing.
    """

    def __init__(self, function: Callable[..., object], allocates: bool) -> None:
        self._allocates = allocates
        self._function = function

    @functools.cached_property
    def _disk(self) -> caching.FunctionCache:
        disk = caching.FunctionCache(self._function)  # raises if no folder is writable
        disk._cache_file = _CheckedEntries(disk._cache_file)
        return disk

    def load_overload(self, signature: object, context: object) -> object:
        try:
            found = self._load(signature, context)
        except Exception:
            found = None
            with contextlib.suppress(Exception):
                self._disk.flush()  # so that a damaged index is written anew
        if found is None:
            _announce_compiling()
        return found

    def _load(self, signature: object, context: object) -> object:
        if self._allocates:
            return self._disk.load_overload(signature, context)
        # numba would first import all that it needs to compile, a third of a second that a kernel can spare.
        rtsys.initialize(context)
        return self._disk._load_overload(signature, context)

    def save_overload(self, signature: object, result: object) -> None:
        with contextlib.suppress(Exception):  # such as a full disk
            self._disk.save_overload(signature, result)


@functools.cache  # so that it is said once
def _announce_compiling() -> None:
    """Explain the wait to someone at a terminal, or to the log of the `flexenv` command."""
    is_command = os.environ.get("FLEXENV_COMMAND") == str(os.getpid())
    if (
        sys.stderr is not None
        and (is_command or sys.stderr.isatty())
        and not multiprocessing.parent_process()
    ):
        print(
            "Compiling kernels, which takes some seconds. Later runs reuse them.", file=sys.stderr, flush=True
        )


class _CheckedEntries:
    """Stores each entry with its key and a checksum. Damaged machine code would crash the process."""

    def __init__(self, files: caching.IndexDataCacheFile) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: object, data: object) -> None:
        content = serialize.dumps((key, data))
        self._files.save(key, (zlib.crc32(content), content))

    def load(self, key: object) -> object:
        entry = self._files.load(key)
        if entry is None or entry[0] != zlib.crc32(entry[1]):
            return None
        stored_key, data = pickle.loads(entry[1])
        return data if stored_key == key else None  # two processes may have chosen one file's name


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash the source of a module and of every flexenv module that it imports, directly or not.

    Only absolute `from flexenv... import` lines are followed, and not through a package's `__init__.py`.
    """
    found: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in found or name not in sys.modules:
            continue
        found.add(name)
        waiting += _imported_by(name)
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()[:12]


@functools.cache
def _imported_by(module: str) -> list[str]:
    """Return the dotted names that a module imports. Those that are no modules do no harm."""
    names = []
    for parent, members in _IMPORT.findall(_source(module)):
        names.append(parent.decode())
        names += [f"{parent.decode()}.{member}" for member in re.findall(r"\w+", members.decode())]
    return names


@functools.cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules[module], "__file__", None)
    if path is None or path.endswith("__init__.py") or not Path(path).is_file():
        return b""  # packages hold no kernels, and their imports would tie every problem to every other
    return Path(path).read_bytes()


def struct_array(**fields: ArrayLike) -> Array:
    """Pack columns into one structured array, which costs a kernel call far less than separate arrays do.

    Whole numbers become unsigned, so that indexing with them needs no check for negatives.

    Args:
        **fields: A column, or one value for all rows, by name.

    Returns:
        An array whose elements have those fields. In a kernel they are attributes.

    >>> struct_array(capacity=[100.0, 80.0], lead_time=2)["lead_time"]
    array([2, 2], dtype=uint32)
    """
    columns = np.broadcast_arrays(*map(np.atleast_1d, fields.values()))
    kinds = [{"b": "?", "f": "f8"}.get(column.dtype.kind, "u4") for column in columns]
    packed = np.zeros(columns[0].shape, _struct_type(*zip(fields, kinds, strict=True)))
    for name, column in zip(fields, columns, strict=True):
        packed[name] = column
    return packed


@functools.cache
def _struct_type(*fields: tuple[str, str]) -> np.dtype[np.void]:
    """Every kernel call looks its types up, and finds the very same object far sooner than an equal one."""
    return np.dtype(list(fields), align=True)
