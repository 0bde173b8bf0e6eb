"""Gymnasium wrappers for learners that need a `Discrete` action space, such as DQN."""

import math

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.types import Array, Space

__all__ = ["DiscreteActions", "VectorDiscreteActions"]

_MAX_ACTIONS = 2**31 - 1


class DiscreteActions(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Numbers the combinations of a `MultiDiscrete` action, with the last entry counting fastest.

    `flexenv.evaluate` recognises a model that was trained this way by its `action_space`.

    Args:
        env: One with discrete actions. A `Discrete` space stays as it is.

    >>> env = DiscreteActions(gym.make("flexenv/MakeToStock-v0"))
    >>> int(env.action_space.n)
    9
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.action_space = flat_space(env.action_space)

    def action(self, action: ArrayLike) -> Array:
        """Turn the number of an action into its entries.

        Args:
            action: One from this wrapper's space.

        Returns:
            The same in the environment's own.

        >>> DiscreteActions(gym.make("flexenv/MakeToStock-v0")).action(5)
        array([1, 2])
        """
        return unflatten(action, self.env.action_space)


class VectorDiscreteActions(gym.vector.VectorActionWrapper):
    """`DiscreteActions` for a vector environment.

    Args:
        env: One with discrete actions, as from `gymnasium.make_vec`.

    >>> envs = VectorDiscreteActions(gym.make_vec("flexenv/MakeToStock-v0", num_envs=2))
    >>> envs.action_space.nvec.tolist()
    [9, 9]
    """

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self.single_action_space = flat_space(env.single_action_space)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: ArrayLike) -> Array:
        """Turn the number of each lane's action into its entries.

        Args:
            actions: One for each lane, from this wrapper's space.

        Returns:
            The same in the environment's own.

        >>> VectorDiscreteActions(gym.make_vec("flexenv/MakeToStock-v0", 2)).actions([5, 0]).tolist()
        [[1, 2], [0, 0]]
        """
        return unflatten(actions, self.env.single_action_space)


def flat_space(space: Space) -> spaces.Discrete:
    """Return the space that has one number for each of a discrete space's actions."""
    if isinstance(space, spaces.Discrete):
        return spaces.Discrete(space.n)
    if not isinstance(space, spaces.MultiDiscrete):
        raise NotApplicableError(f"only discrete actions can be numbered, and these are {space}")
    count = math.prod(space.nvec.tolist())
    if count > _MAX_ACTIONS:
        raise NotApplicableError(f"its actions have {count:,} combinations; the limit is {_MAX_ACTIONS:,}")
    return spaces.Discrete(count)


def unflatten(numbers: ArrayLike, space: Space) -> Array:
    """Return the actions of a discrete space that have these numbers in its `flat_space`."""
    if not isinstance(space, spaces.MultiDiscrete):
        return np.asarray(numbers)
    try:
        return np.stack(np.unravel_index(np.asarray(numbers), space.nvec.tolist()), axis=-1)
    except (TypeError, ValueError):
        last = math.prod(space.nvec.tolist()) - 1
        raise InputError(f"action: must hold whole numbers from 0 to {last:,}") from None
