"""The types of the baselines' parameters, and checks that they take effect."""

from typing import Annotated

from pydantic import Field

from flexenv import InputError
from flexenv.core.fields import NUMERIC
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network

MAX_LEVEL = 2**20
Level = Annotated[int, Field(ge=0, le=MAX_LEVEL), NUMERIC]
Levels = Level | list[Level]
ServiceLevel = Annotated[float, Field(gt=0, le=1 - 1e-9), NUMERIC]


def check_reserve(net: Network, reserve: object) -> None:
    if reserve is not None and not net.rations:
        raise InputError("reserve: has no effect unless a product has two customer classes")


def check_by_class(net: Network, service_level: float | None) -> None:
    if not net.rations:
        raise InputError("by_class: has no effect unless a product has two customer classes")
    if service_level is not None:
        raise InputError("by_class: has no effect under a service_level, which treats all classes alike")


def tuning_warmup(net: Network, flows: Array) -> int:
    """Two relaxation times. Candidates share what is left of the start, and short lanes run far faster."""
    return int(min(200 + 2 * net.relaxation(net.loads(flows)), 500_000))
