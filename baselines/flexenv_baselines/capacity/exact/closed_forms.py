"""The closed forms for normal demand, with any number of products and any correlation matrix.

Dedicated plants are newsvendors. For the flexible plant, let S_j be the total demand of the j products of
highest margin, which is normal. A period then earns the sum of (m_j - m_(j+1)) E min(K, S_j).
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from flexenv import NotApplicableError
from flexenv.capacity.network import Network
from flexenv.core.jit import Array
from flexenv_baselines.capacity.economics import Model, critical_ratio, least

_MOST_CLIPPING = 0.01  # of the margin on mean demand


class NormalModel(Model):
    """The formulas ignore that demand is clipped.

    Attributes:
        clipping: The most by which that can change a profit.
    """

    def __init__(self, net: Network) -> None:
        super().__init__(net)
        scenario, laws, order = net.scenario, net.sampler.laws, net.priority
        if scenario.strategy == "mixed":
            raise NotApplicableError("mixed capacity has no closed form; use saa")
        if scenario.forecast_error:
            raise NotApplicableError("forecast error has no closed form; use saa")
        for product in scenario.products:
            if product.demand.distribution != "normal" and product.demand.spread:
                raise NotApplicableError(f"the demand for {product.name!r} is not normal; use saa")
        mean, sd = net.mean, laws["sd"]
        ceiling = np.minimum(laws["max"], mean + 40 * sd)
        clipped = laws["min"] - _served(laws["min"], mean, sd) + mean - _served(ceiling, mean, sd)
        self.clipping = max(self.periods * float(self.reward @ clipped), 0.0)
        if self.clipping > _MOST_CLIPPING * self.periods * (net.margin + 1e-3 * self.waste) @ mean:
            name = net.products[np.argmax(self.reward * clipped)]
            raise NotApplicableError(
                f"the demand for {name!r} is clipped too much to count as normal; use saa"
            )
        self._mean, self._sd = mean, sd
        if net.has_flexible:
            correlation = np.where(np.eye(len(sd)), 1.0, scenario.correlation)
            covariance = (correlation * np.outer(sd, sd))[np.ix_(order, order)]
            variance = covariance.cumsum(axis=0).cumsum(axis=1).diagonal()
            self._mean = mean[order].cumsum()
            self._sd = np.sqrt(np.where(variance > 1e-12 * (sd[order] ** 2).cumsum(), variance, 0.0))

    def profit(self, investment: Array) -> float:
        if not self.net.has_flexible:
            return self.periods * float(self._own_profits(investment[:-1]).sum())
        earned = self.steps @ _served(investment[-1], self._mean, self._sd) if investment[-1] else 0.0
        return self.periods * float(earned - self.rent[-1] * investment[-1])

    def levels(self, investment: Array) -> Array:
        if not self.net.has_flexible:
            return _below(investment[:-1], self._mean, self._sd)
        levels = _below(investment[-1], self._mean, self._sd)[np.argsort(self.net.priority)]
        return np.where(self.net.top > 0, levels, 1.0)

    def _unconstrained(self) -> Array:
        if self.net.has_flexible:
            size = least(
                lambda k: self.steps @ (1 - _below(k, self._mean, self._sd)) <= self.rent[-1], 0, self.top[-1]
            )
            return np.append(np.zeros(len(self.steps)), size)
        ratio = critical_ratio(self.net, self.rent[:-1])
        sizes = self._mean + self._sd * np.clip(ndtri(ratio), -40, 40)
        return np.append(np.clip(sizes * (ratio > 0), 0, self.top[:-1]), 0.0)

    def _rewarded(self, bonus: float) -> Array:
        """At the best size, what one more unit loses equals the bonus on the level that it adds."""
        mean, sd, free = self._mean, self._sd, self._unconstrained()[:-1]

        def is_past(z: Array) -> Array:
            loss, density = self.waste + self.rent[:-1] - self.reward * ndtr(-z), _density(z)
            return (sd * loss >= bonus * density) & (self.reward * density + z * loss >= 0)

        raised = np.clip(mean + sd * least(is_past, np.full(len(sd), -8.0), 8.0), free, self.top[:-1])
        before, after = (self._own_profits(x) + bonus * _below(x, mean, sd) for x in (free, raised))
        return np.append(np.where(after >= before, raised, free), 0.0)

    def _own_profits(self, sizes: Array) -> Array:
        sold = np.where(sizes > 0, _served(sizes, self._mean, self._sd), 0.0)
        return np.asarray(self.reward * sold - (self.waste + self.rent[:-1]) * sizes)


def _served(size: Array | float, mean: Array, sd: Array) -> Array:
    """E min(size, X) for a normal X."""
    z = np.abs(size - mean) / np.where(sd > 0, sd, 1.0)
    return np.asarray(np.minimum(size, mean) - sd * (_density(z) - z * ndtr(-z)))


def _below(size: Array | float, mean: Array, sd: Array) -> Array:
    return np.where(sd > 0, ndtr((size - mean) / np.where(sd > 0, sd, 1.0)), size >= mean)


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
