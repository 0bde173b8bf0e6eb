"""Adam in the eigenvectors of each layer's gradients: SOAP, after Vyas and others (2024).

A decision turns on differences of about a thousandth of the range of values. Adam alone needs far more
updates to fit a network that closely.
"""

import numpy as np
from torch import nn

_MOMENTUM, _MEMORY = 0.9, 0.99
_REFRESH = 32  # updates between two searches for the eigenvectors


class Soap:
    """Updates the dense layers of a module from their gradients, which it clears."""

    def __init__(self, module: nn.Module) -> None:
        self._layers = [_Layer(part) for part in module.modules() if isinstance(part, nn.Linear)]
        self._count = 0

    def step(self, rate: float) -> None:
        self._count += 1
        rate *= (1 - _MEMORY**self._count) ** 0.5 * min(self._count / _REFRESH, 1)
        for layer in self._layers:
            layer.step(rate, refresh=self._count % _REFRESH == 1)


class _Layer:
    """The bias is the last column of each matrix. `_mean` and `_square` are in the rotated axes."""

    def __init__(self, linear: nn.Linear) -> None:
        self._linear, shape = linear, (linear.out_features, linear.in_features + 1)
        self._mean, self._square = np.zeros((2, *shape), np.float32)
        self._spreads = [np.zeros((size, size), np.float32) for size in shape]
        self._left, self._right = (np.eye(size, dtype=np.float32) for size in shape)

    def step(self, rate: float, refresh: bool) -> None:
        weight, bias = self._linear.weight, self._linear.bias
        assert weight.grad is not None
        assert bias.grad is not None
        gradient = np.column_stack([weight.grad.numpy(), bias.grad.numpy()])
        weight.grad = bias.grad = None
        self._spreads[0] += gradient @ gradient.T
        self._spreads[1] += gradient.T @ gradient
        if refresh:
            self._turn()
        turned = self._left.T @ gradient @ self._right
        self._mean += (1 - _MOMENTUM) * (turned - self._mean)
        self._square += (1 - _MEMORY) * (turned * turned - self._square)
        change = self._left @ (rate * self._mean / np.sqrt(self._square + 1e-24)) @ self._right.T
        weight.detach().numpy()[:] -= change[:, :-1]
        bias.detach().numpy()[:] -= change[:, -1]

    def _turn(self) -> None:
        left, right = (np.linalg.eigh(spread)[1] for spread in self._spreads)
        rows, columns = left.T @ self._left, self._right.T @ right
        self._mean = rows @ self._mean @ columns
        self._square = rows**2 @ self._square @ columns**2
        self._left, self._right = left, right
        for spread in self._spreads:
            spread *= _MEMORY**_REFRESH
