"""An evolution strategy with mirrored samples, for many continuous tunables that must move together.

Each generation tries pairs of opposite perturbations, and moves against the slope that their differences
show. The two of a pair meet the same random numbers and each pair meets new ones, so short runs suffice.
"""

from collections.abc import Callable

import numpy as np

from flexenv.core.types import Array
from flexenv_baselines.core.search_space import SearchSpace

_PAIRS = 6  # in a generation
_FIRST_SD = 0.5  # of a perturbation, in each entry's steps
_LAST_SD = 0.2
_FIRST_MOVE = 0.45  # of a generation, likewise; it falls linearly to zero
_SHARED_SD = 0.4  # of what a tunable's entries have in common, relative to what each has alone
_MOMENTUM = 0.5


def evolve(
    loss: Callable[[Array, int], float],
    space: SearchSpace,
    budget: int,
    generator: np.random.Generator,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """Return the point that the strategy ends at.

    Args:
        loss: Takes a point and the number of the sample to evaluate it on.
        space: The allowed points.
        budget: The number of points to try.
        generator: Draws the perturbations.
        progress: Is told the fraction of the budget that is spent.
    """
    point = space.start
    velocity = np.zeros(len(point))
    generations = max(budget // (2 * _PAIRS), 1)
    for generation in range(generations):
        spent = generation / generations
        sd = _FIRST_SD + spent * (_LAST_SD - _FIRST_SD)
        shared = generator.standard_normal((_PAIRS, space.owner.max() + 1))[:, space.owner]
        perturbations = generator.standard_normal((_PAIRS, len(point))) + _SHARED_SD * shared
        differences = np.empty(_PAIRS)
        for pair, move in enumerate(sd * space.step * perturbations):
            sample = generation * _PAIRS + pair
            above = loss(space.nearest_allowed(point + move), sample)
            below = loss(space.nearest_allowed(point - move), sample)
            differences[pair] = 0.0 if above == below else above - below
        if np.isinf(differences).any():  # first of all, get away from what diverges
            differences = np.sign(differences) * np.isinf(differences)
        slope = differences @ perturbations / (np.linalg.norm(differences) or 1.0)
        velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * slope
        point = space.within_limits(point - _FIRST_MOVE * (1 - spent) * space.step * velocity)
        if progress:
            progress((generation + 1) / generations)
    return space.nearest_allowed(point)
