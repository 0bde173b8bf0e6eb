"""Policy iteration for the least long-run average cost of a decision process in continuous time.

Write v for the relative value of each state, and call an option's *drift* the sum over its moves of
rate × (v after the move − v now). The optimal cost g and values v solve Bellman's equation in
every state x:

    g = cost(x) + Σ over deciders of min over options of [option's cost + option's drift](x)

Only one event happens at a time, so each decider minimises alone, and the joint action is never enumerated.
For any v at all, the least and the greatest right-hand side over the states bound g. Each round takes the
options that are best against v (improvement), then makes v the values of that policy (evaluation), until the
two bounds meet.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv_baselines.core.ctmc import MarkovChain

_TOLERANCE = 1e-6  # of the cost, between its bounds
_MAX_ROUNDS = 1000
_LEAK = 1e-8  # of the clock. It steers the search only: the bounds on the cost are computed without it


class Move(NamedTuple):
    """An event, in every state at once: its rate and the state that it leads to."""

    rate: Array | float
    target: Array


class Option(NamedTuple):
    """One choice of one decider, in every state at once.

    Attributes:
        cost: Per unit of time. It is infinite where the option is not allowed.
        moves: The events that it makes possible.
        meaning: For a plant, its `make` and `fill` in a plan; for a class, its `route` and `serve`.
    """

    cost: Array | float
    moves: list[Move]
    meaning: tuple[int, int] = (0, 0)


def only_where(allowed: Array) -> Array:
    """The cost that forbids an option everywhere else."""
    return np.where(allowed, 0.0, np.inf)


@dataclass(frozen=True)
class DecisionProcess:
    """A Markov decision process whose deciders choose independently of each other.

    Attributes:
        cost: Per unit of time in each state, whatever is chosen.
        deciders: The options of each.
        jumps: Changes of state that take no time, such as beginning a committed changeover. There is a group
            for each plant, of which at most one is taken before the deciders choose. A jump is each state's
            target, which is the state itself where it is not allowed.
        start: Any state that every policy may begin in.
        clock: The simulator's uniformisation rate.
        sweeps: Steps of a partial evaluation, or None to evaluate each policy exactly, by factorisation.
    """

    cost: Array
    deciders: list[list[Option]]
    jumps: list[list[Array]]
    start: int
    clock: float
    sweeps: int | None = None


class Choices(NamedTuple):
    """A policy.

    Attributes:
        options: By (decider, state): the option that is taken, once any jumps are made.
        after_jumps: For each state, the one that those jumps lead to. None if the process has none.
    """

    options: Array
    after_jumps: Array | None = None


class Optimum(NamedTuple):
    """No policy costs less than `low`, and `choices`, whose chain is `chain`, cost at most `high`."""

    low: float
    high: float
    choices: Choices
    chain: MarkovChain
    values: Array


def iterate_policies(process: DecisionProcess, first_values: Array) -> Optimum:
    """Improve and evaluate in turn, from a guess of the values, until the bounds on the cost meet."""
    values = first_values.copy()
    chain = None
    for _ in range(_MAX_ROUNDS):
        implied_cost, choices = _improve(process, values)
        low = float(implied_cost.min())
        high = float(implied_cost.max())
        rounding = 1e-14 * process.clock * np.abs(values).max()
        if chain is not None and high - low <= _TOLERANCE * high + rounding:
            return Optimum(low, high, choices, chain, values)
        # The policy's own values differ from these by the total of its implied cost over time.
        chain = chain_of(process, choices)
        if process.sweeps is None:
            values += chain.relative_values(implied_cost)
        else:
            values += chain.values_over_steps(implied_cost, process.sweeps)
    raise NotApplicableError(f"the solver did not settle; the cost is from {low:.6g} to {high:.6g}")


def _improve(process: DecisionProcess, values: Array) -> tuple[Array, Choices]:
    """Bellman's operator: return its right-hand side in each state, and the choices that attain it."""
    implied_cost = process.cost.copy()
    chosen = np.zeros((len(process.deciders), len(values)), np.int16)
    for decider, options in enumerate(process.deciders):
        least = np.full(len(values), np.inf)
        for number, option in enumerate(options):
            drift = sum(move.rate * (values[move.target] - values) for move in option.moves)
            total = option.cost + drift
            chosen[decider, total < least] = number
            np.minimum(least, total, out=least)
        implied_cost += least
    if not process.jumps:
        return implied_cost, Choices(chosen)
    implied_cost, after_jumps = _best_jumps(process, values, implied_cost)
    return implied_cost, Choices(chosen, after_jumps)


def _best_jumps(process: DecisionProcess, values: Array, implied_cost: Array) -> tuple[Array, Array]:
    """Let each plant in turn make its best jump. A jump's change of value comes within one tick."""
    after_jumps = np.arange(len(values), dtype=np.int32)
    for group in process.jumps:
        least = implied_cost
        best_target = after_jumps
        for target in group:
            total = implied_cost[target] + process.clock * (values[target] - values)
            best_target = np.where(total < least, after_jumps[target], best_target)
            least = np.minimum(total, least)
        implied_cost = least
        after_jumps = best_target
    return implied_cost, after_jumps


def chain_of(process: DecisionProcess, choices: Choices) -> MarkovChain:
    """Return the Markov chain that a policy makes of the process."""
    from scipy import sparse

    size = len(process.cost)
    rates = []
    sources = []
    targets = []
    for options, chosen in zip(process.deciders, choices.options, strict=True):
        for number, option in enumerate(options):
            for move in option.moves:
                states = np.flatnonzero((chosen == number) & (move.rate > 0)).astype(np.int32)
                rates.append(np.broadcast_to(move.rate, size)[states])
                sources.append(states)
                targets.append(move.target[states])
    entries = (np.concatenate(rates), (np.concatenate(sources), np.concatenate(targets)))
    matrix = sparse.csr_array(entries, (size, size))
    if choices.after_jumps is not None:
        # A state has the events of the one that it jumps to, and is found there at a tick without any.
        matrix = matrix[choices.after_jumps]
        jumping = np.flatnonzero(choices.after_jumps != np.arange(size))
        quiet_ticks = (process.clock - matrix.sum(axis=1)[jumping]).clip(0)
        matrix += sparse.csr_array((quiet_ticks, (jumping, choices.after_jumps[jumping])), (size, size))
    return MarkovChain(matrix, process.start, _LEAK * process.clock, direct=process.sweeps is None)
