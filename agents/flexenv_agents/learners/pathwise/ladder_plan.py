"""The period's exact plan on a price ladder, as a differentiable function of the units on each rung."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv_agents.learners.pathwise.torch_dynamics import tensor
from flexenv_baselines.allocation.lp import simplex
from flexenv_baselines.allocation.lp.price_ladder import ladder_gains, ladder_program


class LadderPlan:
    """Plans production. The *priced resources* are the stocks with a lead time and, with backlog, each due.

    Args:
        net: The scenario.
        value: The most that a unit of each stock can earn.
    """

    def __init__(self, net: Network, value: Array) -> None:
        self._program = ladder_program(net, value, with_backlog=bool(net.waiting_share))
        self._gains = ladder_gains(net)

    def __call__(
        self, due: Tensor, capacity: Tensor, available: Tensor, on_rungs: Tensor, whole: bool = False
    ) -> Tensor:
        """Return the production on each link.

        Args:
            due: Of shape (lanes, products, regions).
            capacity: Of shape (lanes, plants).
            available: Of each priced resource, of shape (lanes, resources).
            on_rungs: Units on each rung but the cheapest, the dearest first: (lanes, resources, rungs - 1).
                The cheapest takes what is left, and a resource that runs short fills the dearest first.
            whole: Round the limits, so that whole-number resources give a plan in whole units.
        """
        lanes, _, regions = due.shape
        kept = torch.nn.functional.pad(on_rungs.cumsum(2), (1, 0)).flip(2)
        if whole:
            kept = kept.round()
        rung_limits = torch.relu(available[:, :, None] - kept)
        limits = torch.cat([due.flatten(1), capacity, rung_limits.flatten(1)], 1)
        shipments: Tensor = _OptimalShipments.apply(limits, self._program, self._gains)
        return shipments if regions == 1 else shipments.view(lanes, -1, regions).sum(2)


class _OptimalShipments(torch.autograd.Function):
    """The solution is piecewise linear in the limits, and the optimal basis gives its slopes."""

    @staticmethod
    def forward(ctx: Any, limits: Tensor, program: simplex.Program, gains: Array) -> Tensor:
        values = np.maximum(limits.numpy(force=True), 0, dtype=float)  # rounding can leave a due below zero
        if not ctx.needs_input_grad[0]:
            return tensor(simplex.solve(program, gains, values))
        shipments, ctx.sensitivity = simplex.solve_with_sensitivity(program, gains, values)
        ctx.limits_shape = values.shape
        return tensor(shipments)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        lane, column, segment, slope = ctx.sensitivity
        lanes, segments = ctx.limits_shape
        terms = slope * gradients[0].numpy()[lane, column]
        sums = np.bincount(lane * segments + segment, terms, minlength=lanes * segments)
        return tensor(sums.reshape(lanes, segments)), None, None
