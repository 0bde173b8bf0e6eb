"""Train the shared weights by pathwise gradients, on a pool of random scenarios that is slowly renewed."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import nn

from flexenv.core.streams import derive_seed
from flexenv_agents.generalist.ladder import SharedLadder
from flexenv_agents.generalist.network import SharedNetwork
from flexenv_agents.generalist.random_networks import random_scenario
from flexenv_agents.learners.branching.soap import Soap
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.pathwise.lanes import Lanes

LANES = 10
_POOL = 40  # scenarios that take turns
_RENEWAL = 20  # updates between two new scenarios
_WINDOW = 12
_TAIL = 4  # periods beyond the longest lead time
_PEAK_RATE = 3e-3


def train_shared(shared: SharedNetwork, updates: int, seed: int, pool_size: int = _POOL) -> Iterator[float]:
    """Improve the weights, and yield each update's loss."""
    generator = np.random.default_rng(derive_seed(seed, "random networks"))
    optimizer = Soap(shared)
    pool: dict[int, tuple[Lanes, int]] = {}
    usual_norm = np.inf
    for update in range(updates):
        if update % _RENEWAL == 0:
            pool.pop(update // _RENEWAL % pool_size, None)
        turn = update % pool_size
        if turn not in pool:
            pool[turn] = _settled_lanes(shared, generator)
        lanes, tail = pool[turn]
        loss = lanes.window_cost(_WINDOW, tail)
        loss.backward()
        # A rare network has a far larger gradient than the others, and would undo their progress.
        norm = min(float(nn.utils.clip_grad_norm_(shared.parameters(), 1.5 * usual_norm)), 1.5 * usual_norm)
        usual_norm = norm if update == 0 else 0.95 * usual_norm + 0.05 * norm
        optimizer.set_learning_rate(_PEAK_RATE * (1 - update / updates))
        optimizer.step()
        yield float(loss.detach())


def _settled_lanes(shared: SharedNetwork, generator: np.random.Generator) -> tuple[Lanes, int]:
    """Return the lanes of a new scenario, past their opening stock, and the length of their tail."""
    network = SharedLadder(LearningTask(random_scenario(generator)), shared)
    lanes = Lanes(network, LANES, int(generator.integers(2**63)))
    tail = int(network.view.network.lead_time.max()) + _TAIL
    with torch.no_grad():
        lanes.play(2 * tail)
    return lanes, tail
