"""A neural network with inputs and outputs for each stock. `pathwise` and `dual-bound` both learn one.

Importing this module imports torch.
"""

import numpy as np
import torch
from torch import Tensor, nn

from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv_baselines.allocation.lp.period_plan import stock_uses

_CONTEXT = 8  # numbers that the dense part hands to each stock


def neighbour_weights(net: Network, stocks: Array) -> Array:
    """Return the weights with which stocks aggregate their neighbours, of shape (2, stocks, stocks).

    The first matrix joins stocks that serve a common product, and the second those used at a common plant.
    """
    needed = stock_uses(net)[stocks] > 0
    matrices = []
    for group in (net.link_product, net.link_plant):
        belongs = needed @ np.eye(group.max() + 1)[group]
        neighbours = (belongs @ belongs.T > 0) & ~np.eye(len(stocks), dtype=bool)
        matrices.append(neighbours / np.sqrt(max(neighbours.sum(axis=1).max(), 1)))
    return np.array(matrices)


class StockNetwork(nn.Module):
    """Maps (stocks, batch, inputs) to (stocks, batch, outputs), and starts near zero.

    All stocks pass through the same layers, and at each they aggregate their neighbours. That learns quickly
    on large networks. A dense part sees all stocks at once, for effects that travel along a whole chain. Each
    stock also has a linear map of its own.

    Args:
        neighbours: From `neighbour_weights`.
        inputs: Numbers that describe a stock.
        outputs: Numbers that it gets.
        width: Of the shared layers.
        depth: Shared layers after the first.
        dense_width: Of the dense part's three layers. 0 leaves that part out.
    """

    def __init__(
        self, neighbours: Array, inputs: int, outputs: int, width: int, depth: int, dense_width: int
    ) -> None:
        super().__init__()
        stocks = neighbours.shape[1]
        in_use = neighbours[neighbours.any(axis=(1, 2))]
        self._neighbours = torch.tensor(in_use.reshape(-1, stocks), dtype=torch.float32)
        sources = 1 + len(in_use)
        context = _CONTEXT if dense_width else 0
        self.dense = _dense_layers(stocks * inputs, dense_width, stocks * context) if dense_width else None
        self.first = nn.Linear(sources * inputs + context, width)
        self.embedding = nn.Parameter(torch.zeros(stocks, 1, width))
        self.layers = nn.ModuleList(nn.Linear(sources * width, width) for _ in range(depth))
        self.last = nn.Linear(width, outputs, bias=False)
        self.last.weight.data *= 0.1
        self.own_weight = nn.Parameter(torch.zeros(stocks, inputs, outputs))
        self.own_bias = nn.Parameter(torch.zeros(stocks, 1, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        stocks, batch, _ = inputs.shape
        parts = self._with_neighbours(inputs)
        if self.dense is not None:
            context = self.dense(inputs.transpose(0, 1).flatten(1))
            parts.append(context.view(batch, stocks, _CONTEXT).transpose(0, 1))
        hidden = torch.relu(self.first(torch.cat(parts, 2)) + self.embedding)
        for layer in self.layers:
            hidden = hidden + torch.relu(layer(torch.cat(self._with_neighbours(hidden), 2)))
        own = torch.baddbmm(self.own_bias, inputs, self.own_weight)
        return torch.add(self.last(hidden), own)

    def _with_neighbours(self, values: Tensor) -> list[Tensor]:
        if len(self._neighbours) == 0:
            return [values]
        aggregated = self._neighbours @ values.flatten(1)
        return [values, *aggregated.view(-1, *values.shape)]


def _dense_layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, outputs),
    )


class ClippedAdam(torch.optim.Adam):
    """Adam with a triangular schedule, on gradients that are clipped to twice their usual norm.

    Attributes:
        usual_norm: A moving average of the clipped norms, or 0 before the first update.
    """

    _WARM_UP = 0.03  # of the budget, over which the learning rate rises

    def __init__(self, module: nn.Module, peak_rate: float) -> None:
        super().__init__(module.parameters(), betas=(0.9, 0.99), fused=True)
        self._peak_rate = peak_rate
        self.usual_norm = 0.0

    def update(self, progress: float) -> None:
        """Step along the gradients and clear them. `progress` is the fraction of the budget spent."""
        (group,) = self.param_groups
        max_norm = 2 * self.usual_norm or np.inf
        norm = min(float(nn.utils.clip_grad_norm_(group["params"], max_norm)), max_norm)
        self.usual_norm += 0.1 * (norm - self.usual_norm) if self.usual_norm else norm
        group["lr"] = self._peak_rate * min(0.1 + progress / self._WARM_UP, 1 - progress)
        self.step()
        self.zero_grad()
