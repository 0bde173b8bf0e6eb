"""One product alone, which pays rent for the plants that it uses: the subproblem of the Lagrangian bound.

Its state has these axes:

- The *level*: all its stock, less the backlog of its dearest class.
- The backlog of all its cheaper classes.
- For each link, the phase of the unfinished unit, and the plant's status: set up for this product, set up for
  another, or committed to change over to this one.

Any policy for the whole network, seen from this product, is a policy here, and costs no less. That stays
true at the truncation: a state at a limit also stands for all states beyond it, so it has the extra option
of not moving when those would move towards it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network
from flexenv_baselines.make_to_stock.exact.policy_iteration import (
    Choices,
    DecisionProcess,
    Move,
    Option,
    only_where,
)

_SET_UP, _ELSEWHERE, _CHANGING = range(3)  # a link's status
_LEVEL_AXIS, _CHEAPER_AXIS = range(2)


class Demand(NamedTuple):
    """A product's orders as two classes, and what its stock and backlog cost. The second may be empty."""

    holding_cost: float
    dearest_rate: float
    dearest_cost: float
    cheaper_rate: float = 0.0
    cheaper_cost: float = 0.0


class Limits(NamedTuple):
    """The truncation, in units."""

    stock: int
    dearest_backlog: int
    cheaper_backlog: int


class _RentedOption(NamedTuple):
    """An option before rent, and whether it takes the plant's time."""

    option: Option
    takes_time: Array | bool


def link_states(net: Network, product: int) -> int:
    """How many combinations of phase and status the product's links have."""
    return math.prod(int(net.phase_count[link]) * _statuses(net, link) for link in _links_of(net, product))


def _links_of(net: Network, product: int) -> Array:
    links = net.product_links[product]
    return np.asarray(links[net.link_rate[links] > 0])


def _statuses(net: Network, link: int) -> int:
    if not net.changeover_time[net.link_plant[link]]:
        return 1
    return 3 if net.committed else 2


class ProductProcess:
    """The decision process of one product, at any prices."""

    def __init__(self, net: Network, product: int, demand: Demand, limits: Limits) -> None:
        self._net = net
        self._links = _links_of(net, product)
        self.demand = demand
        self.limits = limits
        shape = [limits.dearest_backlog + limits.stock + 1, limits.cheaper_backlog + 1]
        for link in self._links:
            shape += [net.phase_count[link], _statuses(net, link)]
        self.size = math.prod(shape)
        self._shape = shape
        self._strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._coordinates = np.indices(shape).reshape(len(shape), -1)
        self._states = np.arange(self.size)
        self._level = self._coordinates[_LEVEL_AXIS] - limits.dearest_backlog
        self._cheaper_backlog = self._coordinates[_CHEAPER_AXIS]
        self.start = limits.dearest_backlog * self._strides[_LEVEL_AXIS]
        self._stock_cost = (
            np.maximum(demand.holding_cost * self._level, -demand.dearest_cost * self._level)
            + demand.cheaper_cost * self._cheaper_backlog
        )
        self._link_options = [list(self._options_of_link(place)) for place in range(len(self._links))]
        self._order_options = self._options_of_orders()

    def at_prices(self, prices: Array) -> DecisionProcess:
        """The process when each plant charges this much for a unit of its time."""
        deciders = []
        jumps = []
        for place, link in enumerate(self._links):
            price = prices[self._net.link_plant[link]]
            deciders.append(
                [
                    option._replace(cost=option.cost + price * takes_time)
                    for option, takes_time in self._link_options[place]
                ]
            )
            if self._commits(place):
                jumps.append([self._begin_or_lose_setup(place)])
        return DecisionProcess(
            self._stock_cost, deciders + self._order_options, jumps, self.start, self._net.clock
        )

    def usage(self, choices: Choices, time: Array) -> Array:
        """The share of each plant's time that a policy rents, given its share of time in each state."""
        usage = np.zeros(len(self._net.plants))
        if choices.after_jumps is not None:
            time = np.bincount(choices.after_jumps, time, self.size)
        for place, link in enumerate(self._links):
            plant = self._net.link_plant[link]
            for number, (_, takes_time) in enumerate(self._link_options[place]):
                usage[plant] += time @ ((choices.options[place] == number) & takes_time)
        return usage

    def time_at_limits(self, time: Array) -> Array:
        """The share of time at each of the `Limits`."""
        at_cheaper_limit = (self._cheaper_backlog == self.limits.cheaper_backlog) & (
            self._cheaper_backlog > 0
        )
        at_limits = [
            self._level == self.limits.stock,
            self._level == -self.limits.dearest_backlog,
            at_cheaper_limit,
        ]
        return np.array([time[states].sum() for states in at_limits])

    def rough_values(self) -> Array:
        """A first guess: the cost of using the stock up, or of clearing the backlog at demand's rate."""
        distance = np.abs(self._level) + self._cheaper_backlog
        return np.asarray(self._stock_cost * distance / (self.demand.dearest_rate + self.demand.cheaper_rate))

    def _options_of_orders(self) -> list[list[Option]]:
        """An order lowers the level, or one of a cheaper class waits. Above the top, it leaves the top."""
        lowered = self._step(_LEVEL_AXIS, -1)
        above_the_top = Option(only_where(self._level == self.limits.stock), [])
        deciders = [[Option(0.0, [Move(self.demand.dearest_rate, lowered)]), above_the_top]]
        if self.demand.cheaper_rate:
            waits = Option(0.0, [Move(self.demand.cheaper_rate, self._step(_CHEAPER_AXIS, 1))])
            served = Option(0.0, [Move(self.demand.cheaper_rate, lowered)])
            deciders.append([waits, served, above_the_top])
        return deciders

    def _options_of_link(self, place: int) -> Iterator[_RentedOption]:
        link = self._links[place]
        status_axis = self._status_axis(place)
        status = self._coordinates[status_axis]
        set_up = status == _SET_UP
        changeover_rate = self._net.changeover_rate[self._net.link_plant[link]]
        becomes_set_up = self._set(status_axis, _SET_UP)
        if self._commits(place):
            # The plant's time is this product's from the jump that commits it to the jump that takes it away.
            changeover = Move(changeover_rate * (status == _CHANGING), becomes_set_up)
            yield _RentedOption(Option(0.0, [changeover]), status != _ELSEWHERE)
        elif changeover_rate:
            # A plant whose time is not this product's is changing over to another, or is set up for one.
            loses_setup = Move(changeover_rate * set_up, self._set(status_axis, _ELSEWHERE))
            yield _RentedOption(Option(0.0, [loses_setup]), False)
            # With its time, it changes over to this product, or idles to keep the setup.
            yield _RentedOption(Option(0.0, [Move(changeover_rate * ~set_up, becomes_set_up)]), True)
        else:
            yield _RentedOption(Option(0.0, []), False)
        for option in self._work_options(place):
            yield _RentedOption(option._replace(cost=option.cost + only_where(set_up)), True)

    def _work_options(self, place: int) -> Iterator[Option]:
        """A finished unit raises the level, fills a cheaper order, or fills an order beyond a limit."""
        link = self._links[place]
        phases = self._net.phases[link]
        phase_axis = self._status_axis(place) - 1
        phase = self._coordinates[phase_axis]
        next_phase = [Move(phases.advance[phase], self._step(phase_axis, 1))] if len(phases) > 1 else []
        beyond_a_limit = self._level == -self.limits.dearest_backlog
        outcomes = [(self._step(_LEVEL_AXIS, 1), np.ones(self.size, np.bool_))]
        if self.demand.cheaper_rate:
            outcomes.append((self._step(_CHEAPER_AXIS, -1), self._cheaper_backlog > 0))
            beyond_a_limit |= self._cheaper_backlog == self.limits.cheaper_backlog
        outcomes.append((self._states, beyond_a_limit))
        for delivered, possible in outcomes:
            finish = Move(phases.finish[phase], delivered - phase * self._strides[phase_axis])
            cost = phases.finish[phase] * self._net.unit_cost[link] + only_where(possible)
            yield Option(cost, [finish, *next_phase])

    def _begin_or_lose_setup(self, place: int) -> Array:
        """With committed changeovers: the plant commits to this product, or leaves it for another."""
        axis = self._status_axis(place)
        after = np.array([_ELSEWHERE, _CHANGING, _CHANGING])  # from set up, elsewhere and changing
        return self._set(axis, after[self._coordinates[axis]])

    def _commits(self, place: int) -> bool:
        return _statuses(self._net, self._links[place]) > _CHANGING

    def _status_axis(self, place: int) -> int:
        return _CHEAPER_AXIS + 2 * (place + 1)

    def _step(self, axis: int, change: int) -> Array:
        """The state one step along an axis, or the same one at its end."""
        return self._set(axis, (self._coordinates[axis] + change).clip(0, self._shape[axis] - 1))

    def _set(self, axis: int, coordinate: Array | int) -> Array:
        return np.asarray(self._states + (coordinate - self._coordinates[axis]) * self._strides[axis])
