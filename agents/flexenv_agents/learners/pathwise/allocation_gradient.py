"""Differentiate a base policy's production plan, without knowing how it was chosen.

A plan of `myopic` or of a priority rule is a vertex: its amounts are fixed by the demands, capacities and
stocks that it uses up. A small change in one of those moves the plan so that they all stay used up. The
gradient with respect to them is therefore the solution of the dual system, which for a network is
triangular. A link that nothing fixes, as under `symd`, counts as a constant.
"""

from typing import Any

import numpy as np
import torch

from flexenv.core.jit import kernel
from flexenv.core.types import Array
from flexenv_agents.learners.pathwise.torch_dynamics import GreedyFill, tensor

_TIGHT = 1e-5  # of a resource, which is float32
_NONE = -1


class VertexPlan(torch.autograd.Function):
    """Returns the plan as it is, as a function of the resources."""

    @staticmethod
    def forward(ctx: Any, resources: torch.Tensor, plans: Array, fill: GreedyFill) -> torch.Tensor:
        ctx.resources = resources.numpy(force=True)
        ctx.plans = plans
        ctx.fill = fill
        return tensor(plans)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        duals = np.zeros(ctx.resources.shape)
        plan_gradients = np.ascontiguousarray(gradients[0].numpy())
        _mark_tight(ctx.resources, ctx.plans, ctx.fill.resources, ctx.fill.amounts, duals)
        _solve_duals(ctx.plans, ctx.fill.resources, ctx.fill.amounts, plan_gradients, duals)
        return tensor(duals), None, None


@kernel
def _mark_tight(resources: Array, plans: Array, needed: Array, amounts: Array, duals: Array) -> None:
    """Set the dual of each resource that is used up to NaN, which stands for unknown. The rest stay zero."""
    for lane in range(len(plans)):
        used = duals[lane]
        for link in range(len(needed)):
            for k in range(_count_distinct(needed[link])):
                used[needed[link, k]] += plans[lane, link] * amounts[link, k]
        for resource in range(len(used)):
            tight = used[resource] > 0 and used[resource] >= resources[lane, resource] * (1 - _TIGHT)
            duals[lane, resource] = np.nan if tight else 0.0


@kernel
def _solve_duals(plans: Array, needed: Array, amounts: Array, gradients: Array, duals: Array) -> None:
    """For each link that builds, the duals of its resources, times their amounts, add up to its gradient."""
    for lane in range(len(plans)):
        unfinished = True
        while unfinished:
            unfinished = _substitute(plans[lane], needed, amounts, gradients[lane], duals[lane])


@kernel
def _count_distinct(needed: Array) -> int:
    """Return how many resources a link has before they repeat."""
    count = 1
    while count < len(needed) and needed[count] != needed[0]:
        count += 1
    return count


@kernel
def _substitute(plan: Array, needed: Array, amounts: Array, gradient: Array, duals: Array) -> bool:
    """Solve each link's equation that has one unknown. Return whether another pass is needed."""
    solved_any = False
    unsolved = _NONE
    for link in range(len(needed)):
        if plan[link] <= 0:
            continue
        unknowns = 0
        last_unknown = 0
        remainder = gradient[link]
        for k in range(_count_distinct(needed[link])):
            if np.isnan(duals[needed[link, k]]):
                unknowns += 1
                last_unknown = k
            else:
                remainder -= amounts[link, k] * duals[needed[link, k]]
        if unknowns == 1:
            duals[needed[link, last_unknown]] = remainder / amounts[link, last_unknown]
            solved_any = True
        elif unknowns > 1:
            unsolved = needed[link, last_unknown]
    if unsolved != _NONE and not solved_any:  # a tie: more of one such resource alone would change nothing
        duals[unsolved] = 0.0
    return unsolved != _NONE
