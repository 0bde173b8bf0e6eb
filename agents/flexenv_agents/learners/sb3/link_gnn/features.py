"""What the link policy is shown: figures of each product, plant and pair, and the paths between them.

Product i *leans on* product k if it has a link to one of k's dedicated plants. A surplus of demand travels
along such arrows, so a new link is worth most if it joins long paths or closes a cycle.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from flexenv.core.jit import kernel
from flexenv.core.types import Array
from flexenv.design.view import DesignView

_OWN = 9  # figures of a product and its dedicated plants
PRODUCT_FEATURES = 6 * _OWN
PLANT_FEATURES = 3
PAIR_FEATURES = 8
OVERALL_FEATURES = _OWN + 4
_DECAY = 0.8  # of nearness, with each arrow


class Features(NamedTuple):
    """Each is about 1 in size, and has the batch as its first axis."""

    products: Tensor  # (products, features)
    plants: Tensor  # (plants, features)
    pairs: Tensor  # (features, products x plants)
    overall: Tensor  # (features,)
    headroom: Tensor  # (1,): the unmet demand that links could still meet, at most
    leans: Tensor  # (products, products)


class _State(NamedTuple):
    """A batch of observations, in units of the usual demand or of its standard deviation."""

    links: Tensor
    capacity: Tensor
    mean: Tensor
    sd: Tensor
    unmet: Tensor
    idle: Tensor
    shortage: Tensor  # the unmet demand, a product, that even full flexibility leaves
    steps_left: Tensor


class Describer:
    """Turns observations into features. It learns nothing.

    Attributes:
        owners: For each plant, the equal shares of the products that it is dedicated to.
    """

    def __init__(self, view: DesignView) -> None:
        net = view.network
        self._net = net
        self._layout = view.layout
        self._units = _tensor(view.units)
        self._usual_mean = float(max(net.mean.mean(), net.capacity.mean())) or 1.0
        self._usual_sd = float(net.sd.mean()) or self._usual_mean
        self.owners = _tensor(net.dedicated / np.maximum(net.dedicated.sum(axis=0), 1)).T
        margin = float(net.margin.mean()) or 1.0
        self._margin = _tensor(net.margin / margin)
        self._cost = _tensor(np.log1p(10 * net.link_cost / (margin * self._usual_sd)))

    def __call__(self, observations: Tensor) -> Features:
        net = self._net
        state = self._read(observations)
        plants = torch.stack([state.capacity, state.idle, state.links.sum(1)], 2)
        homes = self.owners.T @ plants  # the same figures for each product's dedicated plants
        margin = self._margin.expand(len(observations), -1)
        figures = [state.mean, state.sd, state.sd.square() / 2, state.unmet, state.links.sum(2), margin]
        own = torch.cat([torch.stack(figures, 2), homes], 2)

        # Each product is also shown the sums of those figures over its neighbours, its paths and its cycles.
        leans = (state.links @ self.owners).clamp(max=1) * (1 - torch.eye(len(net.products)))
        near, wide = paths(leans, homes[:, :, 0])
        on_a_cycle = (near * near.mT).sign()
        sums = [leans @ own, leans.mT @ own, near @ own, near.mT @ own, on_a_cycle @ own]
        products = torch.cat([own.log1p() * 2, torch.cat(sums, 2).log1p()], 2) - 1

        headroom = 3 * (state.unmet.mean(1, keepdim=True) - state.shortage)
        left = state.steps_left
        time = [2 * left / max(net.free_links, 1), 3 / (1 + left)]
        overall = torch.cat([headroom, 3 * state.shortage, own.mean(1), *time], 1) - 1
        return Features(
            products, plants.log1p() * 2 - 1, self._pairs(state, near, wide), overall, headroom, leans
        )

    def _read(self, observations: Tensor) -> _State:
        net = self._net
        batch = len(observations)
        real = {name: observations[:, part] * self._units[part] for name, part in self._layout.slices.items()}
        if not net.random_instance:  # only a random instance shows its demand
            real["mean"] = _tensor(net.mean).expand(batch, -1)
            real["sd"] = _tensor(net.sd).expand(batch, -1)
        capacity = real["mean"] if net.random_instance else _tensor(net.capacity).expand(batch, -1)
        return _State(
            links=real["links"].reshape(batch, *net.existing.shape),
            capacity=capacity / self._usual_mean,
            mean=real["mean"] / self._usual_mean,
            sd=real["sd"] / self._usual_sd,
            unmet=3 * real["unmet"] / self._usual_sd,
            idle=3 * real["idle"] / self._usual_sd,
            shortage=3 * real["shortage"] / (self._usual_sd * len(net.products)),
            steps_left=real["steps_left"],
        )

    def _pairs(self, state: _State, near: Tensor, wide: Tensor) -> Tensor:
        """For each product and plant: the paths between them, how their sizes fit, and the link's cost."""
        between = [matrix @ self.owners.T for matrix in (near, near.mT, wide, wide.mT)]
        capacity = state.capacity[:, None]
        swing = state.sd[:, :, None] * (2 * self._usual_sd / self._usual_mean)
        fits = [
            torch.minimum(state.unmet[:, :, None], state.idle[:, None]).log1p(),
            torch.minimum(state.mean[:, :, None], capacity),
            capacity / (capacity + swing + 1e-6),
        ]
        return torch.stack([*between, *fits, self._cost.expand_as(state.links)], 1).flatten(2)


def paths(leans: Tensor, capacity: Tensor) -> tuple[Tensor, Tensor]:
    """Return, from each product to each, the nearness by the shortest path and the width of the widest.

    A path is as wide as the least dedicated capacity of the products that it enters. Both are 0 without one.
    """
    arrows = leans.sign()
    near = (_DECAY * arrows + torch.eye(arrows.shape[1])).contiguous()
    wide = (near.sign() * capacity[:, None]).contiguous()
    _close(near.numpy(), wide.numpy())
    return near, wide


@kernel
def _close(near: Array, wide: Array) -> None:
    """Floyd and Warshall's algorithm, on both matrices at once."""
    lanes, n, _ = near.shape
    for lane in range(lanes):
        for via in range(n):
            for i in range(n):
                nearness = near[lane, i, via]
                width = wide[lane, i, via]
                if nearness > 0 and i != via:
                    for k in range(n):
                        near[lane, i, k] = max(near[lane, i, k], nearness * near[lane, via, k])
                        wide[lane, i, k] = max(wide[lane, i, k], min(width, wide[lane, via, k]))


def _tensor(array: Array) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)
