"""Between a plan, which names products and plants, and an action, which numbers each choice from 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError
from flexenv.core.jit import kernel, struct_array
from flexenv.core.types import Array
from flexenv.core.view import batch_shape, plan_part
from flexenv.make_to_stock.network import Network
from flexenv.make_to_stock.rules import ABSENT

IDLE = TO_STOCK = NONE = -1
_FORBIDDEN = -1  # in place of the code of a value that a decision does not allow
_ALL_ALLOWED = -1  # in place of the entry that has such a value


class Plan(NamedTuple):
    """What an action asks for, until the next tick."""

    make: Array  # for each plant: a product, or IDLE
    route: Array  # for each class: the plant whose stock an arriving order goes to; NONE for central stock
    serve: Array  # for each class: whether an arriving order may take a unit from stock
    fill: Array  # for each plant: the rank of the class that gets its finished unit, or TO_STOCK


class _Decision(NamedTuple):
    """One number of a plan."""

    part: str  # a field of `Plan`
    place: int  # of its plant or class
    owner: str  # the name of that plant or class
    values: Sequence[int]  # what it may be, in the order of the action's codes

    @property
    def has_entry(self) -> bool:
        """The action has an entry for what each plant makes, and for each other real choice."""
        return self.part == "make" or len(self.values) > 1


class ActionCodec:
    """Encodes and decodes the actions of one network.

    Attributes:
        sizes: How many values each entry of the action has.
        entries: For each part of a plan and each plant or class, its entry in the action, or `ABSENT`.
        max_classes: For each plant, the most classes that any of its products has.
    """

    def __init__(self, net: Network) -> None:
        self._plants = len(net.plants)
        self._classes = len(net.classes)
        self.max_classes = np.array(
            [net.class_count[net.link_product[links]].max(initial=1) for links in net.plant_links]
        )
        decisions = _list_decisions(net, self.max_classes)
        self._with_entry = [decision for decision in decisions if decision.has_entry]
        self.sizes = np.array([len(decision.values) for decision in self._with_entry])
        self._first_routes = np.array([each.values[0] for each in decisions if each.part == "route"])

        self._part_ends = np.cumsum([self._plants, self._classes, self._classes])
        self._entry_of = number_present(np.array([decision.has_entry for decision in decisions]), 0)
        self.entries = Plan(*np.split(self._entry_of, self._part_ends))

        # For decoding: the value that each decision's codes stand for.
        self._values = np.zeros((len(decisions), self.sizes.max()), np.int64)
        for row, decision in enumerate(decisions):
            self._values[row, : len(decision.values)] = decision.values

        # For encoding: where each entry's value stands in a plan, and the code of each value from -1 up.
        self._sources = struct_array(
            part=[Plan._fields.index(decision.part) for decision in self._with_entry],
            place=[decision.place for decision in self._with_entry],
        )
        self._codes = np.full((len(self.sizes), self._values.max() + 2), _FORBIDDEN)
        for entry, decision in enumerate(self._with_entry):
            self._codes[entry, np.add(decision.values, 1)] = range(len(decision.values))

    def encode(self, make: ArrayLike, route: ArrayLike | None, serve: ArrayLike, fill: ArrayLike) -> Array:
        """Return the action for the parts of a plan, which broadcast."""
        parts = [
            _whole_numbers("make", make, self._plants, "plant"),
            _whole_numbers("route", self._first_routes if route is None else route, self._classes, "class"),
            _whole_numbers("serve", serve, self._classes, "class"),
            _whole_numbers("fill", fill, self._plants, "plant"),
        ]
        shapes = {part.shape[:-1] for part in parts} - {()}
        batch = batch_shape(*shapes)
        if len(shapes) > 1:
            parts = [np.array(np.broadcast_to(part, batch + part.shape[-1:]), order="C") for part in parts]
        action = np.empty((*batch, len(self._sources)), np.int64)
        rows = tuple(part.reshape(-1, part.shape[-1]) for part in parts)
        bad_entry = _encode(rows, self._sources, self._codes, action.reshape(-1, len(self._sources)))
        if bad_entry != _ALL_ALLOWED:
            decision = self._with_entry[bad_entry]
            allowed = ", ".join(map(str, sorted(decision.values)))
            raise InputError(f"{decision.part}: must be one of {allowed} for {decision.owner!r}")
        return action

    def decode(self, action: Array) -> Plan:
        """Return the plan of an action that has been checked. A decision without an entry has one value."""
        has_entry = self._entry_of != ABSENT
        codes = action[..., self._entry_of * has_entry] * has_entry
        values = self._values[np.arange(len(has_entry)), codes]
        make, route, serve, fill = np.split(values, self._part_ends, axis=-1)
        return Plan(make, route, serve.astype(bool), fill)


def number_present(present: Array, first: int) -> Array:
    """Number the true flags from `first` up, and give the others `ABSENT`."""
    return np.where(present, first + np.cumsum(present) - 1, ABSENT)


def _list_decisions(net: Network, max_classes: Array) -> list[_Decision]:
    decisions = []
    for j, plant in enumerate(net.plants):
        decisions.append(_Decision("make", j, plant, [IDLE, *net.link_product[net.plant_links[j]].tolist()]))
    for k, name in enumerate(net.classes):
        plants = net.link_plant[net.product_links[net.class_product[k]]].tolist()
        decisions.append(_Decision("route", k, name, [NONE] if net.central else plants))
    for k, name in enumerate(net.classes):
        rationed = net.class_count[net.class_product[k]] > 1
        decisions.append(_Decision("serve", k, name, [0, 1] if rationed else [1]))
    for j, plant in enumerate(net.plants):
        ranks = [*range(max_classes[j]), TO_STOCK] if max_classes[j] > 1 else [0]
        decisions.append(_Decision("fill", j, plant, ranks))
    return decisions


def _whole_numbers(name: str, values: ArrayLike, count: int, kind: str) -> Array:
    """Return one part of a plan in the single array type that the kernel is compiled for."""
    array = plan_part(name, values, count, kind, None)
    if array.dtype.kind not in "biu" and (array.dtype.kind != "f" or (array % 1 != 0).any()):
        raise InputError(f"{name}: must hold whole numbers")
    array = np.ascontiguousarray(array, np.int64)
    return array if array.flags.writeable else array.copy()


@kernel
def _encode(parts: tuple[Array, ...], sources: Array, codes: Array, actions: Array) -> int:
    """Write the actions, and return the first entry whose value is not allowed.

    A part with one row serves all lanes, and one with one column all plants or classes.
    """
    for entry in range(len(sources)):
        values = parts[sources[entry].part]
        place = min(np.int64(sources[entry].place), values.shape[1] - 1)
        code_of = codes[entry]
        for lane in range(len(actions)):
            shifted = values[min(lane, len(values) - 1), place] + 1
            if not 0 <= shifted < len(code_of) or code_of[shifted] == _FORBIDDEN:
                return entry
            actions[lane, entry] = code_of[shifted]
    return _ALL_ALLOWED
