"""Start a network by imitating a base policy."""

import numpy as np
import torch

from flexenv.core.streams import derive_seed
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork

_ROUNDS, _LANES, _STEPS, _EPOCHS, _BATCH = 8, 128, 64, 4, 256
_LEARNING_RATE = 3e-3


def imitate(task: LearningTask, network: PolicyNetwork, seed: int) -> int:
    """Fit the network to the base's actions, and return the steps taken.

    After the first round the network drives half of the lanes, so that it also learns the way back from
    its own mistakes (DAgger). A base with a memory must drive them all, or it would lose track.
    """
    slow = getattr(task.base, "default_steps", None) or 2**62
    lanes = int(np.clip(slow // (_ROUNDS * _STEPS), 1, _LANES))
    simulator = task.problem.simulator(task.scenario, lanes)
    simulator.seed(derive_seed(seed, "imitate"))
    generator = np.random.default_rng(derive_seed(seed, "batches"))
    optimizer = torch.optim.Adam(network.module.parameters(), _LEARNING_RATE)
    observations, starts, state, seen = simulator.reset(), np.ones(lanes, np.bool_), None, []
    for round_ in range(_ROUNDS):
        for _ in range(_STEPS):
            masks = getattr(simulator, "action_masks", lambda: np.empty((lanes, 0), np.bool_))()
            advice, state = task.base.predict(observations, state, starts)
            seen.append((observations, advice, masks))
            actions = np.array(advice)
            if round_ and state is None:
                with torch.no_grad():
                    actions[::2] = network.act(observations, masks if task.has_masks else None, False)[::2]
            observations, _, starts, _ = simulator.step(actions)
            if starts.any():
                observations = simulator.reset(starts)
        shown, taken, allowed = (np.concatenate(column) for column in zip(*seen, strict=True))
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - round_ / _ROUNDS)
        for batch in generator.integers(len(shown), size=(_EPOCHS * _LANES * _STEPS // _BATCH, _BATCH)):
            loss = network.imitation_loss(
                shown[batch], taken[batch], allowed[batch] if task.has_masks else None
            )
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    network.module.zero_grad()
    return _ROUNDS * _STEPS * lanes
