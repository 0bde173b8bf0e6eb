"""A trained network as a policy."""

import itertools
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.policies import ActorCriticPolicy

from flexenv import InputError, NotApplicableError, Scenario, load_scenario, make_view
from flexenv.core.jit import Array
from flexenv.core.limits import check_size
from flexenv.core.view import View
from flexenv_agents.settings import AgentSettings, Hyperparameters

_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}


class Agent:
    """A trained policy with the settings that made it. `flexenv_agents.train` and `load` return one.

    Attributes:
        settings: The algorithm, scenario, seed, hyperparameters and library versions.
        scenario: The one it was trained on.
        network: The Stable-Baselines3 policy.
    """

    def __init__(self, settings: AgentSettings, network: ActorCriticPolicy) -> None:
        self.settings, self.network = settings, network
        self.scenario = load_scenario(settings.scenario)
        self.observation_space, self.action_space = network.observation_space, network.action_space

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """Return the action for one observation or a batch, and no state."""
        observations = np.asarray(observation, dtype=np.float32)
        if observations.shape[-1:] != self.observation_space.shape:
            raise InputError(
                f"observation: has shape {observations.shape}, but this agent was trained on "
                f"{self.scenario.name}, whose observations have shape {self.observation_space.shape}"
            )
        return self.network.predict(observations, deterministic=deterministic)

    def check_scenario(self, scenario: Scenario) -> None:
        """Refuse a scenario whose observations or actions mean something else. Other figures are allowed."""
        start = f"was trained on {self.scenario.name}, and does not fit {scenario.name}"
        if scenario.problem != self.scenario.problem:
            raise NotApplicableError(
                f"{start}: its problem is {self.scenario.problem}, not {scenario.problem}"
            )
        ours, theirs = self.settings.observation, (view := make_view(scenario)).layout.shapes
        for name in {**ours, **theirs}:
            if ours.get(name) != theirs.get(name):
                shapes = [shapes.get(name, "absent") for shapes in (ours, theirs)]
                raise NotApplicableError(
                    f"{start}: its observed {name} has shape {shapes[0]}, not {shapes[1]}"
                )
        if action_sizes(view.action_space) != self.settings.actions:
            raise NotApplicableError(f"{start}: its actions are {self.action_space}, not {view.action_space}")


def action_sizes(space: spaces.Space[Any]) -> tuple[int, ...]:
    """Return the number of choices in each entry of an action, or 0 for each entry of a box."""
    if isinstance(space, spaces.Discrete):
        return (int(space.n),)
    return (
        tuple(space.nvec.tolist())
        if isinstance(space, spaces.MultiDiscrete)
        else (0,) * (space.shape or (0,))[0]
    )


def network_arguments(hyperparameters: Hyperparameters, view: View[Any]) -> dict[str, Any]:
    """Return Stable-Baselines3's `policy_kwargs`. Names are looked up, so settings can never run code."""
    outputs = sum(size or 1 for size in action_sizes(view.action_space))
    widths = [view.layout.size, *hyperparameters.net_arch, outputs]
    check_size("net_arch: the network", 2 * sum(a * b for a, b in itertools.pairwise(widths)))
    return {
        "net_arch": list(hyperparameters.net_arch),
        "activation_fn": _ACTIVATIONS[hyperparameters.activation],
        "log_std_init": hyperparameters.log_std_init,
    }
