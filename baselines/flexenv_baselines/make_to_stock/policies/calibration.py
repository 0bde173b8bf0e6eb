"""Choose a rule's levels of stock from the distribution of net stock that it brings about.

Under `index` and `polling`, raising all of a product's levels by a unit raises its net stock by a unit and
changes nothing else. So the distribution under one setting gives the best such shift, as for a newsvendor.
It comes from the exact chain where that is small, and otherwise from a short simulation.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network, network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.simulator import MakeToStockSimulator
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.make_to_stock.exact.policy_iteration import Choices, chain_of
from flexenv_baselines.make_to_stock.exact.states import StateSpace, split_into_parts
from flexenv_baselines.make_to_stock.exact.transitions import Transitions

_MAX_STATES = 40_000
_SHORTEST_RUN = 800  # steps
_LONGEST_RUN = 8000
_SNAPSHOTS = 200  # in each half of a run
_MIN_LANES = 4
_MAX_LANES = 128
_NUMBERS_A_STEP = 2**14  # so a large network gets fewer lanes


class NetStocks(NamedTuple):
    """Net stocks by (case, stock), each case's probability, and the cost of making the units."""

    levels: Array
    probabilities: Array
    link_cost: float = 0.0

    def best_shift(self, holding_cost: Array, backlog_cost: Array) -> Array:
        """For each stock, the shift that leaves it in backlog for h / (h + b) of the time."""
        order = self.levels.argsort(axis=0)
        below = self.probabilities[order].cumsum(axis=0) < holding_cost / (holding_cost + backlog_cost)
        place = below.sum(axis=0).clip(0, len(order) - 1)
        quantiles = np.take_along_axis(self.levels, order, 0)[place, np.arange(len(holding_cost))]
        return np.asarray(-quantiles.astype(np.int64))

    def cost(self, shift: Array, holding_cost: Array, backlog_cost: Array) -> float:
        """The cost per unit of time after a shift."""
        shifted = self.levels + shift
        by_case = np.maximum(holding_cost * shifted, -backlog_cost * shifted).sum(axis=1)
        return self.link_cost + float(self.probabilities @ by_case)


class Simulation:
    """Lanes that go on from where the last policy left them."""

    def __init__(self, scenario: MakeToStockScenario, seed: int) -> None:
        net = network_of(scenario)
        lanes = np.clip(_NUMBERS_A_STEP // (len(net.links) + len(net.queues)), _MIN_LANES, _MAX_LANES)
        steps = np.clip(4 * net.relaxation(net.loads(net.flows)), _SHORTEST_RUN, _LONGEST_RUN)
        self._steps_a_snapshot = int(steps) // (2 * _SNAPSHOTS)
        self._simulator = MakeToStockSimulator(scenario, lanes)
        self._simulator.seed(seed)
        self._simulator.reset()

    def set_stocks(self, stocks: Array) -> None:
        """Fill every lane's stocks. Catching up from empty takes far longer than settling."""
        self._simulator.states[:, self._simulator.view.layout.slices["stock"]] = stocks

    def net_stocks(self, policy: Policy) -> NetStocks:
        """Run a policy that keeps no state, and sample the second half of the run."""
        observations = self._simulator.observe()
        snapshots = []
        for _ in range(2 * _SNAPSHOTS):
            for _ in range(self._steps_a_snapshot):
                actions, _ = policy.predict(observations)
                observations, *_ = self._simulator.step(actions)
            snapshots.append(self._simulator.view.read(observations).net_stock)
        levels = np.concatenate(snapshots[_SNAPSHOTS:])
        return NetStocks(levels, np.full(len(levels), 1 / len(levels)))


class ExactChain:
    """A state space that holds just each product's net stock, to evaluate any policy on exactly."""

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        self._process = dataclasses.replace(Transitions(space).decision_process(), sweeps=None)

    @staticmethod
    def if_small(net: Network) -> "ExactChain | None":
        """The chain of one or two plain products that share their plants, or else None."""
        plain = net.central and net.exponential and not net.rations and not net.has_changeovers
        if not plain or len(net.products) > 2:
            return None
        try:
            spaces = split_into_parts(net)
        except NotApplicableError:
            return None
        if len(spaces) != 1 or len(spaces[0].queues) != len(net.products) or spaces[0].size > _MAX_STATES:
            return None
        return ExactChain(
            dataclasses.replace(spaces[0], max_stock=2 * spaces[0].max_stock)
        )  # for high guesses

    def net_stocks(self, policy: Policy) -> NetStocks:
        """The stationary distribution under a policy that keeps no state."""
        space = self.space
        net = space.net
        view = policy.view
        levels = np.stack([space.level(axis) for axis in range(len(net.products))], axis=1)
        states = np.zeros((space.size, view.layout.size))
        states[:, view.layout.slices["stock"]] = levels.clip(0)
        states[:, view.layout.slices["backlog"]] = (-levels).clip(0)
        actions, _ = policy.predict(states / view.units)
        make = view.plan(actions).make

        options = np.zeros((len(self._process.deciders), space.size), np.int64)
        link_cost = np.zeros(space.size)
        for decider, plant in enumerate(space.plants):
            for option, link in enumerate(space.links_of(plant), 1):  # option 0 is to idle
                works = make[:, plant] == net.link_product[link]
                options[decider, works] = option
                link_cost += works * net.link_rate[link] * net.unit_cost[link]
        probabilities = chain_of(self._process, Choices(options)).stationary_distribution()
        return NetStocks(levels, probabilities, float(probabilities @ link_cost))
