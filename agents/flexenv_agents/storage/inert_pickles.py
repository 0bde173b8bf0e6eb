"""Read the data in a pickle without running any of it: every class and function becomes an inert stand-in."""

import io
import pickle

import numpy as np

from flexenv.core.types import Array

_NUMBER_TYPES = ("f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "b1")


class Inert:
    """What a pickle would have built: the dotted `name` that it would call, its `arguments` and `state`."""

    name = ""
    arguments: tuple[object, ...] = ()
    state: object = None

    def __new__(cls, *arguments: object) -> "Inert":
        made = super().__new__(cls)
        made.arguments = arguments
        return made

    def __setstate__(self, state: object) -> None:
        self.state = state

    def __call__(self, *arguments: object) -> "Inert":
        return Inert(*arguments)

    def __setitem__(self, key: object, value: object) -> None:
        pass

    def append(self, item: object) -> None:
        pass


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[Inert]:
        return type("Inert", (Inert,), {"name": f"{module}.{name}"})


def read_inert(content: bytes) -> object:
    """Return a pickle's plain data, with `Inert` stand-ins for its classes and objects."""
    return _Unpickler(io.BytesIO(content)).load()


def attributes_of(value: object) -> dict[str, object]:
    """Return the attributes of a pickled object. Raises `ValueError` if it is none."""
    if not (isinstance(value, Inert) and isinstance(value.state, dict)):
        raise ValueError("an object is missing")
    return value.state


def array_of(value: object) -> Array:
    """Return a pickled NumPy array or scalar of numbers, or a plain number. Raises `ValueError` otherwise."""
    match value:
        case int() | float():
            return np.array(value)
        case Inert(arguments=(bytes() | bytearray() as content, dtype, tuple() as shape, "C")):
            return _numbers(content, dtype).reshape(shape)
        case Inert(state=(_, tuple() as shape, dtype, False, bytes() as content)):
            return _numbers(content, dtype).reshape(shape)
        case Inert(arguments=(dtype, bytes() as content)):
            return _numbers(content, dtype).reshape(())
    raise ValueError("an array is missing")


def _numbers(content: bytes | bytearray, dtype: object) -> Array:
    match dtype:
        case Inert(arguments=(str() as code, *_), state=(_, "<" | "|" | ">" as order, *_)) if (
            code in _NUMBER_TYPES
        ):
            return np.frombuffer(content, order + code).astype(code)
    raise ValueError("an array holds no plain numbers")
