"""Capacity's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.capacity.network import network_of
from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.errors import InputError
from flexenv.core.types import Array
from flexenv.core.view import Block, View, as_numbers, batch_shape, plan_part


class Plan(NamedTuple):
    """What an action asks for. The first step uses only the capacities, and the others only the targets."""

    dedicated: Array  # for each product
    flexible: Array
    production: Array  # for each product; infinity means as much as possible


class State(NamedTuple):
    """What one observation, or a batch, shows. The last axes follow `view.network.products`."""

    investing: Array  # whether the next action buys capacity
    periods_left: Array
    dedicated: Array  # capacity for each product
    flexible: Array
    mean: Array  # of each product's demand: the forecast, and the truth once capacity is bought
    demand: Array  # this period's, for each product; zero while it is not known


class CapacityView(View[CapacityScenario]):
    """Reads Capacity's observations and writes its actions. `network` holds names and figures."""

    def __init__(self, scenario: CapacityScenario) -> None:
        network = self.network = network_of(scenario)
        count = len(network.products)
        typical = network.clip(np.maximum(network.mean, network.sd))
        blocks = {"investing": Block((), high=1.0), "periods_left": Block((), scenario.periods, high=1.0)}
        if network.has_dedicated:
            blocks["dedicated"] = Block((count,), typical)
        if network.has_flexible:
            blocks["flexible"] = Block((), typical.sum())
        if scenario.forecast_error:
            blocks["mean"] = Block((count,), network.mean)
        if network.postponed:
            blocks["demand"] = Block((count,), typical)
        # A whole plan has the dedicated capacities, the flexible one and the targets. An action is the part
        # of it that the strategy offers.
        self._ranges = np.concatenate([network.top, [network.top.sum()], network.top])
        self._offered = np.repeat([network.has_dedicated, network.has_flexible, True], [count, 1, count])
        super().__init__(scenario, blocks, spaces.Box(-1.0, 1.0, (int(self._offered.sum()),), np.float32))

    def read(self, observation: ArrayLike) -> State:
        """Put an observation into real units.

        Args:
            observation: One, or a batch.

        Returns:
            The state. What the strategy does not observe is filled in.

        Example:
            >>> import flexenv
            >>> view = flexenv.make_view("three-product")
            >>> view.read([0, 1, 1, 1, 1, 1]).demand
            array([500., 500., 500.])
        """
        shown = self.layout.split(self.unscale(observation))
        nothing = np.zeros((*shown["investing"].shape, len(self.network.products)))
        return State(
            investing=shown["investing"] > 0.5,
            periods_left=np.rint(shown["periods_left"]).astype(np.int64),
            dedicated=shown.get("dedicated", nothing),
            flexible=shown.get("flexible", nothing[..., 0].copy()),
            mean=shown.get("mean", nothing + self.network.mean),
            demand=shown.get("demand", nothing.copy()),
        )

    def observation(self, state: State) -> Array:
        """Undo `read`.

        Args:
            state: In real units, perhaps changed by `state._replace(...)`.

        Returns:
            The observation that shows it.

        Example:
            >>> import flexenv
            >>> view = flexenv.make_view("three-product")
            >>> view.observation(view.read([0, 1, 1, 1, 1, 1])._replace(flexible=750)).tolist()
            [0.0, 1.0, 0.5, 1.0, 1.0, 1.0]
        """
        return self.scale(state._asdict())

    def action(
        self, dedicated: ArrayLike = 0.0, flexible: ArrayLike = 0.0, production: ArrayLike = np.inf
    ) -> Array:
        """Write a plan as an action. One number serves all products, and one row a whole batch.

        Args:
            dedicated: The capacity to buy for each product, in units a period.
            flexible: The capacity to buy for all of them.
            production: Each product's target. Infinity means as much as possible.

        Returns:
            An action, or a batch of them.

        Example:
            >>> import flexenv
            >>> flexenv.make_view("three-product").action(flexible=1500).tolist()
            [0.0, 1.0, 1.0, 1.0]
        """
        count = len(self.network.products)
        capacities = plan_part("dedicated", dedicated, count, "product")
        shared = as_numbers("flexible", flexible)
        targets = plan_part("production", production, count, "product")
        real = np.empty(
            (*batch_shape(capacities.shape[:-1], shared.shape, targets.shape[:-1]), 2 * count + 1)
        )
        real[..., :count] = capacities
        real[..., count] = shared
        real[..., count + 1 :] = targets
        if real[..., ~self._offered].any():
            kind = "flexible" if self.network.has_dedicated else "dedicated"
            raise InputError(f"{kind}: the strategy {self.scenario.strategy!r} has no such capacity")
        ranges = self._ranges + 1e-200  # a product without demand has a range of 0
        fractions = np.clip(real, 0, ranges) / ranges
        return np.asarray(2 * fractions[..., self._offered] - 1, np.float32, order="C")

    def plan(self, action: ArrayLike) -> Plan:
        """Undo `action`.

        Args:
            action: One, or a batch.

        Returns:
            The capacities and targets that it asks for.

        Example:
            >>> import flexenv
            >>> float(flexenv.make_view("three-product").plan([0, 1, 1, 1]).flexible)
            1500.0
        """
        given = self._checked(action)
        count = len(self.network.products)
        fractions = np.zeros((*given.shape[:-1], 2 * count + 1))
        fractions[..., self._offered] = (np.clip(given, -1, 1) + 1) / 2
        real = fractions * self._ranges
        targets = np.where(fractions[..., count + 1 :] < 1, real[..., count + 1 :], np.inf)
        return Plan(real[..., :count], real[..., count], targets)
