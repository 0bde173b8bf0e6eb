"""The building blocks of scenario types: immutable models, field types and cross-field checks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, NoReturn, Protocol

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from flexenv.core.errors import hint

LARGEST = 1e12  # of any number that a user gives
_MAX_NAME_LENGTH = 200

# The keys and positions that lead to a field, such as ("plants", 0, "capacity").
FieldPath = tuple[str | int, ...]


class Model(BaseModel):
    """An immutable part of a scenario that accepts no unknown key, NaN or infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def model_rebuild(cls, *, force: bool = False, raise_errors: bool = True, **_: object) -> bool | None:
        """Build a model at its first use, without pydantic's look at the caller's local variables.

        No annotation of ours needs them, and within some comprehensions that look crashes Python 3.13.0.
        """
        return super().model_rebuild(force=force, raise_errors=raise_errors, _parent_namespace_depth=0)

    @model_validator(mode="before")
    @classmethod
    def _drop_unset(cls, data: object) -> object:
        """None stands for a key that is left out, so that an override can restore a default."""
        if isinstance(data, dict) and any(value is None for value in data.values()):
            return {
                key: value for key, value in data.items() if value is not None or key not in cls.model_fields
            }
        return data


class FieldError(ValueError):
    """Raised by a model's validator to blame a field. `path` is relative to the model."""

    def __init__(self, path: str | Sequence[str | int], cause: str) -> None:
        super().__init__(cause)
        self.path = (path,) if isinstance(path, str) else tuple(path)


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _check_name(value: object) -> object:
    """A name may be given as a whole number, and its spacing does not count."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str):
        value = " ".join(value.split())
        if not value or len(value) > _MAX_NAME_LENGTH or not value.isprintable():
            raise ValueError(f"must be 1 to {_MAX_NAME_LENGTH} printable characters, not {value[:40]!r}")
    return value


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


class _FrozenDict(dict[str, float]):
    """Amounts by name that can be hashed and pickled, but not changed."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a scenario is immutable; use flexenv.load_scenario(scenario, field=value)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[object, ...]:
        return _FrozenDict, (dict(self),)


NUMERIC = BeforeValidator(_refuse_boolean)
ANY_CASE = BeforeValidator(_lower_case)  # for a Literal of lower-case words

Real = Annotated[float, Field(ge=-LARGEST, le=LARGEST), NUMERIC]
Amount = Annotated[float, Field(ge=0, le=LARGEST), NUMERIC]
Positive = Annotated[float, Field(gt=0, le=LARGEST), NUMERIC]
Share = Annotated[float, Field(ge=0, le=1), NUMERIC]
Count = Annotated[int, Field(ge=0, le=10**9), NUMERIC]
PositiveCount = Annotated[int, Field(ge=1, le=10**9), NUMERIC]
Name = Annotated[str, BeforeValidator(_check_name)]
Amounts = Annotated[
    Mapping[Name, Amount],
    AfterValidator(lambda given: _FrozenDict(given)),
    PlainSerializer(lambda own: dict(own)),
]


class _Named(Protocol):
    @property
    def name(self) -> str: ...


class _Link(Protocol):
    @property
    def product(self) -> str: ...
    @property
    def plant(self) -> str: ...


def index_names(field: str, items: Iterable[_Named]) -> dict[str, int]:
    """Map each item's name to its position, and refuse a name that is used twice."""
    index: dict[str, int] = {}
    for position, item in enumerate(items):
        if index.setdefault(item.name, position) != position:
            raise FieldError((field, position, "name"), f"duplicate name {item.name!r}")
    return index


def check_known(path: Sequence[str | int], kind: str, name: str, known: Mapping[str, int]) -> None:
    """Refuse a reference to a plant, product or the like that does not exist."""
    if name not in known:
        raise FieldError(path, f"unknown {kind} {name!r}; {hint(name, known)}")


def check_links(
    field: str, links: Iterable[_Link], products: Mapping[str, int], plants: Mapping[str, int]
) -> None:
    """Refuse a link with an unknown end, or one that is listed twice."""
    seen = set()
    for position, link in enumerate(links):
        check_known((field, position, "product"), "product", link.product, products)
        check_known((field, position, "plant"), "plant", link.plant, plants)
        if (link.product, link.plant) in seen:
            raise FieldError((field, position), f"duplicate link of {link.product!r} to {link.plant!r}")
        seen.add((link.product, link.plant))


def label(item: object) -> str | None:
    """What messages and overrides call an entry of a list: its name, or `product@plant` for a link."""
    if not isinstance(item, Mapping):
        return None
    if "name" in item:
        return str(item["name"])
    if "product" in item and "plant" in item:
        return f"{item['product']}@{item['plant']}"
    return None
