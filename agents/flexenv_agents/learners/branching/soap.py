"""SOAP, after Vyas and others (2024): Adam in the eigenvectors of each layer's gradients.

A decision turns on differences of about a thousandth of the range of values. Adam alone needs far more
updates to fit a network that closely.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from flexenv.core.types import Array

_FIRST_MOMENT_DECAY = 0.9  # Adam's β1
_SECOND_MOMENT_DECAY = 0.99  # and β2
_REFRESH_STEPS = 32  # between two searches for the eigenvectors; the learning rate also warms up over as many


class _LayerState(NamedTuple):
    """What is kept of one layer's gradients G, whose last column is the bias's.

    Attributes:
        step: The number of updates so far.
        exp_avg, exp_avg_sq: Adam's moments of G, in the rotated axes.
        left_gram, right_gram: Fading sums of G Gᵀ and Gᵀ G.
        left_basis, right_basis: Their eigenvectors, which are those axes.
    """

    step: Array
    exp_avg: Array
    exp_avg_sq: Array
    left_gram: Array
    right_gram: Array
    left_basis: Array
    right_basis: Array


class Soap(torch.optim.Optimizer):
    """Updates the dense layers of a module. Each is a parameter group, with its state under its weight."""

    def __init__(self, module: nn.Module) -> None:
        layers = [layer for layer in module.modules() if isinstance(layer, nn.Linear)]
        super().__init__([{"params": [layer.weight, layer.bias]} for layer in layers], {"lr": 0.0})
        for layer in layers:
            state = _first_state(layer.out_features, layer.in_features + 1)
            self.state[layer.weight] = {
                name: torch.from_numpy(array) for name, array in state._asdict().items()
            }

    def set_learning_rate(self, learning_rate: float) -> None:
        for group in self.param_groups:
            group["lr"] = learning_rate

    def step(self, closure: Callable[[], float] | None = None) -> None:  # type: ignore[override]
        """Update every layer from its gradients, and clear them. NumPy is quicker on matrices this small."""
        for group in self.param_groups:
            weight, bias = group["params"]
            state = _LayerState(**{name: tensor.numpy() for name, tensor in self.state[weight].items()})
            gradient = np.column_stack([weight.grad.numpy(), bias.grad.numpy()])
            change = _change(state, gradient, group["lr"])
            weight.detach().numpy()[:] -= change[:, :-1]
            bias.detach().numpy()[:] -= change[:, -1]
            weight.grad = bias.grad = None


def _first_state(rows: int, columns: int) -> _LayerState:
    return _LayerState(
        step=np.zeros((), np.float32),
        exp_avg=np.zeros((rows, columns), np.float32),
        exp_avg_sq=np.zeros((rows, columns), np.float32),
        left_gram=np.zeros((rows, rows), np.float32),
        right_gram=np.zeros((columns, columns), np.float32),
        left_basis=np.eye(rows, dtype=np.float32),
        right_basis=np.eye(columns, dtype=np.float32),
    )


def _change(state: _LayerState, gradient: Array, learning_rate: float) -> Array:
    """Update the state in place, and return what to subtract from the layer."""
    step = int(state.step) + 1
    state.step[...] = step if step < 2**23 else step - 2**22  # stays where float32 can count
    state.left_gram[...] += gradient @ gradient.T
    state.right_gram[...] += gradient.T @ gradient
    if step % _REFRESH_STEPS == 1:
        _refresh_axes(state)
    rotated = state.left_basis.T @ gradient @ state.right_basis
    state.exp_avg[...] += (1 - _FIRST_MOMENT_DECAY) * (rotated - state.exp_avg)
    state.exp_avg_sq[...] += (1 - _SECOND_MOMENT_DECAY) * (rotated * rotated - state.exp_avg_sq)
    bias_correction = (1 - _SECOND_MOMENT_DECAY**step) ** 0.5
    learning_rate *= bias_correction * min(step / _REFRESH_STEPS, 1)
    adam_step = learning_rate * state.exp_avg / np.sqrt(state.exp_avg_sq + 1e-24)
    return np.asarray(state.left_basis @ adam_step @ state.right_basis.T)


def _refresh_axes(state: _LayerState) -> None:
    """Find the eigenvectors anew, and carry the moments over to them."""
    left_basis = np.linalg.eigh(state.left_gram).eigenvectors
    right_basis = np.linalg.eigh(state.right_gram).eigenvectors
    left_turn = left_basis.T @ state.left_basis
    right_turn = state.right_basis.T @ right_basis
    state.exp_avg[...] = left_turn @ state.exp_avg @ right_turn
    state.exp_avg_sq[...] = left_turn**2 @ state.exp_avg_sq @ right_turn**2
    state.left_basis[...] = left_basis
    state.right_basis[...] = right_basis
    state.left_gram[...] *= _SECOND_MOMENT_DECAY**_REFRESH_STEPS
    state.right_gram[...] *= _SECOND_MOMENT_DECAY**_REFRESH_STEPS
