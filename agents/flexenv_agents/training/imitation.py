"""Start a policy network by imitating a base policy, with DAgger (Ross, Gordon and Bagnell, 2011)."""

import numpy as np
import torch

from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork

_ROUNDS = 8
_STEPS = 64  # of every lane, in a round
_MAX_LANES = 128
_UPDATES = 128  # in a round
_BATCH_SIZE = 256
_LEARNING_RATE = 3e-3


def imitate(task: LearningTask, network: PolicyNetwork, seed: int) -> int:
    """Fit the policy network to the base's actions, and return the steps taken.

    After the first round the network drives half of the lanes, so that it also learns the way back from
    its own mistakes. A base with a memory must drive them all, or it would lose track.
    """
    affordable_steps = getattr(task.base, "default_steps", None) or 2**62
    lanes = int(np.clip(affordable_steps // (_ROUNDS * _STEPS), 1, _MAX_LANES))
    demonstrations = _Demonstrations(task, lanes, derive_seed(seed, "imitate"))
    generator = np.random.default_rng(derive_seed(seed, "batches"))
    optimizer = torch.optim.Adam(network.module.parameters(), _LEARNING_RATE)
    for round_ in range(_ROUNDS):
        for _ in range(_STEPS):
            demonstrations.step(driver=network if round_ else None)
        observations = np.concatenate(demonstrations.observations)
        actions = np.concatenate(demonstrations.actions)
        masks = np.concatenate(demonstrations.masks) if task.has_masks else None
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - round_ / _ROUNDS)
        for batch in generator.integers(len(actions), size=(_UPDATES, _BATCH_SIZE)):
            loss = network.imitation_loss(
                observations[batch], actions[batch], None if masks is None else masks[batch]
            )
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    network.module.zero_grad()
    return _ROUNDS * _STEPS * lanes


class _Demonstrations:
    """Lanes in which the base says what it would do. Each list has a batch for every step so far."""

    def __init__(self, task: LearningTask, lanes: int, seed: int) -> None:
        self.observations: list[Array] = []
        self.actions: list[Array] = []
        self.masks: list[Array] = []
        self._task = task
        self._simulator = task.problem.simulator(task.scenario, lanes)
        self._simulator.seed(seed)
        self._now = self._simulator.reset()
        self._starts = np.ones(lanes, np.bool_)
        self._base_state = None

    def step(self, driver: PolicyNetwork | None) -> None:
        """Note the base's actions, and play them, or a driver's in every other lane."""
        masks = self._simulator.action_masks() if self._task.has_masks else None  # type: ignore[attr-defined]
        base_actions, self._base_state = self._task.base.predict(self._now, self._base_state, self._starts)
        self.observations.append(self._now)
        self.actions.append(base_actions)
        if masks is not None:
            self.masks.append(masks)
        actions = np.array(base_actions)
        if driver is not None and self._base_state is None:
            with torch.no_grad():
                actions[::2] = driver.act(self._now, masks, False)[::2]
        self._now, _, self._starts, _ = self._simulator.step(actions)
        if self._starts.any():
            self._now = self._simulator.reset(self._starts)
