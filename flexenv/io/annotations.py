"""What a scenario's field holds, read from its type annotation."""

import types
import typing
from collections.abc import Mapping

from pydantic import BaseModel


def alternatives(annotation: object) -> list[object]:
    """Return the types that an annotation allows, without None and without constraints.

    >>> alternatives(typing.Annotated[int, "positive"] | None)
    [<class 'int'>]
    """
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is typing.Annotated:
        return alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [each for argument in arguments for each in alternatives(argument)]
    return [] if annotation is types.NoneType else [annotation]


def holds(annotation: object, *kinds: type) -> bool:
    """Whether a field can hold one of these kinds, such as `float`, `tuple` or `Mapping`."""
    return any((typing.get_origin(each) or each) in kinds for each in alternatives(annotation))


def holds_amounts(annotation: object) -> bool:
    """Whether a field holds numbers by name, as a bill of materials does."""
    return holds(annotation, Mapping)


def model_in(annotation: object) -> type[BaseModel] | None:
    """Return the model that a field holds, alone or in a list."""
    for each in alternatives(annotation):
        if typing.get_origin(each) in (tuple, list):
            return model_in(typing.get_args(each)[0])
        if isinstance(each, type) and issubclass(each, BaseModel):
            return each
    return None


def listed_models(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """Return the fields that are lists of entries, such as `plants`, each with its entries' model."""
    lists = {}
    for name, field in model.model_fields.items():
        entry = model_in(field.annotation)
        if entry is not None and holds(field.annotation, tuple):
            lists[name] = entry
    return lists
