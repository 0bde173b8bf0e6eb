"""A learner's state as plain tensors: its latest weights, its optimisers' moments and its statistics."""

from pathlib import Path

import numpy as np
import torch

from flexenv.core.jit import Array
from flexenv_agents.learners.interface import Learner, set_tensors, tensors_of
from flexenv_agents.storage.archives import misfit, read_archive

_MOMENTS = ("step", "exp_avg", "exp_avg_sq")  # Adam's


def capture(learner: Learner) -> dict[str, Array]:
    arrays = _fixed_part(learner)
    for name, optimizer, parameter in _parameters(learner):
        for key, value in optimizer.state.get(parameter, {}).items():
            arrays[f"{name}/{key}"] = value.numpy(force=True)
    return arrays


def restore(learner: Learner, path: Path) -> None:
    arrays = read_archive(path, _fixed_part(learner), copies=6)
    set_tensors(learner.network.module, {name: arrays[name] for name in learner.network.module.state_dict()})
    learner.restore({name: float(arrays[f"statistics/{name}"]) for name in learner.statistics()})
    for name, optimizer, parameter in _parameters(learner):
        moments = {key: arrays[f"{name}/{key}"] for key in _MOMENTS if f"{name}/{key}" in arrays}
        if [array.shape for array in moments.values()] not in ([], [(), parameter.shape, parameter.shape]):
            raise misfit(path)
        optimizer.state[parameter] = {
            key: torch.tensor(a, dtype=torch.float32, device=parameter.device) for key, a in moments.items()
        }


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
