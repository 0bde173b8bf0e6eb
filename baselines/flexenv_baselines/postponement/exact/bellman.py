"""Bellman's operator for Postponement: the best decision in every state, against given relative values v.

A decision sets the crew at stage 1, a plan for stage 2, and how many of the workers left make items. It takes
the state x at once to a state y, with workers moved and jobs started; the next event then starts from y. Call
the sum over events of rate × (v after the event − v(y)) the *drift*. The operator returns

    cost(x) + min over decisions of [clock × (move cost + v(y) − v(x)) + drift from y]

For the optimal v that is the optimal cost in every state. For any v, its least and greatest values bound it.

The minimum is taken in three nested steps, so that the decisions are never all enumerated: the crew, the plan
for that crew, and the workers at stage 1 for that plan.
"""

from typing import NamedTuple

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array
from flexenv_baselines.postponement.exact.states import IMPOSSIBLE, StateSpace
from flexenv_baselines.postponement.exact.transitions import Choices, cost_before_moves


class _Demand(NamedTuple):
    """This and the next two hold arrays from `Network`, `StateSpace` and `JobPatterns`."""

    regime_rates: Array
    switch_rates: Array
    shares: Array
    after_order: Array


class _Stage1(NamedTuple):
    rates: Array
    after_event: Array
    ends_job: Array
    after_item: Array


class _Stage2(NamedTuple):
    rates: Array
    patterns: Array
    after_work: Array
    plans: Array
    after_staffing: Array


class _Model(NamedTuple):
    demand: _Demand
    stage1: _Stage1
    stage2: _Stage2
    workers: int
    clock: float
    move_cost_rate: float  # the clock times the cost of a move


class _State(NamedTuple):
    """An index into the values."""

    queues: int
    regime: int
    pattern: int
    crew: int


class _Making(NamedTuple):
    """For each number of workers who are free for stage 1: its least drift, and how many work for that."""

    drift: Array
    workers: Array


class _Decision(NamedTuple):
    total: float
    plan: int
    making: int


def improve(space: StateSpace, values: Array) -> tuple[Choices, Array]:
    """Return the best decision in each state, and the rate of cost that the operator implies there."""
    net = space.net
    model = _Model(
        _Demand(net.regime_rates, net.switch_rates, net.shares, space.after_order),
        _Stage1(space.stage1.rates, space.stage1.after_event, space.stage1.ends_job, space.after_item),
        _Stage2(space.stage2.rates, space.patterns, space.after_work, space.plans, space.after_staffing),
        net.workers,
        net.clock,
        net.clock * net.scenario.move_cost,
    )
    choices = Choices(*np.empty((3, *space.shape), np.int32))
    least = np.empty(space.shape)
    crew_sizes = net.stage1.max_workers + 1
    scratch = _Making(np.empty(crew_sizes), np.empty(crew_sizes, np.int64))
    _minimise(model, values.reshape(space.shape), scratch, choices, least)
    implied_cost = least + cost_before_moves(space)[:, :, None, None]
    return Choices(*(part.ravel() for part in choices)), implied_cost.ravel()


@kernel
def _minimise(model: _Model, values: Array, scratch: _Making, choices: Choices, least: Array) -> None:
    """Find the best decision for each new crew, and offer it to the states with every old crew."""
    rows, regimes, patterns, crews = values.shape
    for queues in range(rows):
        for regime in range(regimes):
            for pattern in range(patterns):
                for crew in range(crews):
                    moved = _State(queues, regime, pattern, crew)
                    decision = _best_plan(model, values, moved, scratch)
                    for old_crew in range(crews):
                        state = _State(queues, regime, pattern, old_crew)
                        total = decision.total + model.clock * (_value(values, moved) - _value(values, state))
                        total += model.move_cost_rate * abs(crew - old_crew)
                        if crew == 0 or total < least[queues, regime, pattern, old_crew]:
                            least[queues, regime, pattern, old_crew] = total
                            choices.making[queues, regime, pattern, old_crew] = decision.making
                            choices.plan[queues, regime, pattern, old_crew] = decision.plan
                            choices.crew[queues, regime, pattern, old_crew] = crew


@inlined
def _best_plan(model: _Model, values: Array, state: _State, making: _Making) -> _Decision:
    """The best plan for stage 2 when the crew stays as it is, with the best use of stage 1 beside it."""
    tracks_crew = values.shape[3] > 1
    max_making = len(making.drift) - 1
    if tracks_crew:
        max_making = min(state.crew, max_making)
    best = _Decision(np.inf, 0, 0)
    last_queues = IMPOSSIBLE
    demand_drift = 0.0
    for plan in range(len(model.stage2.plans)):
        queues = np.int64(model.stage2.after_staffing[state.queues, plan])
        free = model.workers
        for product in range(len(model.demand.shares)):
            free -= model.stage2.plans[plan, product]
        if queues == IMPOSSIBLE or free < state.crew:
            continue
        staffed = _State(int(queues), state.regime, state.pattern, state.crew)
        if queues != last_queues:  # plans that start the same jobs share all but stage 2's drift
            last_queues = int(queues)
            demand_drift = _demand_drift(model.demand, values, staffed)
            _tabulate_making(model.stage1, values, staffed, max_making, making)
        available = min(free, max_making)
        total = _add_finishing_drift(
            demand_drift + making.drift[available], model.stage2, values, staffed, plan
        )
        total += model.clock * (_value(values, staffed) - _value(values, state))
        if total < best.total:
            best = _Decision(total, plan, making.workers[available])
    return best


@inlined
def _demand_drift(demand: _Demand, values: Array, state: _State) -> float:
    """The drift from a switch of regime and from orders."""
    here = _value(values, state)
    other_regime = len(demand.regime_rates) - 1 - state.regime
    drift = demand.switch_rates[state.regime] * (
        values[state.queues, other_regime, state.pattern, state.crew] - here
    )
    for product in range(len(demand.shares)):
        after = values[demand.after_order[state.queues, product], state.regime, state.pattern, state.crew]
        drift += demand.regime_rates[state.regime] * demand.shares[product] * (after - here)
    return float(drift)


@inlined
def _tabulate_making(stage1: _Stage1, values: Array, state: _State, max_making: int, making: _Making) -> None:
    """Fill `making` up to `max_making`. Nobody works if another item would have no room."""
    here = _value(values, state)
    with_item = stage1.after_item[state.queues]
    making.drift[0] = 0.0
    making.workers[0] = 0
    for workers in range(1, max_making + 1):
        making.drift[workers] = making.drift[workers - 1]
        making.workers[workers] = making.workers[workers - 1]
        if with_item == IMPOSSIBLE:
            continue
        drift = 0.0
        for event in range(len(stage1.ends_job)):
            queues = with_item if stage1.ends_job[event] else state.queues
            after = values[queues, state.regime, stage1.after_event[state.pattern, event], state.crew]
            drift += stage1.rates[state.pattern, workers, event] * (after - here)
        if drift < making.drift[workers]:
            making.drift[workers] = drift
            making.workers[workers] = workers


@inlined
def _add_finishing_drift(drift: float, stage2: _Stage2, values: Array, state: _State, plan: int) -> float:
    here = _value(values, state)
    _, products, events = stage2.after_work.shape
    for product in range(products):
        for event in range(events):
            rate = stage2.rates[stage2.patterns[state.queues, product], stage2.plans[plan, product], event]
            if rate > 0:
                after = values[
                    stage2.after_work[state.queues, product, event], state.regime, state.pattern, state.crew
                ]
                drift += rate * (after - here)
    return drift


@inlined
def _value(values: Array, state: _State) -> float:
    return float(values[state.queues, state.regime, state.pattern, state.crew])
