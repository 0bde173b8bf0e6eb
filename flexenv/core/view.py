"""The base of every problem's view: observations and actions in the problem's own terms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, DTypeLike

from flexenv.core.errors import InputError
from flexenv.core.jit import kernel
from flexenv.core.layout import Layout
from flexenv.core.scenario import Scenario
from flexenv.core.types import Array, Space

BOUND = 1e30  # of observations: wide enough that nothing is ever clipped, finite for the checkers' sake
S = TypeVar("S", bound=Scenario)


class Block(NamedTuple):
    """One named part of the observation. The observation holds the real value divided by `unit`.

    >>> Block(shape=(3,), unit=100.0).low
    0.0
    """

    shape: tuple[int, ...]
    unit: ArrayLike = 1.0  # broadcast to `shape`; a unit of 0 stands for 1
    low: float = 0.0  # the bounds are those of the observation, after scaling
    high: float = BOUND


class View(ABC, Generic[S]):
    """Turns observations into named arrays in real units, and plans in real units into actions.

    Every method takes one observation or action, or a batch with any leading axes. Each problem's view
    has its own types of state and plan.

    Args:
        scenario: What it is a view of.
        blocks: The parts of the observation, in order.
        action_space: The problem's.

    Attributes:
        layout: The columns of each block.
        units: What each column of the observation has been divided by.
        action_parts: Parts of a box action that can be learnt apart, by name.

    >>> import flexenv
    >>> view = flexenv.make_view("lost-sales")
    >>> view.layout.split(view.unscale(np.ones(4)))["demand"]
    array([[5.]])
    """

    action_parts: Mapping[str, slice] = MappingProxyType({})

    def __init__(self, scenario: S, blocks: Mapping[str, Block], action_space: Space) -> None:
        self.scenario = scenario
        self.layout = Layout({name: block.shape for name, block in blocks.items()})
        self.action_space = action_space
        units = np.empty(self.layout.size)
        low = np.empty(self.layout.size)
        high = np.empty(self.layout.size)
        for name, block in blocks.items():
            columns = self.layout.slices[name]
            units[columns] = np.broadcast_to(block.unit, block.shape).ravel()
            low[columns] = block.low
            high[columns] = block.high
        self.units: Array = np.where(units > 1e-9, units, 1.0)
        self.observation_space = spaces.Box(low.astype(np.float32), high.astype(np.float32))

    @abstractmethod
    def read(self, observation: ArrayLike) -> Any:
        """Read an observation.

        Args:
            observation: One, or a batch.

        Returns:
            The state that it shows, as named arrays in real units.

        >>> import flexenv
        >>> view = flexenv.make_view("lost-sales")
        >>> view.read(np.ones(4)).demand
        array([5.])
        """

    @abstractmethod
    def action(self, *args: Any, **kwargs: Any) -> Array:
        """Write an action.

        Args:
            *args: The parts of a plan in real units, which each problem names.
            **kwargs: The same, by name.

        Returns:
            The action, or a batch.

        >>> import flexenv
        >>> view = flexenv.make_view("lost-sales")
        >>> view.action(production=np.inf, order_up_to=16) in view.action_space
        True
        """

    @abstractmethod
    def plan(self, action: ArrayLike) -> Any:
        """Read an action.

        Args:
            action: One, or a batch.

        Returns:
            What it asks for, as a named tuple of the arguments of `action`.

        >>> import flexenv
        >>> view = flexenv.make_view("lost-sales")
        >>> view.plan(view.action(production=3, order_up_to=16)).order_up_to.round()
        array([16.])
        """

    def unscale(self, observation: ArrayLike) -> Array:
        """Undo an observation's scaling.

        Args:
            observation: One, or a batch.

        Returns:
            The same in real units, still flat: `layout` names its columns.

        >>> import flexenv
        >>> view = flexenv.make_view("lost-sales")
        >>> view.unscale(np.ones(4))
        array([5., 5., 5., 5.])
        """
        scaled = as_numbers("observation", observation, np.float32)
        if scaled.shape[-1:] != (self.layout.size,):
            raise InputError(
                f"observation: has shape {scaled.shape}, but {self.scenario.name} has "
                f"{self.layout.size} numbers in each"
            )
        real = np.empty(scaled.shape)
        _multiply(scaled.reshape(-1, self.layout.size), self.units, real.reshape(-1, self.layout.size))
        return real

    def scale(self, blocks: Mapping[str, ArrayLike]) -> Array:
        """Make an observation from its blocks.

        Args:
            blocks: In real units, by name. Each broadcasts to its shape in `layout`, after any batch axes.
                Those that the observation lacks are ignored.

        Returns:
            The observation, or a batch.

        >>> import flexenv
        >>> view = flexenv.make_view("lost-sales")
        >>> view.scale({"demand": 5, "stock": 10, "pipeline": 0})
        array([1., 2., 0., 0.], dtype=float32)
        """
        parts = {name: as_numbers(name, blocks[name]) for name in self.layout}
        shapes = self.layout.shapes
        batch = batch_shape(
            *(part.shape[: max(part.ndim - len(shapes[name]), 0)] for name, part in parts.items())
        )
        real = np.empty((*batch, self.layout.size))
        for name, part in parts.items():
            if not np.isfinite(part).all():
                raise InputError(f"{name}: must hold finite numbers")
            try:
                whole = np.broadcast_to(part, batch + shapes[name])
            except ValueError:
                raise InputError(f"{name}: must have shape {shapes[name]}, not {part.shape}") from None
            columns = self.layout.slices[name]
            real[..., columns] = whole.reshape(*batch, columns.stop - columns.start)
        return np.asarray(real * (1 / self.units), np.float32)

    def _checked(self, action: ArrayLike) -> Array:
        """Return the argument of `plan`: as floats for a box, and else as whole numbers within the space."""
        space = self.action_space
        given = as_numbers("action", action)
        shape = space.shape or ()
        if given.shape[given.ndim - len(shape) :] != shape:
            raise InputError(f"action: must have shape {shape}, after any batch axes, not {given.shape}")
        if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            return given
        choices = space.n if isinstance(space, spaces.Discrete) else space.nvec
        if not ((given >= 0) & (given < choices) & (given == np.floor(given))).all():
            raise InputError(f"action: must hold whole numbers from 0 to {choices - 1}")
        return given.astype(np.int64)


def as_numbers(name: str, values: ArrayLike, dtype: DTypeLike | None = float) -> Array:
    """Read an argument that a view's caller gave.

    Args:
        name: What the error calls it, if it holds anything but numbers.
        values: The argument.
        dtype: The type of the result's elements.

    Returns:
        A C array.

    >>> as_numbers("batch", [1, 2])
    array([1., 2.])
    """
    try:
        return np.asarray(values, dtype, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be an array of numbers, not {values!r:.60}") from None


def plan_part(name: str, values: ArrayLike, count: int, kind: str, dtype: DTypeLike | None = float) -> Array:
    """Return an argument of `action` whose last axis has one number for each `kind`, or one for all."""
    array = as_numbers(name, values, dtype)
    if array.shape[-1:] not in ((count,), (), (1,)):
        raise InputError(f"{name}: needs {count} numbers, one for each {kind}, not shape {array.shape}")
    return array if array.ndim else array[None]


def batch_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the leading axes that the parts of a plan broadcast to."""
    batches = set(shapes) - {()}
    if len(batches) <= 1:  # the usual case, in which NumPy's function would cost more than the rest
        return next(iter(batches), ())
    try:
        return np.broadcast_shapes(*batches)
    except ValueError:
        raise InputError(
            f"the parts of the plan are batches of different shapes: {sorted(batches)}"
        ) from None


@kernel
def _multiply(scaled: Array, units: Array, real: Array) -> None:
    # NumPy's broadcasting is several times slower on rows this short.
    for row in range(len(scaled)):
        for column in range(len(units)):
            real[row, column] = scaled[row, column] * units[column]
