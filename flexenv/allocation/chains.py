"""The Markov chains beside demand's own noise: outages of plants and suppliers, and regimes of demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexenv.allocation.scenario import Outages, Regime
from flexenv.core.types import Array


class OutageChains(NamedTuple):
    """The probabilities, a period, with which each of some plants or suppliers fails and recovers."""

    failure: Array
    recovery: Array

    @property
    def availability(self) -> Array:
        """The long-run share of periods in which each is up."""
        return np.asarray(self.recovery / (self.failure + self.recovery))

    @property
    def memory(self) -> Array:
        """The correlation between being up in one period and in the next."""
        return np.asarray(1 - self.failure - self.recovery)

    def up_probability(self, up: Array, periods: int) -> Array:
        """Turn (lanes, sources) of who is up into that probability ahead: (lanes, periods, sources)."""
        decay = self.memory ** np.arange(1, periods + 1)[:, None]
        return np.asarray(self.availability + (up - self.availability)[:, None] * decay)


def outage_chains(outages: Sequence[Outages | None]) -> OutageChains:
    """Return the chains of some plants or suppliers. None stands for one that never fails."""
    failure = np.array([0.0 if each is None else 1 / each.time_to_failure for each in outages])
    recovery = np.array([1.0 if each is None else 1 / each.time_to_repair for each in outages])
    failure.flags.writeable = False
    recovery.flags.writeable = False
    return OutageChains(failure, recovery)


class RegimeChain(NamedTuple):
    """The hidden regimes of demand. A scenario without any has one, whose factors are 1.

    Attributes:
        factors: On each product's mean, of shape (regimes, products).
        transitions: From a regime to that of the next period.
        stationary: The long-run share of periods in each regime.
    """

    factors: Array
    transitions: Array
    stationary: Array

    @property
    def mean_factor(self) -> Array:
        """Each product's factor in the long run."""
        return np.asarray(self.stationary @ self.factors)

    @property
    def factor_variance(self) -> Array:
        """Of each product's factor in the long run."""
        return np.asarray(self.stationary @ (self.factors - self.mean_factor) ** 2)


def regime_chain(regimes: Sequence[Regime], products: Sequence[str]) -> RegimeChain:
    """Return the chain in which a regime, when it ends, gives way to any other with equal probability."""
    if regimes:
        factors = np.array([[regime.factors.get(name, 1.0) for name in products] for regime in regimes])
        duration = np.array([regime.duration for regime in regimes])
        transitions = np.outer(1 / duration, np.full(len(regimes), 1 / (len(regimes) - 1)))
        np.fill_diagonal(transitions, 1 - 1 / duration)
        chain = RegimeChain(factors, transitions, duration / duration.sum())
    else:
        chain = RegimeChain(np.ones((1, len(products))), np.ones((1, 1)), np.ones(1))
    for array in chain:
        array.flags.writeable = False
    return chain
