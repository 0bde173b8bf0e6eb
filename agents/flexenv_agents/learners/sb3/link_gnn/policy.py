"""MaskablePPO's policy with weights that all links share, so their number does not grow with the network."""

import itertools
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from flexenv import InputError
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.core.types import JsonDict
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

_PAIR_WIDTH = 12
_VALUE_WIDTH = 64
_LOGIT_GAIN = 2.0  # among hundreds of links, a choice needs logits far apart
_VALUE_GAIN = 0.2  # of what the headroom leaves unexplained


class _Products(nn.Module):
    """Embeds each product. After the first layer, each aggregates its neighbours and all products."""

    def __init__(self, widths: list[int], activation: nn.Module) -> None:
        super().__init__()
        self.activation = activation
        self.first = nn.Linear(PRODUCT_FEATURES, widths[0])
        self.overall = nn.Linear(OVERALL_FEATURES, widths[0])
        sizes = list(itertools.pairwise(widths))
        self.local = nn.ModuleList(nn.Linear(3 * before, after) for before, after in sizes)
        self.pooled = nn.ModuleList(nn.Linear(before, after) for before, after in sizes)

    def forward(self, features: Features) -> Tensor:
        hidden = self.activation(self.first(features.products) + self.overall(features.overall)[:, None])
        for local, pooled in zip(self.local, self.pooled, strict=True):
            aggregated = torch.cat([hidden, features.leans @ hidden, features.leans.mT @ hidden], 2)
            hidden = self.activation(local(aggregated) + pooled(hidden.mean(1, keepdim=True)))
        return hidden


class _Scorer(nn.Module):
    """Takes the place of Stable-Baselines3's `MlpExtractor`, but gives the logits and the value outright."""

    def __init__(self, view: DesignView, widths: list[int], activation: nn.Module) -> None:
        super().__init__()
        self.describe = Describer(view)
        width = widths[-1]
        self.actor = _Products(widths, activation)
        self.critic = _Products(widths[:1], activation)
        self.product = nn.Linear(width, 2 * _PAIR_WIDTH)
        self.plant = nn.Linear(width + PLANT_FEATURES, 2 * _PAIR_WIDTH)
        self.pair = nn.Linear(PAIR_FEATURES, _PAIR_WIDTH, bias=False)
        self.score = nn.Linear(_PAIR_WIDTH, 1, bias=False)
        self.stop = nn.Linear(width, 1)
        self.value = nn.Sequential(
            nn.Linear(widths[0] + OVERALL_FEATURES, _VALUE_WIDTH), activation, nn.Linear(_VALUE_WIDTH, 1)
        )
        self.trend = nn.Parameter(torch.ones(1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self.describe(observations)
        return self._logits(features), self._value(features)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._logits(self.describe(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self._value(self.describe(observations))

    def _logits(self, features: Features) -> Tensor:
        """Score each link by a layer over its two ends and the pair, plus how well the ends match."""
        hidden = self.actor(features)
        batch = len(features.pairs)
        product, query = self.product(hidden).chunk(2, 2)
        plant, key = self.plant(torch.cat([self.describe.owners @ hidden, features.plants], 2)).chunk(2, 2)
        ends = (product.mT.contiguous()[..., None] + plant.mT.contiguous()[:, :, None]).flatten(2)
        pairs = torch.baddbmm(ends, self.pair.weight.expand(batch, -1, -1), features.pairs).relu_()
        scores = torch.bmm(self.score.weight.expand(batch, -1, -1), pairs)[:, 0] + (query @ key.mT).flatten(1)
        return _LOGIT_GAIN * torch.cat([scores, self.stop(hidden.mean(1))], 1)

    def _value(self, features: Features) -> Tensor:
        rest = self.value(torch.cat([self.critic(features).mean(1), features.overall], 1))
        return self.trend * features.headroom + _VALUE_GAIN * rest


class LinkPolicy(MaskableActorCriticPolicy):
    """`net_arch` gives the widths of the products' embeddings, one for each round of messages."""

    def __init__(self, *args: Any, view: DesignView, **kwargs: Any) -> None:
        self._view = view
        self._widths = list(kwargs["net_arch"])
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Scorer(self._view, self._widths, self.activation_fn())  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), **self.optimizer_kwargs)


def link_arguments(task: LearningTask, widths: tuple[int, ...], batch: int) -> JsonDict:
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
