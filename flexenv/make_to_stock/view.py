"""MakeToStock's observations and actions in real units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError
from flexenv.core.jit import Array, kernel, records
from flexenv.core.view import Block, View, batch_shape, plan_part
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.rules import ABSENT, EVENTS
from flexenv.make_to_stock.scenario import MakeToStockScenario

IDLE = TO_STOCK = NONE = -1
_FORBIDDEN = -1


class Plan(NamedTuple):
    """What an action asks for, until the next tick."""

    make: Array  # for each plant: a product, or IDLE
    route: Array  # for each class: the plant whose stock an arriving order goes to; NONE for central stock
    serve: Array  # for each class: whether an arriving order may take a unit from stock
    fill: Array  # for each plant: the rank of the class that gets its finished unit, or TO_STOCK


class State:
    """What one observation, or a batch, shows. The last axes follow the names in `view.network`.

    Attributes:
        stock: Units on hand, for each stock.
        backlog: Orders waiting, for each queue.
        net_stock: On hand minus waiting, for each stock.
        phase: How far each link's unfinished unit has come, from 0. Always 0 if `service_cv` is 1.
        setup: The product that each plant is set up for. NONE if it needs no changeovers.
        event: What happened at the last tick, as a place in `EVENTS`.
        event_plant, event_product: Whom it happened to, or NONE.
        event_rank: Of the class that ordered or that got the finished unit, or NONE.
    """

    def __init__(self, view: "MakeToStockView", real: Array) -> None:
        self._view, self._real = view, real

    @property
    def stock(self) -> Array:
        return self._view.layout.take(self._real, "stock")

    @property
    def backlog(self) -> Array:
        return self._view.layout.take(self._real, "backlog")

    @property
    def net_stock(self) -> Array:
        net = self._view.network
        return self.stock - (
            np.add.reduceat(self.backlog, net.first_queue, -1) if net.rations else self.backlog
        )

    def _by_link(self, columns: Array) -> Array:
        present = columns != ABSENT
        return self._real[..., columns * present].astype(np.int64) * present

    @property
    def phase(self) -> Array:
        return self._by_link(self._view.phase_column)

    @property
    def setup(self) -> Array:
        net = self._view.network
        setup = np.full((*self._real.shape[:-1], len(net.plants)), NONE)
        if "setup" in self._view.layout:
            setup += (self._view.layout.take(self._real, "setup") @ self._view.setup_codes).astype(np.int64)
        return setup

    def _of_event(self, column: int) -> Array:
        return self._view.layout.take(self._real, "event")[..., column].astype(np.int64)

    @property
    def event(self) -> Array:
        return self._of_event(0)

    @property
    def event_plant(self) -> Array:
        return self._of_event(1) - 1

    @property
    def event_product(self) -> Array:
        return self._of_event(2) - 1

    @property
    def event_rank(self) -> Array:
        return self._of_event(3) - 1


class MakeToStockView(View[MakeToStockScenario]):
    """Reads MakeToStock's observations and writes its actions. `network` holds names and figures.

    Every unit is a power of two, so counts survive float32 exactly up to 16 million.
    """

    def __init__(self, scenario: MakeToStockScenario) -> None:
        net = self.network = network_of(scenario)
        usual = _power_of_two(_usual_stock(net))
        counts = [len(EVENTS), len(net.plants), len(net.products), net.class_count.max()]
        blocks = {
            "stock": Block(usual.shape, usual),
            "backlog": Block((len(net.queues),), usual[net.queue_stock]),
            "event": Block((4,), _power_of_two(counts), high=1.0),
        }
        changes, phased = net.changeover_time[net.link_plant] > 0, net.phase_count[net.link_plant] > 1
        if changes.any():
            blocks["setup"] = Block((int(changes.sum()),), high=1.0)
        if phased.any():
            last = net.phase_count[net.link_plant][phased] - 1
            blocks["phase"] = Block(last.shape, _power_of_two(last), high=1.0)
        first = len(net.stocks) + len(net.queues) + 4
        self.setup_column, self.phase_column = _number(changes, first), _number(phased, first + changes.sum())
        self.setup_codes = (np.eye(len(net.plants))[net.link_plant].T * (net.link_product + 1)).T[changes]
        super().__init__(scenario, blocks, spaces.MultiDiscrete(self._lay_out_actions(net)))

    def _lay_out_actions(self, net: Network) -> list[int]:
        """Give an entry to each real choice, and tabulate what its values mean."""
        self.most_classes = np.array(
            [net.class_count[net.link_product[links]].max(initial=1) for links in net.plant_links]
        )
        meanings = (
            [[IDLE, *net.link_product[links]] for links in net.plant_links],
            [
                [NONE] if net.central else list(net.link_plant[net.product_links[i]])
                for i in net.class_product
            ],
            [[0, 1] if net.class_count[i] > 1 else [1] for i in net.class_product],
            [[*range(most), TO_STOCK] if most > 1 else [0] for most in self.most_classes],
        )
        flat = [values for part in meanings for values in part]
        chosen = np.array([len(values) > 1 for values in flat])
        chosen[: len(net.plants)] = True
        self._entries, self._cuts = _number(chosen, 0), np.cumsum([len(part) for part in meanings])[:-1]
        _, self.route_entry, self.serve_entry, self.fill_entry = np.split(self._entries, self._cuts)
        self._meanings = np.zeros((len(flat), max(map(len, flat))), np.int64)
        self._codes = np.full((len(flat), max(map(max, flat)) + 2), _FORBIDDEN)
        for row, values in enumerate(flat):
            self._meanings[row, : len(values)] = values
            self._codes[row, np.add(values, 1)] = range(len(values))
        parts = np.repeat(range(4), [len(part) for part in meanings])
        place = np.concatenate([range(len(part)) for part in meanings])
        self._sources = records(part=parts, place=place, row=np.arange(len(flat)))[chosen]
        self._first_route = self._meanings[self._cuts[0] : self._cuts[1], 0]
        return [len(values) for values, kept in zip(flat, chosen, strict=True) if kept]

    def read(self, observation: ArrayLike) -> State:
        return State(self, self.unscale(observation))

    def action(
        self, make: ArrayLike, route: ArrayLike | None = None, serve: ArrayLike = True, fill: ArrayLike = 0
    ) -> Array:
        """Return the action for a `Plan`. Products and plants are given by their place in `network`.

        The arguments broadcast, so one number serves all plants or classes, and one row a whole batch. What
        the scenario leaves no choice about is not read. By default orders go to their product's first link
        and are served, and finished units go to the dearest class that waits.
        """
        plants, classes = len(self.network.plants), len(self.network.classes)
        parts = [
            _whole("make", make, plants, "plant"),
            _whole("route", self._first_route if route is None else route, classes, "class"),
            _whole("serve", serve, classes, "class"),
            _whole("fill", fill, plants, "plant"),
        ]
        shapes = {part.shape[:-1] for part in parts} - {()}
        batch = batch_shape(*shapes)
        if len(shapes) > 1:
            parts = [np.array(np.broadcast_to(part, batch + part.shape[-1:]), order="C") for part in parts]
        action = np.empty((*batch, len(self._sources)), np.int64)
        rows = tuple(part.reshape(-1, part.shape[-1]) for part in parts)
        if (entry := _encode(rows, self._sources, self._codes, action.reshape(-1, len(self._sources)))) >= 0:
            part, place, row = self._sources[entry]
            owner = (self.network.classes if part in (1, 2) else self.network.plants)[place]
            allowed = ", ".join(map(str, np.flatnonzero(self._codes[row] != _FORBIDDEN) - 1))
            raise InputError(f"{Plan._fields[part]}: must be one of {allowed} for {owner!r}")
        return action

    def plan(self, action: ArrayLike) -> Plan:
        present = self._entries != ABSENT
        choices = self._checked(action)[..., self._entries * present] * present
        make, route, serve, fill = np.split(self._meanings[np.arange(len(present)), choices], self._cuts, -1)
        return Plan(make, route, serve.astype(bool), fill)


def _usual_stock(net: Network) -> Array:
    """About half of what a static rule would hold in each stock."""
    usual = np.ones(len(net.products))
    for pool in net.pools:
        spread = (1 + np.mean(net.service_cv[pool.plants] ** 2)) / 2
        lost = float(net.changeover_time[pool.plants] @ net.rate[pool.plants])
        share = net.demand[pool.products] / net.demand[pool.products].sum()
        usual[pool.products] += share * (2 * spread + lost) * pool.load / (1 - pool.load)
    return np.asarray((usual / np.bincount(net.stock_product))[net.stock_product] / 2)


def _power_of_two(least: ArrayLike) -> Array:
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(least, 1))))


def _number(present: Array, first: int) -> Array:
    return np.where(present, first + np.cumsum(present) - 1, ABSENT)


def _whole(name: str, values: ArrayLike, count: int, kind: str) -> Array:
    array = plan_part(name, values, count, kind, None)
    if array.dtype.kind not in "biu" and (array.dtype.kind != "f" or (array % 1 != 0).any()):
        raise InputError(f"{name}: must hold whole numbers")
    array = np.ascontiguousarray(array, np.int64)
    return array if array.flags.writeable else array.copy()


@kernel
def _encode(parts: tuple[Array, ...], sources: Array, codes: Array, actions: Array) -> int:
    """Write the actions. Return the first entry whose value is not allowed, or -1."""
    for entry in range(len(sources)):
        values, known = parts[sources[entry].part], codes[sources[entry].row]
        place = min(np.int64(sources[entry].place), values.shape[1] - 1)
        for lane in range(len(actions)):
            value = values[min(lane, len(values) - 1), place] + 1
            if not 0 <= value < len(known) or known[value] == _FORBIDDEN:
                return entry
            actions[lane, entry] = known[value]
    return -1
