"""Differentiate a base policy's production plan, without knowing how it was chosen.

A plan of `myopic` or of a priority rule is a vertex: its amounts are fixed by the demands, capacities and
stocks that it uses up. A small change in one of those moves the plan so that they all stay used up. The
gradient with respect to them is therefore the solution of the dual system, which for a network is
triangular. A link that nothing fixes, as under `symd`, counts as a constant.
"""

from typing import Any

import numpy as np
import torch

from flexenv.core.jit import Array, kernel
from flexenv_agents.learners.pathwise.torch_dynamics import Filling

_TIGHT = 1e-5  # of a resource, which is float32


class Vertex(torch.autograd.Function):
    """Returns the plan as it is, as a function of the resources."""

    @staticmethod
    def forward(ctx: Any, resources: torch.Tensor, plan: Array, fill: Filling) -> torch.Tensor:
        ctx.problem = resources.numpy(force=True), plan, fill.resources, fill.amounts
        return torch.tensor(plan, dtype=torch.float32)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        resources, plans, needed, amounts = ctx.problem
        duals = np.zeros(resources.shape)
        _solve_duals(
            resources,
            plans,
            needed,
            amounts,
            np.ascontiguousarray(gradients[0].numpy()),
            np.empty(duals.shape[1]),
            duals,
        )
        return torch.tensor(duals, dtype=torch.float32), None, None


@kernel
def _solve_duals(
    resources: Array, plans: Array, needed: Array, amounts: Array, gradients: Array, used: Array, duals: Array
) -> None:
    for lane in range(len(plans)):
        used[:] = 0.0
        for link in range(len(needed)):
            for k in range(_distinct(needed[link])):
                used[needed[link, k]] += plans[lane, link] * amounts[link, k]
        for r in range(len(used)):
            if used[r] > 0 and used[r] >= resources[lane, r] * (1 - _TIGHT):
                duals[lane, r] = np.nan  # to be solved for
        while _sweep(plans[lane], needed, amounts, gradients[lane], duals[lane]):
            pass


@kernel
def _distinct(needed: Array) -> int:
    count = 1
    while count < len(needed) and needed[count] != needed[0]:
        count += 1
    return count


@kernel
def _sweep(plan: Array, needed: Array, amounts: Array, gradient: Array, duals: Array) -> bool:
    """Solve each link's equation that has one unknown. Return whether another sweep is needed."""
    solved, stuck = False, -1
    for link in range(len(needed)):
        unknowns, last, rest = 0, 0, gradient[link]
        for k in range(_distinct(needed[link]) if plan[link] > 0 else 0):
            if np.isnan(duals[needed[link, k]]):
                unknowns, last = unknowns + 1, k
            else:
                rest -= amounts[link, k] * duals[needed[link, k]]
        if unknowns == 1:
            duals[needed[link, last]], solved = rest / amounts[link, last], True
        elif unknowns > 1:
            stuck = needed[link, last]
    if stuck >= 0 and not solved:  # a tie: more of one of these resources alone would change nothing
        duals[stuck] = 0.0
    return stuck >= 0
