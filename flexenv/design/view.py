"""Design's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, hint
from flexenv.core.jit import Array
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
    mean: Array  # of each product's demand law
    sd: Array
    capacity: Array  # for each plant


class DesignView(View[DesignScenario]):
    """Reads Design's observations and writes its actions. `network` holds names and figures.

    Attributes:
        stop: The action that ends the episode. Those below it are `product * plants + plant`.
    """

    def __init__(self, scenario: DesignScenario) -> None:
        net = self.network = network_of(scenario)
        products, plants = net.existing.shape
        typical = float(net.sd.mean()) / 2  # a dedicated product misses about 0.4 standard deviations
        blocks = {
            "links": Block((products, plants), high=1.0),
            "steps_left": Block((), net.room, high=1.0),
            "unmet": Block((products,), np.maximum(typical, net.mean * ~net.existing.any(axis=1))),
            "idle": Block((plants,), np.maximum(typical, net.capacity * ~net.existing.any(axis=0))),
        }
        if not typical:
            blocks |= {"unmet": Block((products,), net.mean), "idle": Block((plants,), net.capacity)}
        blocks["shortage"] = Block((), float(np.sum(blocks["unmet"].unit)))
        if net.fresh:
            blocks |= {"mean": Block((products,), net.mean), "sd": Block((products,), net.sd)}
        self.stop = products * plants
        super().__init__(scenario, blocks, spaces.Discrete(self.stop + 1))

    def read(self, observation: ArrayLike) -> State:
        net, shown = self.network, self.layout.split(self.unscale(observation))
        if net.fresh:
            figures = [np.rint(shown[name]) for name in ("mean", "sd", "mean")]
        else:
            fixed = net.sampler.laws["mean"], net.sampler.laws["sd"], net.capacity
            figures = [np.broadcast_to(x, shown["steps_left"].shape + x.shape) for x in fixed]
        steps_left = np.rint(shown["steps_left"]).astype(np.int64)
        left = (shown[name] for name in ("unmet", "idle", "shortage"))
        return State(shown["links"] > 0.5, steps_left, *left, *figures)

    def network_at(self, observation: ArrayLike) -> Network:
        """Return the network of the episode that one observation belongs to."""
        state = self.read(observation)
        return self.network.with_figures(state.mean, state.sd) if self.network.fresh else self.network

    def action(self, product: ArrayLike, plant: ArrayLike) -> Array:
        """Return the action that links a product to a plant, each by name or position. -1 for both stops."""
        i, j = (
            _positions("product", product, self.network.products),
            _positions("plant", plant, self.network.plants),
        )
        batch_shape(i.shape, j.shape)
        if ((i == STOP) != (j == STOP)).any():
            raise InputError("action: to stop, both the product and the plant must be -1")
        return np.where(i == STOP, self.stop, i * len(self.network.plants) + j)[()]

    def plan(self, action: ArrayLike) -> Plan:
        pair = self._checked(action)
        return Plan(*(np.where(pair == self.stop, STOP, k) for k in divmod(pair, len(self.network.plants))))


def _positions(kind: str, given: ArrayLike, names: tuple[str, ...]) -> Array:
    if isinstance(given, str):
        if given not in names:
            raise InputError(f"{kind}: unknown name {given!r}; {hint(given, names)}")
        given = names.index(given)
    positions = as_numbers(kind, given, None)
    if positions.dtype.kind not in "iu" or ((positions < STOP) | (positions >= len(names))).any():
        raise InputError(f"{kind}: must be a name, a position from 0 to {len(names) - 1}, or -1 to stop")
    return positions.astype(np.int64)
