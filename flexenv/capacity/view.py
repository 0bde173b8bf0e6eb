"""Capacity's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.capacity.network import network_of
from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.errors import InputError
from flexenv.core.jit import Array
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
    mean: Array  # of each product's demand law: the forecast, and the truth once capacity is bought
    demand: Array  # this period's, for each product; zero while it is not known


class CapacityView(View[CapacityScenario]):
    """Reads Capacity's observations and writes its actions. `network` holds names and figures."""

    def __init__(self, scenario: CapacityScenario) -> None:
        net = self.network = network_of(scenario)
        n, laws = len(net.products), net.sampler.laws
        typical = np.clip(np.maximum(net.mean, laws["sd"]), laws["min"], laws["max"])
        blocks = {"investing": Block((), high=1.0), "periods_left": Block((), scenario.periods, high=1.0)}
        for name, shown, block in (
            ("dedicated", net.has_dedicated, Block((n,), typical)),
            ("flexible", net.has_flexible, Block((), typical.sum())),
            ("mean", scenario.forecast_error > 0, Block((n,), net.mean)),
            ("demand", net.postponed, Block((n,), typical)),
        ):
            if shown:
                blocks[name] = block
        # An action is the part of a whole plan that the strategy offers.
        self._ranges = np.concatenate([net.top, [net.top.sum()], net.top])
        self._offered = np.repeat([net.has_dedicated, net.has_flexible, True], [n, 1, n])
        super().__init__(scenario, blocks, spaces.Box(-1.0, 1.0, (int(self._offered.sum()),), np.float32))

    def read(self, observation: ArrayLike) -> State:
        shown = self.layout.split(self.unscale(observation))
        nothing = np.zeros((*shown["investing"].shape, len(self.network.products)))
        return State(
            shown["investing"] > 0.5,
            np.rint(shown["periods_left"]).astype(np.int64),
            shown.get("dedicated", nothing),
            shown.get("flexible", nothing[..., 0].copy()),
            shown.get("mean", nothing + self.network.mean),
            shown.get("demand", nothing.copy()),
        )

    def action(
        self, dedicated: ArrayLike = 0.0, flexible: ArrayLike = 0.0, production: ArrayLike = np.inf
    ) -> Array:
        """Return the action for some capacities and production targets.

        The arguments broadcast, so one number serves all products, and one row a whole batch.
        """
        n = len(self.network.products)
        parts = (
            plan_part("dedicated", dedicated, n, "product"),
            as_numbers("flexible", flexible)[..., None],
            plan_part("production", production, n, "product"),
        )
        real = np.empty((*batch_shape(*(part.shape[:-1] for part in parts)), 2 * n + 1))
        real[..., :n], real[..., n : n + 1], real[..., n + 1 :] = parts
        if real[..., ~self._offered].any():
            kind = "flexible" if self.network.has_dedicated else "dedicated"
            raise InputError(f"{kind}: the strategy {self.scenario.strategy!r} has no such capacity")
        shares = np.clip(real, 0, self._ranges + 1e-200) / (self._ranges + 1e-200)
        return np.asarray(2 * shares[..., self._offered] - 1, np.float32, order="C")

    def plan(self, action: ArrayLike) -> Plan:
        given, n = self._checked(action), len(self.network.products)
        shares = np.zeros((*given.shape[:-1], 2 * n + 1))
        shares[..., self._offered] = (np.clip(given, -1, 1) + 1) / 2
        real = shares * self._ranges
        return Plan(
            real[..., :n], real[..., n], np.where(shares[..., n + 1 :] < 1, real[..., n + 1 :], np.inf)
        )
