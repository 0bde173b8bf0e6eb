"""The generalist as a policy for one scenario."""

import warnings

import numpy as np
import torch

from flexenv import NotApplicableError, Scenario, ScenarioSource, load_scenario
from flexenv.allocation.view import AllocationView
from flexenv.core.errors import printable
from flexenv.core.types import Array, PolicyState
from flexenv_agents.generalist.coverage import differences
from flexenv_agents.generalist.ladder import SharedLadder
from flexenv_agents.generalist.weights_file import load_shared
from flexenv_agents.learners import pathwise
from flexenv_agents.learners.interface import LearningTask
from flexenv_baselines.core.policy import Policy

GENERALIST = "generalist"


def make_generalist(scenario: ScenarioSource) -> Policy:
    """Return the shipped agent for Allocation networks that it never saw. It needs no training or tuning.

    It warns of anything in the scenario that its training networks did not have.

    Args:
        scenario: An Allocation scenario, as anything that `flexenv.load_scenario` takes.

    Returns:
        A policy with `predict`, as the baselines have it.

    Raises:
        NotApplicableError: With the reason, for another problem or a network that is too large.

    Example:
        >>> from flexenv.allocation import make_network
        >>> agent = make_generalist(make_network("chain", plants=5, lead_time=4))
        >>> agent.predict(np.ones(agent.observation_space.shape))[0] in agent.action_space
        True
    """
    loaded = load_scenario(scenario).for_planning()
    try:
        policy = _Generalist(loaded)
    except NotApplicableError as error:
        raise NotApplicableError(f"{GENERALIST} does not apply to {loaded.name}: {error}") from None
    unmet = differences(policy.view.network)
    if unmet:
        message = f"{GENERALIST}: was not trained on networks like {loaded.name}: {'; '.join(unmet)}"
        warnings.warn(printable(f"{message}. Compare it with a tuned rule"), stacklevel=2)
    return policy


class _Generalist(Policy):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if not isinstance(self.view, AllocationView):
            raise NotApplicableError(f"it knows Allocation only, not {scenario.problem}")
        task = LearningTask(scenario)
        if (reason := pathwise.ALGORITHM.why_not(task)) is not None:
            raise NotApplicableError(f"it {reason}")
        self._ladder = SharedLadder(task, load_shared())

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        with torch.no_grad():
            return self._ladder.act(np.asarray(observations, np.float32), None, True), None

    def __reduce__(self) -> tuple[object, ...]:
        return _Generalist, (self.view.scenario,)
