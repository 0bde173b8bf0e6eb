"""The multipliers as a Markov chain, and the two neural networks that steer it.

A lane's state holds, for each priced stock, the *expectations* E[u(t + k)] / h for k = 0 .. L - 1. The last
is always 1. Each period multiplies each by a positive factor that depends on the demand. The factors are a
softmax over candidate demands, of which one comes true at random, so their mean is exactly 1 whatever the
networks are. Learning therefore only tightens the bound, and cannot break it.

The *actor* gives the factors. The *critic* estimates what a larger expectation adds in later periods,
so that every candidate demand gets a full gradient without being played on.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv_baselines.allocation.dual_bound.relaxation import (
    AmplePlan,
    Candidates,
    DemandModel,
    DemandState,
    RelaxedPeriod,
    priced_stocks,
)
from flexenv_baselines.allocation.lp.period_plan import product_needs, stock_uses
from flexenv_baselines.allocation.nominal_use import demand_scale, stock_values
from flexenv_baselines.allocation.stock_network import StockNetwork, neighbour_weights

_LOGIT_GAIN = 2.0  # good factors are sharp: the multiplier is positive only where a stock runs out
_SATURATED_LOGIT = 6.0  # from the mean over the candidates
_SATURATION_WEIGHT = 0.03
_MAX_EXTRA_USE = 3.0  # standard deviations a period
_CEILING_MARGIN = 2.0
_MAX_SPARE = 3.0  # standard deviations; more spare capacity makes no difference to the prices
_REFERENCE_DRAWS = 2048


class Lanes(NamedTuple):
    """The chain's state. `expectations` has shape (stocks, lanes, longest lead time - 1), in float64."""

    expectations: Tensor
    demand: DemandState


class Step(NamedTuple):
    """One period of the chain.

    Attributes:
        lanes: The next state.
        excess: For each lane, an unbiased estimate of the relaxed cost less the cost with hindsight.
        loss: Its gradient trains both networks.
    """

    lanes: Lanes
    excess: Array
    loss: Tensor


class MultiplierChain:
    """Draws the multipliers period by period. Tensors have the stocks on their first axis."""

    def __init__(self, net: Network, generator: np.random.Generator) -> None:
        self._net = net
        self._generator = generator
        self.demand_model = DemandModel(net, generator)
        self.period = RelaxedPeriod(net)
        stocks = priced_stocks(net)
        self.periods = int(net.lead_time[stocks].max())
        self._holding_cost = torch.tensor(net.holding_cost[stocks])
        self._is_open = torch.tensor(np.arange(self.periods) < net.lead_time[stocks, None])[:, None, None]
        # A multiplier of about this size prices a stock out of every sale, so no larger one is of use.
        priced_out = stock_values(net)[stocks] / net.holding_cost[stocks] + net.lead_time[stocks]
        self._ceiling = torch.tensor(_CEILING_MARGIN * priced_out)[:, None, None]
        self._prepare_features(stocks)

        neighbours = neighbour_weights(net, stocks)
        self._forecast_size = 2 * net.predictable + 2 * (len(net.season) > 1) + net.plants_fail
        state_size = self.periods - 1 + self._forecast_size
        # The shared layers cost time for each stock, so few stocks can afford a wider dense part.
        width = 24 if len(stocks) > 4 else 32
        self.actor = StockNetwork(neighbours, state_size + 4 + net.predictable, self.periods, width, 1, 128)
        self.critic = StockNetwork(neighbours, max(state_size, 1), max(self.periods - 1, 1), width, 1, 32)

    def _prepare_features(self, stocks: Array) -> None:
        net = self._net
        uses = stock_uses(net)[stocks]
        bill = product_needs(net)[:, stocks]
        self._demand_scale = demand_scale(net)
        self._scale = np.sqrt(self._demand_scale**2 @ bill**2)
        self._from_products = bill / self._scale
        from_plants = np.zeros((len(net.plants), len(stocks)))
        np.maximum.at(from_plants, net.link_plant, uses.T)
        self._from_plants = from_plants / self._scale
        self._stake = (self._holding_cost * torch.tensor(self._scale))[:, None, None]

        # A tiny price on stock away from home makes the plan with hindsight unique.
        is_away = ~(uses @ net.home > 0)
        self._tie_breaker = 1e-7 * net.holding_cost[stocks][None] * is_away
        states = self.demand_model.long_run_states(_REFERENCE_DRAWS)
        self._usual_use = self.hindsight_plan(self.demand_model.candidates(states, 1)).use.mean(axis=0)

    def hindsight_plan(self, candidates: Candidates) -> AmplePlan:
        """Return the cheapest plans when stock is free."""
        return self.period.cheapest_plan(candidates, self._tie_breaker)

    def start(self, lanes: int) -> Lanes:
        """Return lanes whose multipliers are all still expected to be the holding cost."""
        expectations = torch.ones(len(self._scale), lanes, self.periods - 1, dtype=torch.float64)
        return Lanes(expectations, self.demand_model.long_run_states(lanes))

    def step(self, lanes: Lanes, draws: int, periods_left: int | None = None) -> Step:
        """Play a period.

        Args:
            lanes: The state.
            draws: Candidate demands for each lane, a power of 2. More give a tighter bound.
            periods_left: In the block, this one included. Multipliers beyond its end stay at the holding
                cost.
        """
        count = lanes.expectations.shape[1]
        candidates = self.demand_model.candidates(lanes.demand, draws)
        demand = candidates.demand.reshape(count * draws, -1)
        hindsight = self.hindsight_plan(candidates)
        forecast = self._forecast(lanes.demand, candidates)

        before = nn.functional.pad(lanes.expectations, (0, 1), value=1.0)
        logits = self._logits(lanes, demand, hindsight, forecast)
        factors = self._within_ceiling(self._factors(logits, periods_left), before)
        after = before[:, :, None] * factors
        with torch.no_grad():
            prices = ((after - 1).sum(3).flatten(1).T * self._holding_cost).numpy()
            plan = self.period.cheapest_plan(candidates, prices)
            # Prices have mean zero, so charging them on the use beyond the usual changes only the variance.
            extra_use = plan.use - self._usual_use
            excess = (plan.cost - hindsight.cost + (prices * extra_use).sum(axis=1)).reshape(count, draws)
            # An expectation raises the price now, and all but the first live on in the next state.
            next_expectations = after[..., 1:]
            future_slopes = self._future_slopes(next_expectations, forecast)
            use_now = torch.tensor(extra_use / self._scale).T.view(-1, count, draws, 1)
            slopes = use_now + nn.functional.pad(future_slopes, (1, 0))
            # About the value of each candidate's next state. Any such guess serves as a control variate.
            next_values = ((future_slopes * (next_expectations - 1)).sum(3) * self._stake).sum(0).numpy()

        actor_loss = -((after * slopes).sum(3) * self._stake).mean() / self._stake.mean()
        actor_loss = actor_loss + _saturation_penalty(logits)
        critic_loss = self._critic_loss(lanes, (factors.detach() * slopes).mean(2)[..., :-1])
        picked = self._generator.integers(draws, size=count)
        every_lane = np.arange(count)
        luck = next_values[every_lane, picked] - next_values.mean(axis=1)
        following = Lanes(
            next_expectations[:, every_lane, picked].detach(),
            self.demand_model.following(lanes.demand, candidates, picked),
        )
        return Step(following, excess.mean(axis=1) - luck, actor_loss + critic_loss)

    def _logits(self, lanes: Lanes, demand: Array, hindsight: AmplePlan, forecast: Tensor) -> Tensor:
        """Return the actor's score of each candidate, of shape (stocks, lanes, draws, periods)."""
        stocks, count, _ = lanes.expectations.shape
        draws = len(demand) // count
        features = [
            (demand - self._net.mean) @ self._from_products,
            (hindsight.use - self._usual_use) / self._scale,
            hindsight.unmet @ self._from_products,
            np.minimum(hindsight.spare @ self._from_plants, _MAX_SPARE),
        ]
        if self._net.predictable:  # stock was ordered on a forecast, so it is the surprise that uses it up
            by_lane = demand.reshape(count, draws, -1)
            surprise = (by_lane - by_lane.mean(axis=1, keepdims=True)).reshape(demand.shape)
            features.append(surprise @ self._from_products)
        state = _compress(lanes.expectations).repeat_interleave(draws, dim=1)
        inputs = torch.cat([state, _by_stock(features), forecast], 2)
        scores: Tensor = self.actor(inputs).view(stocks, count, draws, self.periods)
        return _LOGIT_GAIN * scores.double()

    def _factors(self, logits: Tensor, periods_left: int | None) -> Tensor:
        """Return the factors, which have a mean of 1 over the draws."""
        draws = logits.shape[2]
        is_open = self._is_open
        if periods_left is not None:
            is_open = is_open & (torch.arange(self.periods) < periods_left)
        return torch.where(is_open, draws * torch.softmax(logits, dim=2), 1.0)

    def _within_ceiling(self, factors: Tensor, before: Tensor) -> Tensor:
        """Shrink factors towards 1, which keeps their mean, so that no expectation passes the ceiling.

        Bounded prices bound each period's figure. Else a loss too rare to be sampled could void the interval.
        """
        allowed_rise = (self._ceiling / before.clamp(min=1e-12) - 1).clamp(min=0)[:, :, None]
        rise = factors.amax(dim=2, keepdim=True) - 1
        shrinkage = torch.where(rise > allowed_rise, allowed_rise / rise.clamp(min=1e-12), 1.0)
        return 1 + shrinkage * (factors - 1)

    def _forecast(self, state: DemandState, candidates: Candidates | None = None) -> Tensor:
        """Return what foretells use, in a state or after each of its candidates: (stocks, batch, any)."""
        net = self._net
        draws = 1 if candidates is None else candidates.shock.shape[1]
        features = self._demand_forecast(state, candidates, draws) if net.predictable else []
        if net.plants_fail:
            plant_up = (candidates or state).plant_up.reshape(-1, len(net.plants))
            features.append((plant_up - 1) @ (self._from_plants > 0))
        return _by_stock(features) if features else torch.empty(len(self._scale), len(state.level) * draws, 0)

    def _demand_forecast(self, state: DemandState, candidates: Candidates | None, draws: int) -> list[Array]:
        net = self._net
        shock = (candidates or state).shock.reshape(-1, len(net.products))
        season = np.repeat(state.season + (candidates is not None), draws)
        factors = np.repeat(state.level, draws, axis=0) * net.season[(season + 1) % len(net.season)]
        factors *= net.regimes.factors[(candidates or state).regime.ravel()]
        features = [
            (factors * net.stated_mean - net.mean) @ self._from_products,
            (shock * (net.autocorrelation != 0) * self._demand_scale) @ self._from_products,
        ]
        if len(net.season) > 1:
            angle = 2 * np.pi * season / len(net.season)
            features += [np.outer(wave(angle), np.ones(len(self._scale))) for wave in (np.cos, np.sin)]
        return features

    def _critic(self, expectations: Tensor, forecast: Tensor) -> Tensor:
        """Return the slope of all later periods' relaxed cost in each expectation, in units of `_stake`."""
        if self.periods == 1:
            return torch.zeros_like(expectations)
        slopes: Tensor = self.critic(torch.cat([_compress(expectations), forecast], 2))
        return slopes.double()

    def _future_slopes(self, expectations: Tensor, forecast: Tensor) -> Tensor:
        """Return the critic's slopes for every candidate, within the range that true slopes have.

        The slope of an expectation k periods ahead is a sum of k periods' extra use. The critic's targets
        come from itself, at states that it has not met, so without a limit its errors can feed each other.
        """
        limit = _MAX_EXTRA_USE * torch.arange(1, self.periods)
        slopes = self._critic(expectations.flatten(1, 2), forecast).view(expectations.shape)
        return slopes.clamp(-limit, limit)

    def _critic_loss(self, lanes: Lanes, targets: Tensor) -> Tensor:
        if self.periods == 1 or not torch.is_grad_enabled():
            return torch.zeros(())
        return (self._critic(lanes.expectations, self._forecast(lanes.demand)) - targets).square().mean()


def _saturation_penalty(logits: Tensor) -> Tensor:
    """Pull back logits so far apart that the softmax passes no gradient, and could never recover."""
    if not torch.is_grad_enabled():
        return torch.zeros(())
    distances = (logits - logits.mean(dim=2, keepdim=True)).abs()
    return _SATURATION_WEIGHT * (distances - _SATURATED_LOGIT).relu().square().mean()


def _compress(expectations: Tensor) -> Tensor:
    """Bring expectations, which range from 0 to the margin over the holding cost, to a network's scale."""
    return (2 * torch.sqrt(expectations + 0.02) - 2).float()


def _by_stock(features: list[Array]) -> Tensor:
    """Turn features of shape (batch, stocks) into (stocks, batch, features)."""
    return torch.from_numpy(np.stack([feature.T for feature in features], axis=2, dtype=np.float32))
