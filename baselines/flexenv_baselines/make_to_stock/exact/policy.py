"""The optimal policy of a small scenario, as a table."""

import numpy as np

from flexenv.core.types import Array
from flexenv.make_to_stock.action_codec import IDLE, TO_STOCK, Plan
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView, State
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.make_to_stock.exact.solve import SolvedPart, solve_exactly
from flexenv_baselines.make_to_stock.exact.transitions import Transitions


class Optimal(Policy):
    """Looks each state up. Beyond the solver's truncation it acts as in the nearest state within it.

    Attributes:
        cost: Its long-run average cost.
    """

    view: MakeToStockView

    def __init__(self, scenario: MakeToStockScenario) -> None:
        super().__init__(scenario)
        net = network_of(scenario)
        self.cost, parts = solve_exactly(net)
        self._tables = [_Table(part) for part in parts]
        self._first_routes = net.link_plant[[net.product_links[i][0] for i in net.class_product]]

    def act(self, observations: Array, state: None, starts: Array | None) -> tuple[Array, None]:
        net = self.view.network
        now = self.view.read(observations)
        lanes = len(observations)
        plan = Plan(
            make=np.full((lanes, len(net.plants)), IDLE),
            route=np.tile(self._first_routes, (lanes, 1)),
            serve=np.ones((lanes, len(net.classes)), np.int64),
            fill=np.zeros((lanes, len(net.plants)), np.int64),
        )
        for table in self._tables:
            table.look_up(now, plan)
        if net.rations:
            _keep_spare_units(net, now, plan)
        return self.view.action(*plan), None


def _keep_spare_units(net: Network, now: State, plan: Plan) -> None:
    """The solver's rank 0 is "the dearest class, or else stock". The simulator's would go on to the next."""
    for link, plant in enumerate(net.link_plant):
        none_waits = now.backlog[:, net.first_queue[net.link_stock[link]]] == 0
        for_dearest = (plan.make[:, plant] == net.link_product[link]) & (plan.fill[:, plant] == 0)
        plan.fill[none_waits & for_dearest, plant] = TO_STOCK


class _Table:
    """The decisions of one part of the network."""

    def __init__(self, part: SolvedPart) -> None:
        space = part.space
        net = space.net
        self._part = part
        self._classes = space.classes
        self._queue_strides = [space.stride(axis) for axis in range(len(space.queues))]
        self._phase_strides = np.array([space.stride(space.phase_axis(link)) for link in space.links])
        self._has_phases = bool((net.phase_count[space.links] > 1).any())
        self._changeover_plants = space.plants[net.changeover_time[space.plants] > 0]
        # What a plant's setup adds to the state's number, by (plant, product, whether it is changing).
        self._setup_offsets = np.zeros((len(net.plants), len(net.products), 2), np.int64)
        for plant in self._changeover_plants:
            products = net.link_product[space.links_of(plant)]
            places = np.arange(len(products))[:, None] + [0, len(products)]
            self._setup_offsets[plant, products] = space.stride(space.setup_axis(plant)) * places

    def look_up(self, now: State, plan: Plan) -> None:
        """Write this part's decisions into the plan."""
        part = self._part
        states = self._locate(now)
        if part.choices.after_jumps is not None:
            states = part.choices.after_jumps[states]
        for decider, plant in enumerate(part.space.plants):
            plan.make[:, plant], plan.fill[:, plant] = self._decision(decider, states)
        for decider, k in enumerate(self._classes, len(part.space.plants)):
            if len(part.meanings[decider]) > 1 or not part.space.net.central:
                plan.route[:, k], plan.serve[:, k] = self._decision(decider, states)

    def _decision(self, decider: int, states: Array) -> Array:
        options = self._part.choices.options[decider][states]
        return self._part.meanings[decider].take(options, axis=0).T

    def _locate(self, now: State) -> Array:
        """Return the number of each lane's state, or of the nearest one within the truncation."""
        space = self._part.space
        stock = now.stock
        backlog = now.backlog
        states = np.zeros(len(stock))
        for axis, queue in enumerate(space.queues):
            place = backlog[:, queue]
            if space.max_stock[axis]:
                level = stock[:, space.net.queue_stock[queue]] - place
                place = np.maximum(level + space.max_backlog[axis], 0)
            states += np.minimum(place, space.shape[axis] - 1) * self._queue_strides[axis]
        if self._has_phases:
            states += now.phase[:, space.links] @ self._phase_strides
        plants = self._changeover_plants
        if len(plants):
            changing = now.changing[:, plants] if space.net.committed else 0
            states += self._setup_offsets[plants, now.setup[:, plants], changing].sum(axis=1)
        return states.astype(np.int64)


def hedging_points(net: Network, parts: list[SolvedPart]) -> Array:
    """Return the stocks at which the plants stop if no order comes, when they take turns from empty."""
    stocks = np.zeros(len(net.stocks), np.int64)
    for part in parts:
        space = part.space
        state = _resting_state(part)
        for axis in np.flatnonzero(space.max_stock):
            stocks[net.queue_stock[space.queues[axis]]] = space.level(int(axis))[state]
    return stocks


def _resting_state(part: SolvedPart) -> int:
    deciders = Transitions(part.space).decision_process().deciders
    state = part.space.empty_state
    seen = set()
    while state not in seen:
        seen.add(state)
        for plant in range(len(part.space.plants)):
            if part.choices.after_jumps is not None:
                state = int(part.choices.after_jumps[state])
            option = deciders[plant][part.choices.options[plant, state]]
            for move in option.moves:
                if np.broadcast_to(move.rate, part.space.size)[state] > 0:
                    state = int(move.target[state])
                    break
    return state
