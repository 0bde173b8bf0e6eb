"""A trained network as a policy."""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from flexenv import InputError, NotApplicableError, Scenario, make_view
from flexenv.core.jit import Array
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork
from flexenv_agents.storage.metadata import AgentSettings


class Agent:
    """A trained policy with the settings that made it. `flexenv_agents.train` and `load` return one.

    Attributes:
        settings: The algorithm, scenario, seed, hyperparameters, learning curve and library versions.
        scenario: The one it was trained on.
        network: The torch module.
    """

    def __init__(self, settings: AgentSettings, task: LearningTask, network: PolicyNetwork) -> None:
        self.settings, self.scenario, self.network = settings, task.scenario, network.module
        self.observation_space, self.action_space = task.view.observation_space, task.view.action_space
        self.settling_steps = getattr(task.composition and task.base, "settling_steps", None)
        if getattr(task.composition and task.base, "independent_lanes", True) is False:
            self.independent_lanes = False
        self._act, self._composition = network.act, task.composition

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Array, Any]:
        """Return the action for one observation or a batch, and the state of its base policy, if any."""
        given = np.asarray(observation, dtype=np.float32)
        if given.shape[-1:] != self.observation_space.shape or given.ndim > 2:
            raise InputError(
                f"observation: has shape {given.shape}, but this agent was trained on "
                f"{self.scenario.name}, whose observations have shape {self.observation_space.shape}"
            )
        observations, join = np.atleast_2d(given), self._composition
        masks = None if action_masks is None else np.atleast_2d(np.asarray(action_masks, dtype=bool))
        with torch.no_grad():
            if join is None:
                actions = self._act(observations, masks, deterministic)
            else:
                starts = None if episode_start is None else np.asarray(episode_start)
                advice, state = join.advise(observations, state, starts)
                masks = None if masks is None else join.masks(masks)
                own = self._act(join.observe(observations, advice), masks, deterministic)
                actions = join.combine(own, advice)
        return actions if given.ndim == 2 else actions[0], state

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
