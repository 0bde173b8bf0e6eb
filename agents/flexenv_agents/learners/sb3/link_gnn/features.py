"""What the link policy is shown: figures of each product, plant and pair, and the paths between them.

Product i *leans on* product k if it has a link to one of k's dedicated plants. A surplus of demand travels
along such arrows, so a new link is worth most if it joins long paths or closes a cycle.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from flexenv.core.jit import Array, kernel
from flexenv.design.view import DesignView

_OWN = 9  # figures of a product and its dedicated plants
PRODUCT_FEATURES, PLANT_FEATURES, PAIR_FEATURES, OVERALL_FEATURES = 6 * _OWN, 3, 8, _OWN + 4
_DECAY = 0.8  # of nearness, with each arrow


class Features(NamedTuple):
    """Each is about 1 in size, and has the batch as its first axis."""

    products: Tensor  # (products, features)
    plants: Tensor  # (plants, features)
    pairs: Tensor  # (features, products x plants)
    overall: Tensor  # (features,)
    headroom: Tensor  # (1,): the unmet demand that links could still meet, at most
    leans: Tensor  # (products, products)


class Describer:
    """Turns observations into features. It learns nothing.

    Attributes:
        owners: For each plant, the equal shares of the products that it is dedicated to.
    """

    def __init__(self, view: DesignView) -> None:
        net = self._net = view.network
        self._layout, self._units = view.layout, _tensor(view.units)
        self._size = float(max(net.mean.mean(), net.capacity.mean())) or 1.0
        self._spread = float(net.sd.mean()) or self._size
        self.owners = _tensor(net.dedicated / np.maximum(net.dedicated.sum(axis=0), 1)).T
        margin = float(net.margin.mean()) or 1.0
        self._margin = _tensor(net.margin / margin)
        self._cost = _tensor(np.log1p(10 * net.link_cost / (margin * self._spread)))

    def __call__(self, observations: Tensor) -> Features:
        net, owners, batch = self._net, self.owners, len(observations)
        seen = {
            name: (observations[:, columns] * self._units[columns])
            for name, columns in self._layout.slices.items()
        }
        if not net.random_instance:
            seen |= {name: _tensor(getattr(net, name)).expand(batch, -1) for name in ("mean", "sd")}
        capacity = (
            seen["mean"] if net.random_instance else _tensor(net.capacity).expand(batch, -1)
        ) / self._size
        links = seen["links"].reshape(batch, *net.existing.shape)
        mean, sd = seen["mean"] / self._size, seen["sd"] / self._spread
        unmet, idle = (3 * seen[name] / self._spread for name in ("unmet", "idle"))

        plants = torch.stack([capacity, idle, links.sum(1)], 2)
        homes = owners.T @ plants
        figures = [mean, sd, sd.square() / 2, unmet, links.sum(2), self._margin.expand(batch, -1)]
        own = torch.cat([torch.stack(figures, 2), homes], 2)
        leans = (links @ owners).clamp(max=1) * (1 - torch.eye(len(net.products)))
        near, wide = paths(leans, homes[:, :, 0])
        cycle = (near * near.mT).sign()
        around = [leans @ own, leans.mT @ own, near @ own, near.mT @ own, cycle @ own]
        products = torch.cat([own.log1p() * 2, torch.cat(around, 2).log1p()], 2) - 1

        onward = [matrix @ owners.T for matrix in (near, near.mT, wide, wide.mT)]
        short, spare, size = unmet[:, :, None], idle[:, None], capacity[:, None]
        fits = [
            torch.minimum(short, spare).log1p(),
            torch.minimum(mean[:, :, None], size),
            size / (size + sd[:, :, None] * (2 * self._spread / self._size) + 1e-6),
        ]
        pairs = torch.stack([*onward, *fits, self._cost.expand_as(links)], 1).flatten(2)
        left = seen["steps_left"]
        floor = 3 * seen["shortage"] / (self._spread * len(net.products))
        headroom = 3 * (unmet.mean(1, keepdim=True) - floor)
        overall = (
            torch.cat(
                [headroom, 3 * floor, own.mean(1), 2 * left / max(net.free_links, 1), 3 / (1 + left)], 1
            )
            - 1
        )
        return Features(products, plants.log1p() * 2 - 1, pairs, overall, headroom, leans)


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
                nearness, width = near[lane, i, via], wide[lane, i, via]
                if nearness > 0 and i != via:
                    for k in range(n):
                        near[lane, i, k] = max(near[lane, i, k], nearness * near[lane, via, k])
                        wide[lane, i, k] = max(wide[lane, i, k], min(width, wide[lane, via, k]))


def _tensor(array: Array) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)
