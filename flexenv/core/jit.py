"""Compile with numba, behind a disk cache that notices edits in imported modules."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.types import Array as Array

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT = re.compile(rb"^from (flexenv[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing: scratch arrays are arguments.

    Without allocation numba can drop reference counting, which would otherwise cost more than the rules.
    """
    return _compile(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a `kernel` that is small or has one caller, and merge it into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def compiled(function: _Function) -> _Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def _compile(function: _Function, **options: bool) -> _Function:
    # numba watches only the function's own file, but it names cache entries after __qualname__.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    settings = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(_Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # no writable cache directory anywhere
        return cast(_Function, numba.njit(**settings)(function))


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash the source of a module and of every flexenv module that it imports, directly or not."""
    found: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in found or name not in sys.modules:
            continue
        found.add(name)
        for parent, members in _IMPORT.findall(_source(name)):
            waiting.append(parent.decode())
            waiting += [f"{parent.decode()}.{member}" for member in re.findall(r"\w+", members.decode())]
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()[:12]


@functools.cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules[module], "__file__", None)
    if path is None or path.endswith("__init__.py") or not Path(path).is_file():
        return b""  # packages hold no kernels, and their imports would tie every problem to every other
    return Path(path).read_bytes()


def struct_array(**fields: ArrayLike) -> Array:
    """Pack columns into one struct array, which costs a kernel call far less than separate arrays do.

    Whole numbers become unsigned, so that indexing with them needs no check for negatives.
    """
    columns = np.broadcast_arrays(*map(np.atleast_1d, fields.values()))
    kinds = [{"b": "?", "f": "f8"}.get(column.dtype.kind, "u4") for column in columns]
    packed = np.zeros(columns[0].shape, _record_type(*zip(fields, kinds, strict=True)))
    for name, column in zip(fields, columns, strict=True):
        packed[name] = column
    return packed


records = struct_array  # its name in the first release's tutorial


@functools.cache
def _record_type(*fields: tuple[str, str]) -> np.dtype[np.void]:
    """Every kernel call looks its types up, and finds the very same object far sooner than an equal one."""
    return np.dtype(list(fields), align=True)
