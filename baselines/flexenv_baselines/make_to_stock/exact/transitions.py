"""MakeToStock as a decision process: the costs, and what each plant and class can do in each state.

It is the simulator's rules again, on a truncated state space and for all states at once.
"""

from collections.abc import Iterator

import numpy as np

from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import IDLE, NONE
from flexenv_baselines.make_to_stock.exact.policy_iteration import DecisionProcess, Move, Option, only_where
from flexenv_baselines.make_to_stock.exact.states import StateSpace

_MIN_SWEEPS = 100


class Transitions:
    """Builds the decision process of one state space.

    At the truncation a plant may not finish a unit that has no room. An order that has no room is dropped,
    at about the cost that it would have caused.
    """

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        self._net = space.net
        self._states = np.arange(space.size, dtype=np.int32)

    def decision_process(self) -> DecisionProcess:
        """The deciders are the space's plants, then its classes."""
        space = self.space
        plants = [list(self._plant_options(plant)) for plant in space.plants]
        classes = [list(self._class_options(k)) for k in space.classes]
        return DecisionProcess(
            cost=self._stock_and_backlog_cost(),
            deciders=plants + classes,
            jumps=[self._changeover_jumps(plant) for plant in space.plants if self._commits(plant)],
            start=space.empty_state,
            clock=self._net.clock,
            sweeps=None if space.is_flat else max(_MIN_SWEEPS, space.settling_steps // 100),
        )

    def _stock_and_backlog_cost(self) -> Array:
        cost = np.zeros(self.space.size)
        for axis, queue in enumerate(self.space.queues):
            level = self.space.level(axis)
            holding_cost = self._net.holding_cost[self._net.queue_stock[queue]]
            cost += np.maximum(holding_cost * level, -self._net.backlog_cost[queue] * level)
        return cost

    def rough_values(self) -> Array:
        """A first guess whose greedy policy is stable: the cost of using stock up, or of clearing backlog."""
        net = self._net
        space = self.space
        dearest_unit = net.unit_cost[space.links].max()
        values = np.zeros(space.size)
        for axis, queue in enumerate(space.queues):
            stock = net.queue_stock[queue]
            level = space.level(axis)
            on_hand = level.clip(0)
            waiting = (-level).clip(0)
            holding = net.holding_cost[stock] * on_hand / net.demand[net.stock_product[stock]]
            clearing = net.backlog_cost[queue] * waiting / space.drain_rate[axis]
            values += (on_hand * holding + waiting * clearing) / 2
            values += dearest_unit * waiting
        return values

    def dropping_charge(self, axis: int) -> Array:
        """In every state, about what one more order beyond a queue's longest backlog would cost.

        It must be made, it waits until that backlog has cleared, and it holds up other orders until theirs
        have.
        """
        space = self.space
        costs = self._net.backlog_cost[space.queues]
        charge = self._net.unit_cost[space.links].max() + costs[axis] / space.drain_rate[axis]
        for other, cost in enumerate(costs):
            waiting = (-space.level(other)).clip(0)
            if cost < costs[axis]:  # a cheaper queue also waits for all of this one
                waiting = waiting + space.max_backlog[axis]
            charge = charge + min(cost, costs[axis]) * waiting / space.drain_rate[other]
        return np.asarray(charge)

    def _class_options(self, k: int) -> Iterator[Option]:
        """An order goes to one of its product's stocks. One of a cheaper class waits there, or is served."""
        net = self._net
        space = self.space
        rate = net.class_rate[k]
        for queue in space.queues[net.queue_class[space.queues] == k]:
            axis = space.queue_axis(queue)
            rank = int(net.queue_rank[queue])
            route = NONE if net.central else int(net.link_plant[net.queue_stock[queue]])
            has_room, joined = self._change_level(axis, -1)
            dropping_cost = ~has_room * rate * self.dropping_charge(axis)
            yield Option(dropping_cost, [Move(rate, joined)], meaning=(route, rank == 0))
            if rank:
                stock_axis = axis - rank
                _, served = self._change_level(stock_axis, -1)
                yield Option(
                    only_where(space.level(stock_axis) > 0), [Move(rate, served)], meaning=(route, True)
                )

    def _plant_options(self, plant: int) -> Iterator[Option]:
        """A plant idles, or turns to one of its links: it works on it if it is set up, else changes over."""
        net = self._net
        links = self.space.links_of(plant)
        axis = self.space.setup_axis(plant)
        setup = self.space.coordinate(axis)
        commits = self._commits(plant)
        yield Option(only_where(setup < len(links)) if commits else 0.0, [], meaning=(IDLE, 0))
        for place, link in enumerate(links):
            set_up = (setup == place) | (net.changeover_time[plant] == 0)
            # A committed changeover is begun by a jump. Any other goes on for as long as it is asked for.
            changing = (setup == len(links) + place) if commits else ~set_up
            changed = self._states + self.space.stride(axis) * (place - setup)
            changeover = Move(changing * net.changeover_rate[plant], changed)
            for option in self._work_options(link, set_up):
                if net.changeover_time[plant]:
                    option.moves.append(changeover)
                yield option._replace(cost=option.cost + only_where(set_up | changing))

    def _work_options(self, link: int, set_up: Array) -> Iterator[Option]:
        """An option for each queue of the link's stock that a finished unit could go to."""
        net = self._net
        phases = net.phases[link]
        axis = self.space.phase_axis(link)
        phase = self.space.coordinate(axis)
        stride = self.space.stride(axis)
        finish_rate = phases.finish[phase] * set_up
        next_phase = []
        if len(phases) > 1:
            advanced = self._states + stride * (phase + 1 < len(phases)).astype(np.int32)
            next_phase.append(Move(phases.advance[phase] * set_up, advanced))
        stock = net.link_stock[link]
        for rank in range(net.queue_count[stock]):
            has_room, delivered = self._change_level(self.space.queue_axis(net.first_queue[stock] + rank), 1)
            cost = finish_rate * net.unit_cost[link] + only_where(has_room | (finish_rate == 0))
            finish = Move(finish_rate, delivered - phase * stride)
            yield Option(cost, [finish, *next_phase], meaning=(int(net.link_product[link]), rank))

    def _changeover_jumps(self, plant: int) -> list[Array]:
        """For each of a plant's links, the state in which it has just committed to change over to it."""
        count = len(self.space.links_of(plant))
        axis = self.space.setup_axis(plant)
        setup = self.space.coordinate(axis)
        jumps = []
        for place in range(count):
            allowed = (setup < count) & (setup != place)
            jumps.append(self._states + allowed * self.space.stride(axis) * (count + place - setup))
        return jumps

    def _commits(self, plant: int) -> bool:
        return self._net.committed and bool(self._net.changeover_time[plant])

    def _change_level(self, axis: int, change: int) -> tuple[Array, Array]:
        """Return where a queue's level has room for this change, and the state after it or else the same."""
        space = self.space
        level = space.level(axis) + change
        has_room = (level >= -space.max_backlog[axis]) & (level <= space.max_stock[axis])
        direction = change if space.max_stock[axis] else -change  # an axis of backlog runs the other way
        return has_room, self._states + has_room * np.int32(space.stride(axis) * direction)
