"""The parameters of Design's methods, with the values that they may take."""

from typing import Annotated

from pydantic import Field

from flexenv.core.fields import ANY_CASE, NUMERIC
from flexenv_baselines.design.planning.chains import ChainOrder

Draws = Annotated[int, Field(ge=1, le=1_000_000), NUMERIC]
Rounds = Annotated[int, Field(ge=0, le=10_000), NUMERIC]
Order = Annotated[ChainOrder, ANY_CASE]
