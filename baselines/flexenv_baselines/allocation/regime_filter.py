"""Infer demand's hidden regime from the observed window, by the forward algorithm of hidden Markov models.

The filter knows the scenario's regimes. It takes demand in each as normal, with its true mean, standard
deviation and correlation, so it is exact for normal demand that is not clipped.
"""

import functools
import math

import numpy as np

from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.jit import kernel
from flexenv.core.types import Array
from flexenv.distributions.sampling import correlate

_MIN_SD = 0.02  # of a product's mean, so that no demand is impossible in any regime
_MAX_CORRELATION = 0.99  # for the same reason


def regime_belief(net: Network, state: State) -> Array:
    """Return the probability of each regime in this period, of shape (lanes, regimes)."""
    demand = np.concatenate([state.demand[:, :, None], state.past_demand], axis=2)
    level = np.array(state.mean, dtype=float, order="C")
    model = (net.regimes.factors, net.regimes.transitions, net.regimes.stationary, net.season)
    belief = np.empty((len(demand), len(net.regimes.stationary)))
    scratch = np.empty((2, max(belief.shape[1], len(net.products))))
    _filter(*model, *_noise(net), demand, level, np.array(state.season), belief, scratch)
    return belief


def factor_forecast(net: Network, state: State, periods: int) -> Array:
    """Return the regimes' expected factors in the next periods, of shape (lanes, periods, products)."""
    ahead = _factors_ahead(net, periods)
    return np.asarray((regime_belief(net, state) @ ahead).reshape(-1, periods, len(net.products)))


@functools.lru_cache(maxsize=8)
def _factors_ahead(net: Network, periods: int) -> Array:
    """For each regime now, the expected factors of all the next periods, side by side."""
    factors = net.regimes.factors
    ahead = []
    for _ in range(periods):
        factors = net.regimes.transitions @ factors
        ahead.append(factors)
    return np.hstack(ahead)


@functools.lru_cache(maxsize=4)
def _noise(net: Network) -> tuple[Array, Array]:
    """Return each product's variance as a polynomial in its mean, and the correlation matrix's inverse.

    The inverse is empty for independent products.
    """
    variance = np.zeros((len(net.products), 3))
    for product, demand in enumerate(net.distributions):
        is_count = demand.distribution in ("poisson", "geometric")
        cv = 1.0 if demand.distribution == "geometric" else (demand.sd or 0.0) / (demand.mean or 1.0)
        variance[product] = ((_MIN_SD * (demand.mean or 1.0)) ** 2 * (not demand.sd), is_count, cv**2)
    variance[:, 0] += 1e-12 * np.maximum(net.mean, 1.0) ** 2
    if len(net.sampler.mixing) == 0:
        return variance, np.empty((0, 0))
    identity = np.eye(len(net.products))
    root = correlate(net.sampler, identity)
    return variance, np.linalg.inv(_MAX_CORRELATION * root.T @ root + (1 - _MAX_CORRELATION) * identity)


@kernel
def _filter(
    # The model
    factors: Array, transitions: Array, stationary: Array, season: Array, variance: Array, precision: Array,
    # The lanes
    demand: Array, level: Array, phase: Array, belief: Array, scratch: Array,
) -> None:  # fmt: skip
    """Write each lane's belief. `demand` has the shape (lanes, products, age), the newest first."""
    regimes, products = factors.shape
    weights = scratch[0]
    residuals = scratch[1]
    for lane in range(len(belief)):
        for regime in range(regimes):
            belief[lane, regime] = stationary[regime]
        for age in range(demand.shape[2] - 1, -1, -1):
            then = (phase[lane] - age) % len(season)
            best = -math.inf
            for regime in range(regimes):
                spread = 0.0
                for product in range(products):
                    mean = level[lane, product] * season[then, product] * factors[regime, product]
                    own = variance[product, 0] + mean * (variance[product, 1] + mean * variance[product, 2])
                    residuals[product] = (demand[lane, product, age] - mean) / math.sqrt(own)
                    spread += math.log(own)
                weights[regime] = -(spread + _distance(precision, residuals, products)) / 2
                best = max(best, weights[regime])
            _update(transitions, weights, best, belief[lane])


@kernel
def _distance(precision: Array, residuals: Array, products: int) -> float:
    """Return the squared Mahalanobis distance."""
    total = 0.0
    for i in range(products):
        if len(precision) == 0:
            total += residuals[i] ** 2
        for k in range(len(precision)):
            total += residuals[i] * precision[i, k] * residuals[k]
    return total


@kernel
def _update(transitions: Array, log_likelihoods: Array, greatest: float, belief: Array) -> None:
    """Move the belief on by a period, and weigh it by Bayes' rule. `log_likelihoods` is overwritten."""
    total = 0.0
    for regime in range(len(belief)):
        prior = 1e-100
        for before in range(len(belief)):
            prior += belief[before] * transitions[before, regime]
        log_likelihoods[regime] = prior * math.exp(log_likelihoods[regime] - greatest)
        total += log_likelihoods[regime]
    for regime in range(len(belief)):
        belief[regime] = log_likelihoods[regime] / total
