"""Draw demand inside kernels.

Each demand is the quantile, under its product's distribution, of one standard normal *shock*. Correlation
acts on the shocks (a Gaussian copula), so it works with every distribution and is exact for unclipped normal
demand.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexenv.core.demand import Correlation, Demand
from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import normal
from flexenv.core.types import Array, Struct

NORMAL, _GAMMA, _POISSON, _GEOMETRIC = range(4)
_KINDS = {"gamma": _GAMMA, "poisson": _POISSON, "geometric": _GEOMETRIC}
_DISTRIBUTION = np.dtype(
    [("kind", "u4"), ("table", "u4"), ("mean", "f8"), ("sd", "f8"), ("min", "f8"), ("max", "f8")]
)
_REACH = 8.0  # tables hold quantiles at the shocks from -_REACH to _REACH,
_KNOTS = 4096  # in this many equal steps
_MAX_COUNT_TABLES = 64  # so many distributions of counts get a table, as a short cut
_NO_TABLE = 2**32 - 1
_EXACT_VARIANCE = 1e4  # counts that vary more use a skew-corrected normal quantile, good to 1 / variance


class Sampler(NamedTuple):
    """Demand distributions as the arrays that `draw_shocks` and `quantile` take.

    Attributes:
        distributions: A struct for each product: its `kind`, `mean`, `sd`, `min`, `max` and `table`.
        tables: Rows of quantiles. Gamma demand interpolates in its row, and counts look theirs up.
        mixing: The square root of the correlation matrix, in the form that `_mixing` describes.
    """

    distributions: Array
    tables: Array
    mixing: Array


def make_sampler(demands: Sequence[Demand], correlation: Correlation = 0.0) -> Sampler:
    """Prepare the distributions of some products for drawing."""
    distributions = np.zeros(len(demands), _DISTRIBUTION)
    gamma_rows: dict[float, int] = {}  # by shape
    for product, demand in enumerate(demands):
        is_constant = demand.spread <= 1e-9 * demand.mean
        kind = NORMAL if is_constant else _KINDS.get(demand.distribution, NORMAL)
        table = _NO_TABLE
        if kind == _GAMMA:
            shape = max((demand.mean / demand.spread) ** 2, 1e-300)
            table = gamma_rows.setdefault(shape, len(gamma_rows))
        maximum = math.inf if demand.max is None else demand.max
        distributions[product] = (kind, table, demand.mean, demand.spread, demand.min, maximum)
    tables = np.array([_gamma_table(shape) for shape in gamma_rows]).reshape(len(gamma_rows), _KNOTS + 1)
    counts = np.flatnonzero(distributions["kind"] >= _POISSON)[:_MAX_COUNT_TABLES]
    if len(counts):
        shocks = np.linspace(-_REACH, _REACH, _KNOTS + 1)[:, None].repeat(len(counts), axis=1)
        count_rows = demand_at(Sampler(distributions[counts], tables, np.empty(0)), shocks).T
        distributions["table"][counts] = len(tables) + np.arange(len(counts))
        tables = np.vstack([tables, count_rows]).copy()
    return Sampler(distributions, tables, _mixing(correlation, len(demands)))


def demand_at(sampler: Sampler, shocks: Array, factors: Array | float = 1.0) -> Array:
    """Return the demands that shocks, with a column for each product, stand for. See `quantile`."""
    demands = np.array(shocks, dtype=float, order="C")
    scales = np.array(np.broadcast_to(factors, demands.shape), dtype=float, order="C")
    rows = (-1, len(sampler.distributions))
    _to_demand(sampler.distributions, sampler.tables, scales.reshape(rows), demands.reshape(rows))
    return demands


def correlate(sampler: Sampler, normals: Array) -> Array:
    """Turn independent standard normals, with a column for each product, into correlated shocks."""
    mixing = sampler.mixing
    products = len(sampler.distributions)
    if len(mixing) == 2:
        return np.asarray(mixing[0] * normals + mixing[1] * normals.sum(axis=-1, keepdims=True))
    return normals @ mixing.reshape(products, products) if len(mixing) else normals


def _gamma_table(shape: float) -> Array:
    from scipy import special

    shocks = np.linspace(-_REACH, _REACH, _KNOTS + 1)
    lower = special.gammaincinv(shape, special.ndtr(shocks))
    upper = special.gammainccinv(shape, special.ndtr(-shocks))
    return np.asarray(np.where(shocks < 0, lower, upper) / shape)


def _mixing(correlation: Correlation, products: int) -> Array:
    """The symmetric square root of the correlation matrix, which exists even when that is singular.

    It is empty for independent products, two weights for one common correlation, and else the flat matrix.
    """
    if products < 2 or correlation == 0:
        return np.empty(0)
    if not isinstance(correlation, tuple):
        own = math.sqrt(1 - correlation)
        return np.array([own, (math.sqrt(max(1 + (products - 1) * correlation, 0)) - own) / products])
    values, vectors = np.linalg.eigh(np.array(correlation))
    return np.ravel(vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T)


@inlined
def draw_shocks(streams: Array, lane: int, mixing: Array, products: int, shocks: Array) -> None:
    """Fill `shocks[:products]` with correlated standard normals. `shocks` needs twice that length."""
    for i in range(products):
        shocks[i] = normal(streams, lane)
    if len(mixing):
        _correlate(mixing, products, shocks)


@kernel
def _correlate(mixing: Array, products: int, shocks: Array) -> None:
    total = 0.0
    for i in range(products):
        shocks[products + i] = shocks[i]
        total += shocks[i]
    for i in range(products):
        if len(mixing) == 2:
            shocks[i] = mixing[0] * shocks[i] + mixing[1] * total
        else:
            shocks[i] = 0.0
            for k in range(products):
                shocks[i] += mixing[i * products + k] * shocks[products + k]


@inlined
def quantile(distribution: Struct, tables: Array, shock: float, factor: float) -> float:
    """Return the demand at `shock` when the mean is multiplied by `factor`.

    Normal and gamma demand keep their coefficient of variation; counts keep their family.
    """
    if distribution.kind == NORMAL:
        value = factor * (distribution.mean + distribution.sd * shock)
    else:
        table = distribution.table if factor == 1.0 or distribution.kind == _GAMMA else _NO_TABLE
        value = _skewed_quantile(distribution.kind, distribution.mean * factor, tables, table, shock)
    return min(max(value, distribution.min), distribution.max)


@kernel
def _skewed_quantile(kind: int, mean: float, tables: Array, table: int, shock: float) -> float:
    """Return the quantile of a gamma, geometric or Poisson distribution."""
    if mean <= 0:
        return 0.0
    if kind == _GAMMA:
        place = min(max((shock + _REACH) * (_KNOTS / (2 * _REACH)), 0.0), _KNOTS - 1e-6)
        knot = int(place)
        return mean * (tables[table, knot] + (place - knot) * (tables[table, knot + 1] - tables[table, knot]))
    if table != _NO_TABLE and abs(shock) < _REACH - 1:
        knot = int((shock + _REACH) * (_KNOTS / (2 * _REACH)))
        if tables[table, knot] == tables[table, knot + 1]:  # quantiles only rise, so this is exact
            return float(tables[table, knot])
    if kind == _GEOMETRIC:
        return np.floor(-math.log(_normal_cdf(-shock)) / math.log1p(1 / mean))
    if mean > _EXACT_VARIANCE:
        return np.rint(mean + math.sqrt(mean) * shock + (shock * shock - 1) / 6)
    count = max(np.floor(mean - 9 * math.sqrt(mean)), 0.0)  # the mass below is under 1e-18
    mass = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1) if count else -mean)
    left = _normal_cdf(shock) - mass
    while left > 0 and (count < mean or mass > 1e-17):
        count += 1
        mass *= mean / count
        left -= mass
    return count


@kernel
def binomial_quantile(trials: float, probability: float, shock: float) -> float:
    """Return the number of successes at `shock`."""
    if trials <= 0 or probability <= 0 or probability >= 1:
        return trials if probability >= 1 else 0.0
    if probability > 0.5:
        return trials - _binomial_quantile(trials, 1 - probability, -shock)
    return _binomial_quantile(trials, probability, shock)


@kernel
def _binomial_quantile(trials: float, probability: float, shock: float) -> float:
    """Add up the masses from below, for a probability of a half at most."""
    mean = trials * probability
    variance = mean * (1 - probability)
    if variance > _EXACT_VARIANCE:
        return np.rint(mean + math.sqrt(variance) * shock + (1 - 2 * probability) * (shock * shock - 1) / 6)
    count = max(np.floor(mean - 9 * math.sqrt(variance)), 0.0)
    ways = (
        math.lgamma(trials + 1) - math.lgamma(count + 1) - math.lgamma(trials - count + 1) if count else 0.0
    )
    mass = math.exp(ways + count * math.log(probability) + (trials - count) * math.log1p(-probability))
    left = _normal_cdf(shock) - mass
    while left > 0 and count < trials and (count < mean or mass > 1e-17):
        mass *= (trials - count) * probability / ((count + 1) * (1 - probability))
        count += 1
        left -= mass
    return count


@inlined
def _normal_cdf(shock: float) -> float:
    return 0.5 * math.erfc(-shock / math.sqrt(2.0))


@kernel
def _to_demand(distributions: Array, tables: Array, factors: Array, values: Array) -> None:
    for row in range(len(values)):
        for i in range(len(distributions)):
            values[row, i] = quantile(distributions[i], tables, values[row, i], factors[row, i])
