"""What is stored beside an agent's weights, and the default hyperparameters. Both are plain data."""

import tomllib
from importlib import resources
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from flexenv.core.fields import Amount, Count, Model, Positive, PositiveCount, Real, Share

FORMAT_VERSION = 1


class Hyperparameters(Model):
    """PPO's settings, under Stable-Baselines3's names. The learning rate falls linearly to zero."""

    num_envs: PositiveCount
    n_steps: PositiveCount
    batch_size: Annotated[int, Field(ge=2)]
    n_epochs: PositiveCount
    learning_rate: Positive
    gamma: Share
    gae_lambda: Share
    clip_range: Positive
    ent_coef: Amount
    log_std_init: Real
    net_arch: Annotated[tuple[Annotated[int, Field(ge=1, le=4096)], ...], Field(max_length=8)]
    activation: Literal["tanh", "relu"]


class AgentSettings(Model):
    """The content of `agent.json`.

    Attributes:
        scenario: The one it was trained on, in full.
        observation: The shape of each block of the observation that it takes.
        actions: The number of choices in each entry of a discrete action; for a box, 0 for each entry.
        steps, seconds: How long it trained.
        weights: The file of tensors, named after its own checksum. Empty until the agent is saved.
    """

    version: PositiveCount
    algo: Literal["ppo"]
    seed: Annotated[int, Field(ge=0)]
    steps: Annotated[int, Field(ge=0)]
    seconds: Amount
    hyperparameters: Hyperparameters
    scenario: dict[str, Any]
    observation: dict[str, tuple[Count, ...]]
    actions: tuple[Count, ...]
    libraries: dict[str, str]
    weights: Annotated[str, Field(pattern=r"^(weights-[0-9a-f]{16}\.npz)?$")] = ""

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"is {version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it")
        return version


def default_hyperparameters(algo: str, problem: str) -> dict[str, Any]:
    """Return the algorithm's defaults, with the problem's own on top."""
    table = tomllib.loads((resources.files("flexenv_agents") / "defaults.toml").read_text(encoding="utf-8"))
    return {**table[algo]["all"], **table[algo].get(problem, {})}
