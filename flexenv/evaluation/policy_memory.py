"""Find what a user's policy remembers outside its `state`, so that each lane can meet it afresh.

A rule may keep a counter in an attribute, a closure, a global or a default argument. `Memory` follows those
references from the policy, notes what each container holds, and can put that back in place.
"""

import collections
import functools
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from flexenv.core.types import PolicyLike

_MAX_OBJECTS = 200_000
_MAX_ARRAY_BYTES = 2**26
_CONSTANTS = (type(None), int, float, complex, str, bytes, range, slice, np.generic, np.dtype, np.ufunc)
_OWN_PACKAGES = ("flexenv", "flexenv_baselines", "flexenv_agents")
_ABSENT = object()


class _Place(NamedTuple):
    """Somewhere that a policy can write: whether it has been written to, and how to undo that."""

    has_changed: Callable[[], bool]
    restore: Callable[[], None]


class Memory:
    """A snapshot of the user's own objects that a policy can reach.

    Libraries' objects are left alone. So a random generator runs on from lane to lane, as it should.

    Attributes:
        is_complete: Whether nothing that could change was left out.

    >>> seen = []
    >>> memory = Memory(seen.append)
    >>> seen.append(1)
    >>> memory.has_changed(), memory.restore(), seen
    (True, None, [])
    """

    def __init__(self, policy: PolicyLike) -> None:
        self.is_complete = True
        self._places: list[_Place] = []
        self._home = _package_of(policy)
        self._array_bytes = 0
        visited: dict[int, object] = {}  # holding the objects keeps their ids from being reused
        waiting = [policy]
        while waiting and len(visited) < _MAX_OBJECTS:
            value = waiting.pop()
            if not isinstance(value, _CONSTANTS) and id(value) not in visited:
                visited[id(value)] = value
                waiting.extend(self._visit(value))
        if waiting:
            self.is_complete = False

    def has_changed(self) -> bool:
        """Whether anything differs from the snapshot."""
        return any(place.has_changed() for place in self._places)

    def restore(self) -> None:
        """Put everything back as it was."""
        for place in self._places:
            if place.has_changed():
                place.restore()

    def _visit(self, value: object) -> Iterable[object]:
        """Note what an object holds, and return the objects that it refers to."""
        if isinstance(value, np.ndarray):
            self._note_array(value)
            return ()
        if isinstance(value, tuple | frozenset):
            return value
        if isinstance(value, list | set | collections.deque | dict):
            return self._note_container(value)
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__self__, value.__func__]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, types.BuiltinMethodType):
            return [value.__self__]
        if isinstance(value, types.FunctionType):
            return self._note_function(value)
        if isinstance(value, types.ModuleType):
            return ()  # a function's globals are noted name by name
        if isinstance(value, type):
            names = [name for name in vars(value) if name == "__call__" or not name.startswith("__")]
            return [*self._note_attributes(value, names), *value.__bases__] if self._is_users(value) else ()
        if isinstance(value, types.SimpleNamespace) or self._is_users(type(value)):
            slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
            return [getattr(value, "__dict__", None), type(value), *self._note_attributes(value, slots)]
        is_ours = _package_of(value) in _OWN_PACKAGES and getattr(value, "independent_lanes", True)
        if not is_ours and not isinstance(value, property):
            self.is_complete = False
        return ()

    def _is_users(self, definition: type | types.FunctionType) -> bool:
        package = _package_of(definition)
        if package in _OWN_PACKAGES or package in sys.stdlib_module_names:
            return False
        if package == self._home and package not in ("torch", "stable_baselines3", "sb3_contrib"):
            return True
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return "site-packages" not in file and "dist-packages" not in file

    def _note_array(self, array: np.ndarray) -> None:
        if not array.flags.writeable:
            return
        self._array_bytes += array.nbytes
        if self._array_bytes > _MAX_ARRAY_BYTES:
            self.is_complete = False
            return
        saved = array.copy()
        self._places.append(
            _Place(lambda: array.tobytes() != saved.tobytes(), lambda: np.copyto(array, saved))
        )

    def _note_container(self, container: list | set | collections.deque | dict) -> list[object]:
        def contents() -> list[object]:
            return [*container, *container.values()] if isinstance(container, dict) else list(container)

        def has_changed() -> bool:
            now = contents()
            return len(now) != len(saved) or any(a is not b for a, b in zip(now, saved, strict=True))

        def restore() -> None:
            container.clear()
            if isinstance(container, dict):
                size = len(saved) // 2
                for key, item in zip(saved[:size], saved[size:], strict=True):
                    container[key] = item
            elif isinstance(container, set):
                container.update(saved)
            else:
                container.extend(saved)

        saved = contents()
        self._places.append(_Place(has_changed, restore))
        return saved

    def _note_function(self, function: types.FunctionType) -> list[object]:
        if not self._is_users(function):
            return [getattr(function, "__wrapped__", None)]
        found: list[object] = [function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            found += self._note_attributes(cell, ["cell_contents"])
        names = set(_names_in(function.__code__))
        for name in names:
            value = self._note_global(function.__globals__, name)
            found.append(value)
            if isinstance(value, types.ModuleType) and self._is_users(value):  # type: ignore[arg-type]
                found += [self._note_global(vars(value), inner) for inner in names]
        return [value for value in found if value is not _ABSENT]

    def _note_global(self, scope: dict[str, object], name: str) -> object:
        def restore() -> None:
            if saved is _ABSENT:
                del scope[name]
            else:
                scope[name] = saved

        saved = scope.get(name, _ABSENT)
        self._places.append(_Place(lambda: scope.get(name, _ABSENT) is not saved, restore))
        return saved

    def _note_attributes(self, owner: object, names: Iterable[str]) -> list[object]:
        values = [self._note_attribute(owner, name) for name in names]
        return [value for value in values if value is not _ABSENT]

    def _note_attribute(self, owner: object, name: str) -> object:
        def read() -> object:
            try:
                return vars(owner)[name] if isinstance(owner, type) else getattr(owner, name)
            except (AttributeError, KeyError, ValueError):  # an empty slot or cell
                return _ABSENT

        def restore() -> None:
            if saved is _ABSENT:
                delattr(owner, name)
            else:
                setattr(owner, name, saved)

        saved = read()
        self._places.append(_Place(lambda: read() is not saved, restore))
        return saved


def _package_of(value: object) -> str:
    if isinstance(value, types.ModuleType):
        module = value.__name__
    elif isinstance(value, type | types.FunctionType | types.MethodType):
        module = value.__module__
    else:
        module = type(value).__module__
    return (module or "").partition(".")[0]


def _names_in(code: types.CodeType) -> Iterator[str]:
    """Yield the names of the globals and attributes that some code uses, in nested functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
