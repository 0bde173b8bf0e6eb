"""A trained policy network as a policy."""

import numpy as np
import torch
from numpy.typing import ArrayLike

from flexenv import InputError, NotApplicableError, Scenario, make_view
from flexenv.core.types import Array, PolicyState
from flexenv_agents.base_policy import action_sizes
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork
from flexenv_agents.storage.metadata import AgentSettings


class Agent:
    """A trained policy with the record of how it was made. `flexenv_agents.train` and `load` return one.

    Attributes:
        settings: The algorithm, scenario, seed, hyperparameters, learning curve and library versions.
        scenario: The one it was trained on.
        network: The torch module.

    >>> import flexenv_agents
    >>> flexenv_agents.pretrained("two-plant").settings.algo
    'pathwise'
    """

    def __init__(self, settings: AgentSettings, task: LearningTask, network: PolicyNetwork) -> None:
        self.settings = settings
        self.scenario = task.scenario
        self.network = network.module
        self.observation_space = task.view.observation_space
        self.action_space = task.view.action_space
        self._act = network.act
        self._composition = task.composition
        acting_base = None if task.composition is None else task.base
        self.settling_steps = getattr(acting_base, "settling_steps", None)
        if getattr(acting_base, "independent_lanes", True) is False:
            self.independent_lanes = False

    def predict(
        self,
        observation: ArrayLike,
        state: PolicyState = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Array, PolicyState]:
        """Act, as a Stable-Baselines3 model does.

        Args:
            observation: One, or a batch.
            state: What the last call returned, if the agent has a base policy with a memory.
            episode_start: Marks the lanes whose episode has just begun.
            deterministic: False samples the action, if the algorithm can.
            action_masks: The legal choices, for a problem that has masks.

        Returns:
            The action or actions, and the state for the next call.

        >>> import flexenv_agents
        >>> agent = flexenv_agents.pretrained("two-plant")
        >>> action, _ = agent.predict(np.ones(agent.observation_space.shape))
        >>> action in agent.action_space
        True
        """
        given = np.asarray(observation, dtype=np.float32)
        if given.shape[-1:] != self.observation_space.shape or given.ndim > 2:
            raise InputError(
                f"observation: has shape {given.shape}, but this agent was trained on "
                f"{self.scenario.name}, whose observations have shape {self.observation_space.shape}"
            )
        observations = np.atleast_2d(given)
        masks = None if action_masks is None else np.atleast_2d(np.asarray(action_masks, dtype=bool))
        composition = self._composition
        with torch.no_grad():
            if composition is None:
                actions = self._act(observations, masks, deterministic)
            else:
                starts = None if episode_start is None else np.asarray(episode_start)
                base_actions, state = composition.base_actions(observations, state, starts)
                masks = None if masks is None else composition.masks(masks)
                own = self._act(composition.observe(observations, base_actions), masks, deterministic)
                actions = composition.combine(own, base_actions)
        return (actions if given.ndim == 2 else actions[0]), state

    def check_scenario(self, scenario: Scenario) -> None:
        """Refuse a scenario whose observations or actions mean something else. Other figures are allowed.

        Args:
            scenario: A loaded scenario.

        Raises:
            NotApplicableError: With the part of the observation or the action that differs.

        >>> import flexenv
        >>> import flexenv_agents
        >>> agent = flexenv_agents.pretrained("two-plant")
        >>> agent.check_scenario(flexenv.load_scenario("two-plant", holding_cost=0.2))
        """
        start = f"was trained on {self.scenario.name}, and does not fit {scenario.name}"
        if scenario.problem != self.scenario.problem:
            raise NotApplicableError(
                f"{start}: its problem is {self.scenario.problem}, not {scenario.problem}"
            )
        view = make_view(scenario)
        for name in {**self.settings.observation, **view.layout.shapes}:
            ours = self.settings.observation.get(name, "absent")
            theirs = view.layout.shapes.get(name, "absent")
            if ours != theirs:
                raise NotApplicableError(f"{start}: its observed {name} has shape {ours}, not {theirs}")
        if action_sizes(view.action_space) != self.settings.actions:
            raise NotApplicableError(f"{start}: its actions are {self.action_space}, not {view.action_space}")
