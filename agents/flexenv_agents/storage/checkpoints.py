"""A learner's state as plain tensors: its latest weights, its optimisers' moments and its statistics."""

from pathlib import Path

import numpy as np
import torch

from flexenv.core.types import Array
from flexenv_agents.learners.interface import Learner, set_tensors, tensors_of
from flexenv_agents.storage.archives import mismatch, read_archive

_ADAM_COPIES = 5  # of the weights: ample room for Adam's state, which is not there before its first step


def capture(learner: Learner) -> dict[str, Array]:
    """Return all that a run needs to go on from here."""
    arrays = _fixed_part(learner)
    for name, optimizer, parameter in _parameters(learner):
        for key, value in optimizer.state.get(parameter, {}).items():
            arrays[f"{name}/{key}"] = value.numpy(force=True)
    return arrays


def restore(learner: Learner, path: Path) -> None:
    """Put back what `capture` returned. An optimiser whose state is not in the file starts afresh."""
    fixed = _fixed_part(learner)
    fresh = capture(learner)  # an optimiser that is not Adam has all its state from the start
    copies = _ADAM_COPIES + _size(fresh) // _size(fixed)
    arrays = read_archive(path, fixed, copies=copies)
    set_tensors(learner.network.module, {name: arrays[name] for name in learner.network.module.state_dict()})
    learner.restore({name: float(arrays[f"statistics/{name}"]) for name in learner.statistics()})
    for name, optimizer, parameter in _parameters(learner):
        shapes = {key: value.shape for key, value in optimizer.state.get(parameter, {}).items()}
        shapes = shapes or {"step": (), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
        stored = {key: arrays[f"{name}/{key}"] for key in shapes if f"{name}/{key}" in arrays}
        if not stored:
            continue
        if {key: array.shape for key, array in stored.items()} != shapes:
            raise mismatch(path)
        optimizer.state[parameter] = {
            key: torch.tensor(array, dtype=torch.float32, device=parameter.device)
            for key, array in stored.items()
        }


def _size(arrays: dict[str, Array]) -> int:
    return sum(array.nbytes for array in arrays.values())


def _fixed_part(learner: Learner) -> dict[str, Array]:
    statistics = {
        f"statistics/{name}": np.array(float(value)) for name, value in learner.statistics().items()
    }
    return tensors_of(learner.network.module) | statistics


def _parameters(learner: Learner) -> list[tuple[str, torch.optim.Optimizer, torch.Tensor]]:
    return [
        (f"optimizer/{k}/{index}", optimizer, parameter)
        for k, optimizer in enumerate(learner.optimizers)
        for index, parameter in enumerate(p for group in optimizer.param_groups for p in group["params"])
    ]
