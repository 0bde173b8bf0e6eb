"""The types of the baselines' parameters, and how they are tuned."""

from typing import Annotated

from pydantic import Field

from flexenv.core.fields import NUMERIC
from flexenv.core.jit import Array
from flexenv.make_to_stock.network import Network

Level = Annotated[int, Field(ge=0, le=2**20), NUMERIC]
Levels = Level | list[Level]
ServiceLevel = Annotated[float, Field(gt=0, le=1 - 1e-9), NUMERIC]


def tuning_warmup(net: Network, flows: Array) -> int:
    """Two relaxation times. Candidates share what is left of the start, and short lanes run far faster."""
    return int(min(200 + 2 * net.relaxation(net.loads(flows)), 500_000))
