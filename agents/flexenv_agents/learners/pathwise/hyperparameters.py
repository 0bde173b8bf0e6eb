"""The pathwise learner's hyperparameters. Their defaults are in `defaults.toml`."""

from typing import Annotated, Literal

from pydantic import Field

from flexenv.core.fields import Model, Positive, PositiveCount


class PathwiseHyperparameters(Model):
    """The learning rate rises briefly, then falls linearly to zero.

    Attributes:
        window: Periods whose decisions each update judges.
        tail: Periods that follow them, beyond the longest lead time, for their effects to play out.
        width: Of the layers that all stocks share.
        depth: The number of those layers after the first.
        network: "ladder" plans production by a linear program. "holdback" corrects SymP link by link, and is
            what a saved agent without this field has.
        dense_width: Of the layers of "ladder" that see all stocks at once. 0 leaves them out.
    """

    num_envs: PositiveCount
    window: Annotated[int, Field(ge=1, le=1000)]
    tail: Annotated[int, Field(ge=0, le=1000)]
    learning_rate: Positive
    width: Annotated[int, Field(ge=1, le=1024)]
    depth: Annotated[int, Field(ge=0, le=8)]
    network: Literal["ladder", "holdback"] = "holdback"
    dense_width: Annotated[int, Field(ge=0, le=1024)] = 0
