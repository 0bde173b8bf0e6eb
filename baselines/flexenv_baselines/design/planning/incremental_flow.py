"""One design's optimal flows on a sample, kept so that a neighbouring design is judged from a warm start."""

import copy
import math

import numpy as np

from flexenv import InputError
from flexenv.core.jit import Array, kernel
from flexenv.core.limits import MAX_LANE_NUMBERS
from flexenv.design.flow import EMPTY, connect, make_graph, pack_margins, settle
from flexenv.design.network import Network

_FIRST_LOOK = 64  # draws after which a race can first be given up; then at every doubling
_DOUBT = 1.5  # standard errors


class Flows:
    """A design as a list of `net.budget` places, the existing links first, with its flow in every draw.

    One more place, an endless product of the top margin and an endless plant serve only `bounds`.

    Attributes:
        links: A (product, plant) row for each place. The product of a free place is `EMPTY`.
        profit: The mean over the sample, less the cost of the links.
        least: Gains below this are rounding error.
    """

    def __init__(self, net: Network, demand: Array, design: Array) -> None:
        self.net = net
        n, m = design.shape
        check_size(net, len(demand))
        self._margins = pack_margins(np.append(net.margin, net.margin.max()))
        self._costs = np.pad(net.link_cost, (0, 1))  # EMPTY indexes the last row
        self._graph = make_graph(n + m + 2, net.budget + 1)
        self._rows = np.zeros((len(demand), n + m + 2 + net.budget + 1))
        self._rows[:, :n], self._rows[:, n] = demand, 2 * net.capacity.sum() + 1
        self._rows[:, n + 1 : n + m + 1], self._rows[:, n + m + 1] = net.capacity, 2 * demand.sum(axis=1) + 1
        self._marks = np.zeros((len(demand), n + m + 2), np.uint16)
        self._marks[:, : n + 1] = self._margins["rank"]
        self.links = np.full((net.budget + 1, 2), EMPTY)
        self.profit, self.least = 0.0, 1e-11 * float(demand.mean(axis=0) @ net.margin)
        links = self.links.copy()
        links[: design.sum()] = np.concatenate(
            [net.list_links(net.existing), np.argwhere(design & ~net.existing)]
        )
        self.adopt(links)

    @property
    def design(self) -> Array:
        design = np.zeros_like(self.net.existing)
        design[tuple(self.links[self.links[:, 0] != EMPTY].T)] = True
        return design

    def places(self, taken: bool) -> list[int]:
        """Return the places of the links that were added, or those that are free."""
        places = range(self.net.budget - self.net.room, self.net.budget)
        return [place for place in places if (self.links[place, 0] != EMPTY) == taken]

    def copy(self, draws: int | None = None) -> "Flows":
        """Return an independent copy, on the first draws if they are given. Its profit starts from ours."""
        twin = copy.copy(self)
        twin._rows, twin._marks = self._rows[:draws].copy(), self._marks[:draws].copy()
        return twin

    def replaced(self, changes: dict[int, tuple[int, int]]) -> Array:
        """Return the list of links with other links in some places."""
        links = self.links.copy()
        for place, link in changes.items():
            links[place] = link
        return links

    def adopt(self, links: Array) -> None:
        """Move to another list of links."""
        self.profit += self._try(links, -math.inf, True).mean() - self._extra_cost(links)
        self.links = links

    def gain(self, links: Array, race: bool = False) -> float:
        """Return what another list would gain. A race gives up, with -inf, once a gain is unlikely."""
        cost = self._extra_cost(links)
        gains = self._try(links, cost if race else -math.inf, False)
        return float(gains.mean()) - cost if len(gains) == len(self._rows) else -math.inf

    def bounds(self) -> Array:
        """Return the most that each new link can gain, and -inf for those that cannot be added.

        In one draw, a link gains at most what its product would with an endless plant, and at most what its
        plant would with an endless product. With equal margins it gains exactly the lesser of the two.
        """
        n, m = self.net.existing.shape
        links, last, gains = (
            self.links.copy(),
            np.array([self.net.budget]),
            np.empty((n + m, len(self._rows))),
        )
        for node in range(n + m):
            links[-1] = (node, m) if node < n else (n, node - n)
            self._relink(links, last, -math.inf, False, gains[node])
        bounds = np.array([np.minimum(own, gains[n:]).mean(axis=1) for own in gains[:n]])
        return np.where(self.net.allowed & ~self.design, bounds - self.net.link_cost, -np.inf)

    def _extra_cost(self, links: Array) -> float:
        new, old = (self._costs[each[:, 0], each[:, 1]] for each in (links, self.links))
        return float((new - old).sum())

    def _try(self, links: Array, needed: float, keep: bool) -> Array:
        changed, gains = np.flatnonzero((links != self.links).any(axis=1)), np.empty(len(self._rows))
        return gains[: self._relink(links, changed, needed, keep, gains)]

    def _relink(self, links: Array, changed: Array, needed: float, keep: bool, gains: Array) -> int:
        return _relink(
            self._margins, self.links, links, changed, self._graph, self._rows, self._marks,
            self._rows[0].copy(), self._marks[0].copy(), needed, keep, gains,
        )  # fmt: skip


def check_size(net: Network, draws: int) -> None:
    if draws * (len(net.products) + len(net.plants) + net.budget) > MAX_LANE_NUMBERS // 4:
        raise InputError(f"draws: {draws:,} are too many for {net.budget:,} links; lower draws or the budget")


@kernel
def _relink(
    margins: Array, old: Array, new: Array, changed: Array, graph: Array, rows: Array, all_marks: Array,
    spare_row: Array, spare_marks: Array, needed: float, keep: bool, gains: Array,
) -> int:  # fmt: skip
    """Write each draw's gain from changing some links. Return how many draws it took to judge that."""
    products, nodes = len(margins), len(spare_marks)
    connect(new, products, nodes, graph)
    total = squares = 0.0
    look = _FIRST_LOOK
    for draw in range(len(rows)):
        if draw == look:
            if total + _DOUBT * math.sqrt(max(squares - total * total / draw, 0.0)) < needed * draw:
                return draw
            look *= 2
        matters = False
        for link in changed:
            matters |= rows[draw, nodes + link] > 0
            if new[link, 0] != EMPTY:
                matters |= all_marks[draw, new[link, 0]] > all_marks[draw, products + new[link, 1]]
        gain = 0.0
        if matters:
            row = rows[draw] if keep else spare_row
            marks = all_marks[draw] if keep else spare_marks
            for column in range(len(row)):
                row[column] = rows[draw, column]
            for link in changed:
                amount = row[nodes + link]
                if amount > 0:
                    row[old[link, 0]] += amount
                    row[products + old[link, 1]] += amount
                    row[nodes + link] = 0.0
                    gain -= amount * margins[old[link, 0]].margin
            gain += settle(margins, graph, row, marks)
        gains[draw] = gain
        total += gain
        squares += gain * gain
    return len(rows)
