"""MaskablePPO's policy with weights that all links share, so their number does not grow with the network."""

import itertools
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from flexenv import InputError
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.design.view import DesignView
from flexenv_agents.learners.interface import LearningTask, check_layers
from flexenv_agents.learners.sb3.link_gnn.features import (
    OVERALL_FEATURES,
    PAIR_FEATURES,
    PLANT_FEATURES,
    PRODUCT_FEATURES,
    Describer,
    Features,
)

_PAIR_WIDTH, _VALUE_WIDTH = 12, 64
_LOGIT_GAIN = 2.0  # among hundreds of links, a choice needs logits far apart
_VALUE_GAIN = 0.2  # of what the headroom leaves unexplained


class _Products(nn.Module):
    """Embeds each product. After the first layer, each hears from its neighbours and from all products."""

    def __init__(self, widths: list[int], activation: nn.Module) -> None:
        super().__init__()
        self.activation = activation
        self.first, self.overall = (
            nn.Linear(PRODUCT_FEATURES, widths[0]),
            nn.Linear(OVERALL_FEATURES, widths[0]),
        )
        sizes = list(itertools.pairwise(widths))
        self.local = nn.ModuleList(nn.Linear(3 * before, after) for before, after in sizes)
        self.pooled = nn.ModuleList(nn.Linear(before, after) for before, after in sizes)

    def forward(self, seen: Features) -> Tensor:
        hidden = self.activation(self.first(seen.products) + self.overall(seen.overall)[:, None])
        for local, pooled in zip(self.local, self.pooled, strict=True):
            heard = torch.cat([hidden, seen.leans @ hidden, seen.leans.mT @ hidden], 2)
            hidden = self.activation(local(heard) + pooled(hidden.mean(1, keepdim=True)))
        return hidden


class _Scorer(nn.Module):
    """Takes the place of Stable-Baselines3's `MlpExtractor`, but gives the logits and the value outright."""

    def __init__(self, view: DesignView, widths: list[int], activation: nn.Module) -> None:
        super().__init__()
        self.describe, width = Describer(view), widths[-1]
        self.actor, self.critic = _Products(widths, activation), _Products(widths[:1], activation)
        self.product = nn.Linear(width, 2 * _PAIR_WIDTH)
        self.plant = nn.Linear(width + PLANT_FEATURES, 2 * _PAIR_WIDTH)
        self.pair = nn.Linear(PAIR_FEATURES, _PAIR_WIDTH, bias=False)
        self.score, self.stop = nn.Linear(_PAIR_WIDTH, 1, bias=False), nn.Linear(width, 1)
        self.value = nn.Sequential(
            nn.Linear(widths[0] + OVERALL_FEATURES, _VALUE_WIDTH), activation, nn.Linear(_VALUE_WIDTH, 1)
        )
        self.trend = nn.Parameter(torch.ones(1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        seen = self.describe(observations)
        return self._logits(seen), self._value(seen)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._logits(self.describe(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self._value(self.describe(observations))

    def _logits(self, seen: Features) -> Tensor:
        """Score each link by a layer over its two ends and the pair, plus how well the ends match."""
        hidden, batch = self.actor(seen), len(seen.pairs)
        product, query = self.product(hidden).chunk(2, 2)
        plant, key = self.plant(torch.cat([self.describe.owners @ hidden, seen.plants], 2)).chunk(2, 2)
        ends = (product.mT.contiguous()[..., None] + plant.mT.contiguous()[:, :, None]).flatten(2)
        pairs = torch.baddbmm(ends, self.pair.weight.expand(batch, -1, -1), seen.pairs).relu_()
        scores = torch.bmm(self.score.weight.expand(batch, -1, -1), pairs)[:, 0] + (query @ key.mT).flatten(1)
        return _LOGIT_GAIN * torch.cat([scores, self.stop(hidden.mean(1))], 1)

    def _value(self, seen: Features) -> Tensor:
        rest = self.value(torch.cat([self.critic(seen).mean(1), seen.overall], 1))
        return self.trend * seen.headroom + _VALUE_GAIN * rest


class LinkPolicy(MaskableActorCriticPolicy):
    """`net_arch` gives the widths of the products' embeddings, one for each round of messages."""

    def __init__(self, *args: Any, view: DesignView, **kwargs: Any) -> None:
        self._view, self._widths = view, list(kwargs["net_arch"])
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        parts: Any = (
            _Scorer(self._view, self._widths, self.activation_fn()),
            nn.Identity(),
            nn.Identity(),
        )
        self.mlp_extractor, self.action_net, self.value_net = parts
        self.optimizer = self.optimizer_class(self.parameters(), **self.optimizer_kwargs)


def link_arguments(task: LearningTask, widths: tuple[int, ...], batch: int) -> dict[str, Any]:
    """Return what `LinkPolicy` needs beyond the usual arguments, or say why it does not fit."""
    if not isinstance(task.view, DesignView):
        raise InputError(
            f"policy: links needs actions that add links, which {task.scenario.name} lacks; use mlp"
        )
    if task.composition is not None:
        raise InputError("policy: links cannot learn a residual; use mlp, or imitate the base")
    if not widths:
        raise InputError("net_arch: needs at least one layer for the policy links")
    check_layers(*widths, copies=4)
    products, plants = task.view.network.existing.shape
    numbers = products * (4 * _PAIR_WIDTH * max(products, plants) + 5 * sum(widths))
    check_size("batch_size and num_envs: a batch of links", batch * numbers, MAX_LANE_NUMBERS)
    return {"view": task.view}
