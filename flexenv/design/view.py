"""Design's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, hint
from flexenv.core.types import Array
from flexenv.core.view import Block, View, as_numbers, batch_shape
from flexenv.design.network import Network, network_of
from flexenv.design.scenario import DesignScenario

STOP = -1


class Plan(NamedTuple):
    """The link that an action asks for, by position. Both are -1 for the stop action."""

    product: Array
    plant: Array


class State(NamedTuple):
    """What one observation, or a batch, shows. The last axes follow the names in `view.network`."""

    links: Array  # the design so far: booleans of shape (products, plants)
    steps_left: Array  # each can add one link
    unmet: Array  # for each product, on average over the episode's demand sample
    idle: Array  # for each plant, likewise
    shortage: Array  # total demand beyond total capacity, likewise: what no design can meet
    mean: Array  # of each product's demand
    sd: Array
    capacity: Array  # for each plant


class DesignView(View[DesignScenario]):
    """Reads Design's observations and writes its actions. `network` holds names and figures.

    Attributes:
        stop: The action that ends the episode. Those below it are `product * plants + plant`.
    """

    def __init__(self, scenario: DesignScenario) -> None:
        network = self.network = network_of(scenario)
        products, plants = network.existing.shape
        typical_shortage = float(network.sd.mean()) / 2  # a dedicated product misses about 0.4 sd
        unmet_unit = network.mean
        idle_unit = network.capacity
        if typical_shortage:
            unmet_unit = np.maximum(typical_shortage, network.mean * ~network.existing.any(axis=1))
            idle_unit = np.maximum(typical_shortage, network.capacity * ~network.existing.any(axis=0))
        blocks = {
            "links": Block((products, plants), high=1.0),
            "steps_left": Block((), network.free_links, high=1.0),
            "unmet": Block((products,), unmet_unit),
            "idle": Block((plants,), idle_unit),
            "shortage": Block((), float(unmet_unit.sum())),
        }
        if network.random_instance:
            blocks["mean"] = Block((products,), network.mean)
            blocks["sd"] = Block((products,), network.sd)
        self.stop = products * plants
        super().__init__(scenario, blocks, spaces.Discrete(self.stop + 1))

    def read(self, observation: ArrayLike) -> State:
        """Put an observation into real units.

        Args:
            observation: One, or a batch.

        Returns:
            The state. Without a generator, `mean`, `sd` and `capacity` are the scenario's.

        Example:
            >>> import gymnasium as gym
            >>> env = gym.make("flexenv/Design-v0").unwrapped
            >>> int(env.view.read(env.reset(seed=0)[0]).steps_left)
            3
        """
        network = self.network
        shown = self.layout.split(self.unscale(observation))
        if network.random_instance:
            figures = (np.rint(shown["mean"]), np.rint(shown["sd"]), np.rint(shown["mean"]))
        else:
            figures = (network.distributions["mean"], network.distributions["sd"], network.capacity)
        batch = shown["steps_left"].shape
        mean, sd, capacity = (each + np.zeros((*batch, 1)) for each in figures)
        return State(
            links=shown["links"] > 0.5,
            steps_left=np.rint(shown["steps_left"]).astype(np.int64),
            unmet=shown["unmet"],
            idle=shown["idle"],
            shortage=shown["shortage"],
            mean=mean,
            sd=sd,
            capacity=capacity,
        )

    def observation(self, state: State) -> Array:
        """Undo `read`.

        Args:
            state: In real units, perhaps changed by `state._replace(...)`.

        Returns:
            The observation that shows it.

        Example:
            >>> import gymnasium as gym
            >>> env = gym.make("flexenv/Design-v0").unwrapped
            >>> observation, _ = env.reset(seed=0)
            >>> np.allclose(env.view.observation(env.view.read(observation)), observation)
            True
        """
        return self.scale(state._asdict())

    def network_at(self, observation: ArrayLike) -> Network:
        """Return the network of the episode that one observation belongs to."""
        state = self.read(observation)
        return (
            self.network.with_figures(state.mean, state.sd) if self.network.random_instance else self.network
        )

    def action(self, product: ArrayLike, plant: ArrayLike) -> Array:
        """Write a link as an action.

        Args:
            product, plant: Each a name, a position or an array of positions. -1 for both stops.

        Returns:
            An action, or a batch of them.

        Example:
            >>> import flexenv
            >>> int(flexenv.make_view("four-line").action("B", "Line 1"))
            4
        """
        i = _positions("product", product, self.network.products)
        j = _positions("plant", plant, self.network.plants)
        batch_shape(i.shape, j.shape)
        if ((i == STOP) != (j == STOP)).any():
            raise InputError("action: to stop, both the product and the plant must be -1")
        return np.where(i == STOP, self.stop, i * len(self.network.plants) + j)[()]

    def plan(self, action: ArrayLike) -> Plan:
        """Undo `action`.

        Args:
            action: One, or a batch.

        Returns:
            The positions of the product and the plant.

        Example:
            >>> import flexenv
            >>> int(flexenv.make_view("four-line").plan(4).product)
            1
        """
        checked = self._checked(action)
        product, plant = divmod(checked, len(self.network.plants))
        stops = checked == self.stop
        return Plan(np.where(stops, STOP, product), np.where(stops, STOP, plant))


def _positions(kind: str, given: ArrayLike, names: tuple[str, ...]) -> Array:
    if isinstance(given, str):
        if given not in names:
            raise InputError(f"{kind}: unknown name {given!r}; {hint(given, names)}")
        given = names.index(given)
    positions = as_numbers(kind, given, None)
    if positions.dtype.kind not in "iu" or ((positions < STOP) | (positions >= len(names))).any():
        raise InputError(f"{kind}: must be a name, a position from 0 to {len(names) - 1}, or -1 to stop")
    return positions.astype(np.int64)
