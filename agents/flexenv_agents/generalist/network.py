"""The generalist's weights, which every stock of every network shares. Attribute names are their keys."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from flexenv_agents.generalist.features import FEATURES, RELATIONS
from flexenv_baselines.allocation.lp.price_ladder import RUNGS

PIPELINE_SUMS = 5
FORECASTS = 3
_WIDTH = 48
_ROUNDS = 2  # in which the stocks' descriptions pass between neighbours


class Setting(NamedTuple):
    """What a head derives from each stock's description, once for all periods. Stocks are the first axis."""

    offset: Tensor  # of the first hidden layer
    gain: Tensor  # on the last hidden layer
    own_weight: Tensor  # of a linear map from the stock's inputs to its outputs
    own_bias: Tensor


class Head(nn.Module):
    """Maps (stocks, lanes, inputs) to (stocks, lanes, outputs), and starts near zero."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self._sizes = (_WIDTH, _WIDTH, inputs * outputs, outputs)
        self.setting = _starting_small(nn.Linear(_WIDTH, sum(self._sizes)))
        self.first = nn.Linear((1 + RELATIONS) * inputs, _WIDTH)
        self.message = nn.Linear(_WIDTH, _WIDTH // 4)
        self.second = nn.Linear(_WIDTH + RELATIONS * (_WIDTH // 4), _WIDTH)
        self.last = _starting_small(nn.Linear(_WIDTH, outputs))

    def setting_for(self, embedding: Tensor) -> Setting:
        offset, gain, weight, bias = self.setting(embedding)[:, None].split(self._sizes, 2)
        return Setting(offset, 1 + gain, weight.reshape(len(embedding), -1, bias.shape[2]) / 4, bias)

    def forward(self, inputs: Tensor, setting: Setting, relations: Tensor) -> Tensor:
        first = self.first(torch.cat([inputs, *_aggregate(relations, inputs)], 2))
        hidden = nn.functional.silu(first + setting.offset)
        second = self.second(torch.cat([hidden, *_aggregate(relations, self.message(hidden))], 2))
        hidden = (hidden + nn.functional.silu(second)) * setting.gain
        return torch.add(self.last(hidden), torch.baddbmm(setting.own_bias, inputs, setting.own_weight))


class SharedNetwork(nn.Module):
    """Embeds each stock's description, and has a head for the price ladder and one for the orders."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, _WIDTH)
        self.rounds = nn.ModuleList(nn.Linear((1 + RELATIONS) * _WIDTH, _WIDTH) for _ in range(_ROUNDS))
        self.rungs = Head(2 + PIPELINE_SUMS + FORECASTS, RUNGS - 1)
        self.orders = Head(1 + PIPELINE_SUMS + FORECASTS, 2)

    def embed(self, features: Tensor, relations: Tensor) -> Tensor:
        """Turn (stocks, FEATURES) into an embedding that knows each stock's neighbourhood."""
        hidden = nn.functional.silu(self.first(features))
        means = relations / relations.sum(2, keepdim=True).clamp(min=1)
        for layer in self.rounds:
            hidden = hidden + nn.functional.silu(layer(torch.cat([hidden, *_aggregate(means, hidden)], 1)))
        return hidden


def _aggregate(relations: Tensor, values: Tensor) -> tuple[Tensor, ...]:
    """Return, for each relation, the weighted sum of each stock's neighbours' values."""
    return (relations.flatten(0, 1) @ values.flatten(1)).view(-1, *values.shape).unbind()


def _starting_small(layer: nn.Linear) -> nn.Linear:
    layer.weight.data *= 0.1
    layer.bias.data *= 0.0
    return layer
