"""The relaxed period: possible demands, and the cheapest plan for each when stock is ample but priced."""

import math
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.allocation.network import Network, sum_by
from flexenv.core.types import Array
from flexenv.distributions.sampling import correlate, demand_at
from flexenv_baselines.allocation.demand_samples import next_regimes
from flexenv_baselines.allocation.lp import simplex
from flexenv_baselines.allocation.lp.period_plan import (
    ample_program,
    check_program_size,
    period_limits,
    route_gains,
    stock_uses,
)

_MAX_MULTIPLIERS = 2000  # stocks times the longest lead time
_BITS = 30  # of each coordinate of a Sobol point


def check_covered(net: Network) -> None:
    """Raise `NotApplicableError`, with the reason, unless the proof covers the scenario."""
    other = "the method 'bound' takes it"
    if net.waiting_share:
        raise NotApplicableError(
            f"its proof needs lost sales, since a backlog ties periods together; {other}"
        )
    if net.replayed.any():
        raise NotApplicableError(f"its proof needs random demand, and a history can be foreseen; {other}")
    stocks = priced_stocks(net)
    if len(stocks) == 0:
        raise NotApplicableError(
            f"no stock has both a lead time and a holding cost, so none has a price; {other}"
        )
    multipliers = len(stocks) * int(net.lead_time[stocks].max())
    if multipliers > _MAX_MULTIPLIERS:
        raise NotApplicableError(
            f"its stocks times the longest lead time come to {multipliers:,}, "
            f"over the limit of {_MAX_MULTIPLIERS:,}; {other}"
        )
    check_program_size(net, 0)


def priced_stocks(net: Network) -> Array:
    """Return the stocks that cost something to hold. The others are free in the relaxation."""
    return np.flatnonzero((net.lead_time > 0) & (net.holding_cost > 0))


class DemandState(NamedTuple):
    """All that the past says about future demand and capacity, for each lane.

    Attributes:
        level: Each product's factor on its mean, from the forecast error.
        shock: The standard normal behind each product's last demand.
        season: The last period's place in the seasonal cycle.
        regime: That of the last period. No policy sees it, so to give it away can only lower the bound.
        plant_up: Whether each plant was up in the last period.
    """

    level: Array
    shock: Array
    season: Array
    regime: Array
    plant_up: Array


class Candidates(NamedTuple):
    """What the next period may bring. Each array starts with the axes (lanes, draws).

    One of a lane's draws, picked at random, has exactly the distribution of its next period.
    """

    demand: Array
    shock: Array
    regime: Array
    plant_up: Array


class DemandModel:
    """The scenario's demand process, with many draws of each next period."""

    def __init__(self, net: Network, generator: np.random.Generator) -> None:
        self._net = net
        self._generator = generator
        self._points: dict[int, Array] = {}

    def long_run_states(self, lanes: int) -> DemandState:
        """Draw independent states from the process's long-run distribution."""
        net = self._net
        shape = (lanes, len(net.products))
        # Shocks of unequal memory are less correlated in the long run than their innovations.
        mixing = correlate(net.sampler, np.eye(len(net.products)))
        memory = net.autocorrelation
        innovation_sd = np.sqrt(1 - memory**2)
        covariance = (
            mixing.T @ mixing * np.outer(innovation_sd, innovation_sd) / (1 - np.outer(memory, memory))
        )
        variances, axes = np.linalg.eigh(covariance)
        shock = self._generator.standard_normal(shape) * np.sqrt(np.maximum(variances, 0)) @ axes.T
        season = self._generator.integers(len(net.season), size=lanes)
        regime = np.zeros(lanes, int)
        if net.scenario.regimes:
            regime = self._generator.choice(len(net.regimes.stationary), lanes, p=net.regimes.stationary)
        plant_up = self._plants_up(np.tile(net.plant_outages.availability, (lanes, 1)))
        return self.with_new_errors(DemandState(np.ones(shape), shock, season, regime, plant_up))

    def _plants_up(self, probability: Array) -> Array:
        """Draw whether each plant is up. Nothing is drawn where none fails."""
        if not self._net.plants_fail:
            return np.ones(probability.shape)
        return np.asarray(self._generator.random(probability.shape) < probability, dtype=float)

    def with_new_errors(self, state: DemandState) -> DemandState:
        """Draw the forecast errors afresh, as a new episode does."""
        log_sd = self._net.log_forecast_sd
        normals = self._generator.standard_normal(state.level.shape)
        return state._replace(level=np.exp(log_sd * (normals - log_sd / 2)))

    def candidates(self, state: DemandState, draws: int) -> Candidates:
        """Draw the next period's demand `draws` times, a power of 2, for each lane."""
        net = self._net
        memory = net.autocorrelation
        innovation = correlate(net.sampler, self._even_normals(len(state.level), draws))
        shock = memory * state.shock[:, None] + np.sqrt(1 - memory**2) * innovation
        factors = state.level * net.season[(state.season + 1) % len(net.season)]
        regime = np.repeat(state.regime[:, None], draws, axis=1)
        if net.scenario.regimes:
            regime = next_regimes(net, regime, self._generator)
        demand = demand_at(net.sampler, shock, factors[:, None] * net.regimes.factors[regime])
        plant_up = self._plants_up(
            np.repeat(net.plant_outages.up_probability(state.plant_up, 1), draws, axis=1)
        )
        return Candidates(demand, shock, regime, plant_up)

    def following(self, state: DemandState, candidates: Candidates, picked: Array) -> DemandState:
        """Return the state after each lane's `picked` draw came true."""
        drawn = Candidates(*(part[np.arange(len(picked)), picked] for part in candidates))
        season = (state.season + 1) % len(self._net.season)
        return DemandState(state.level, drawn.shock, season, drawn.regime, drawn.plant_up)

    def _even_normals(self, lanes: int, draws: int) -> Array:
        """Sobol points, with a random digital shift for each lane, which makes each point uniform."""
        from scipy import special
        from scipy.stats import qmc

        products = len(self._net.products)
        if draws not in self._points:
            sobol = qmc.Sobol(products, bits=_BITS, seed=self._generator)
            self._points[draws] = (sobol.random_base2(int(math.log2(draws))) * 2**_BITS).astype(np.int64)
        shifts = self._generator.integers(2**_BITS, size=(lanes, 1, products))
        return np.asarray(special.ndtri(((self._points[draws] ^ shifts) + 0.5) / 2**_BITS))


class AmplePlan(NamedTuple):
    """The cheapest plans for a batch of demands.

    Attributes:
        cost: Lost margin, link and distance costs, without what the stocks' prices add.
        use: Of each priced stock.
        unmet: Demand of each product.
        spare: Capacity of each plant.
    """

    cost: Array
    use: Array
    unmet: Array
    spare: Array


class RelaxedPeriod:
    """Solves a period with ample stock. Each region has its mean share, which can only lower the cost."""

    def __init__(self, net: Network) -> None:
        self._net = net
        self._program = ample_program(net)
        self._gains = route_gains(net).ravel()
        self._uses = stock_uses(net)[priced_stocks(net)]

    def cheapest_plan(self, candidates: Candidates, prices: Array) -> AmplePlan:
        """Return a row for each lane and draw. The prices have such rows too, or one for all."""
        net = self._net
        demand = candidates.demand.reshape(-1, len(net.products))
        capacity = net.capacity * candidates.plant_up.reshape(-1, len(net.plants))
        regions = len(net.share)
        gains = self._gains - np.repeat(prices @ self._uses, regions, axis=1)
        limits = period_limits(net, demand[:, :, None] * net.share, np.empty((len(demand), 0)), capacity)
        shipments = simplex.solve(self._program, gains, limits)
        production = shipments.reshape(len(demand), -1, regions).sum(axis=2)
        return AmplePlan(
            cost=demand @ net.margin - shipments @ self._gains,
            use=production @ self._uses.T,
            unmet=demand - net.sales(production),
            spare=capacity - sum_by(production, net.link_plant, len(net.plants)),
        )
