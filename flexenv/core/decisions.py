"""What a problem shows of a policy's decisions, in forms that `flexenv plot` draws for any problem."""

from collections.abc import Sequence
from typing import NamedTuple

from flexenv.core.types import Array

MAX_OF_A_KIND = 4  # panels; a larger network shows its largest stocks or products


class Experience(NamedTuple):
    """Many steps of one policy, a row for each. `record` has the steps' records by name."""

    observations: Array
    actions: Array
    record: dict[str, Array]


class Curve(NamedTuple):
    """A decision `y` against a figure `x` of the state. Each policy gets a line through the means."""

    title: str
    x_label: str
    y_label: str
    x: Array
    y: Array


class Regions(NamedTuple):
    """A choice in each state of two whole numbers. Each policy gets a map, with its switching curves.

    `choice` is an index into `names`.
    """

    title: str
    x_label: str
    y_label: str
    x: Array
    y: Array
    choice: Array
    names: Sequence[str]


class Bars(NamedTuple):
    """An amount for each name. Each policy gets a bar."""

    title: str
    label: str
    names: Sequence[str]
    amounts: Array


Panel = Curve | Regions | Bars
