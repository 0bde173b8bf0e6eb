"""What is stored beside an agent's weights. It is plain data."""

from typing import Annotated

from pydantic import Field, field_validator

from flexenv.core.fields import Amount, Count, Model, Name, Positive, PositiveCount
from flexenv.core.types import JsonDict
from flexenv_agents.base_policy import Learn

FORMAT_VERSION = 1
_Whole = Annotated[int, Field(ge=0)]


class Base(Model):
    """A baseline that the agent builds on, with the values that make it again without tuning."""

    name: Name
    parameters: JsonDict
    learn: Learn


class Budget(Model):
    """How long to train in all, by one of `steps` and `minutes`, and how often to evaluate on the way."""

    steps: Annotated[int, Field(ge=1)] | None = None
    minutes: Positive | None = None
    evaluations: Annotated[int, Field(ge=0, le=10_000)] = 0


class Point(Model):
    """An evaluation during training: the objective with its 95% interval, or None if the policy diverged."""

    steps: _Whole
    seconds: Amount
    mean: float | None = None
    low: float | None = None
    high: float | None = None


class AgentSettings(Model):
    """The content of `agent.json`.

    Attributes:
        scenario: The one it was trained on, in full.
        observation: The shape of each block of the observation that it takes.
        actions: The number of choices in each entry of a discrete action; for a box, 0 for each entry.
        steps, seconds, cpu_seconds: How long it has trained.
        command: For a shipped agent, the one that made it.
        kept: The point of `curve` whose weights the agent has. None means the latest weights.
        weights: The file of tensors, named after its own checksum. Empty until the agent is saved.
        checkpoint: Likewise the latest weights with the optimisers' state, from which training resumes.
    """

    version: PositiveCount
    algo: Name
    seed: _Whole
    steps: _Whole = 0
    seconds: Amount = 0.0
    cpu_seconds: Amount = 0.0
    budget: Budget = Budget()
    base: Base | None = None
    hyperparameters: JsonDict
    scenario: JsonDict
    observation: dict[str, tuple[Count, ...]]
    actions: tuple[Count, ...]
    libraries: dict[str, str]
    command: str = ""
    curve: tuple[Point, ...] = ()
    kept: Count | None = None
    weights: Annotated[str, Field(pattern=r"^(weights-[0-9a-f]{16}\.npz)?$")] = ""
    checkpoint: Annotated[str, Field(pattern=r"^(checkpoint-[0-9a-f]{16}\.npz)?$")] = ""

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"is {version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it")
        return version
