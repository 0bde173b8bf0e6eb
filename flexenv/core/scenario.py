"""The base of every problem's scenario type."""

import functools
from collections.abc import Mapping
from typing import ClassVar, Self

from pydantic import field_validator

from flexenv.core.fields import Model, Name, PositiveCount
from flexenv.core.types import JsonDict

FORMAT_VERSION = 1


class Scenario(Model):
    """A validated, immutable description of one system. Make one with `flexenv.load_scenario`.

    Scenarios are equal, and hash alike, when they describe the same system; `name` is only a label.
    """

    # The fields that change nothing in the system, and so do not count in comparisons.
    _labels: ClassVar[frozenset[str]] = frozenset({"name"})

    version: PositiveCount = FORMAT_VERSION
    problem: str
    name: Name = "scenario"

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"is {version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it")
        return version

    def to_dict(self) -> JsonDict:
        """Return the fields that were given.

        Returns:
            Plain data that `load_scenario` turns into an equal scenario.

        Example:
            >>> import flexenv
            >>> flexenv.load_scenario("two-plant").to_dict()["plants"][0]
            {'name': 'North', 'capacity': 100.0}
        """
        given = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"version": self.version, "problem": self.problem, **given}

    def for_planning(self) -> Self:
        """Return the scenario that policies may be built, tuned and trained on.

        Returns:
            This scenario, but replaying the periods before the held-out ones if it has any.

        Example:
            >>> import flexenv
            >>> scenario = flexenv.load_scenario("two-plant")
            >>> scenario.for_planning() == scenario
            True
        """
        return self

    def model_copy(self, *, update: Mapping[str, object] | None = None, deep: bool = False) -> Self:
        """Copy the scenario. Unlike pydantic's own method, this validates `update`."""
        return type(self).model_validate({**self.to_dict(), **(update or {})})

    @functools.cached_property
    def _identity(self) -> str:
        return self.model_dump_json(exclude=set(self._labels))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)
