"""The state space of the exact solver, and what it requires of a scenario.

A stock's state is what is on hand and what arrives in each coming period. Two truncations keep that finite
without cutting off an optimal policy. An order need never exceed the most that a period can use. And stock
on hand plus on order need never exceed the (p + Lh) / (p + Lh + h) fractile of the most that L periods can
use, with p the margin, h the holding cost and L the lead time: a unit above that is held for a period too
often to pay for the sale it may save.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError
from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv_baselines.allocation.demand_samples import whole_number_probabilities

MAX_STATES = 10**7
MAX_WORK = 10**9  # states times plans, in one sweep
_MAX_CONVOLUTION = 5000  # values of a lead time's use; beyond that it is close to normal


class Size(NamedTuple):
    states: int
    work: int


class StockLimits(NamedTuple):
    """The truncation of one stock's states, in whole units.

    Attributes:
        lead_time: In periods.
        max_position: The most that a state has on hand plus on order.
        max_order: The largest order.
        max_level: The highest position that an order may lead to.
    """

    lead_time: int
    max_position: int
    max_order: int
    max_level: int


class StockStates:
    """Every state of one stock, before demand and after production.

    After production the next delivery has joined what is left, and the order is still to be placed.

    Attributes:
        limits: The truncation.
        count: Of states before demand.
        after_count: Of states after production.
        on_hand, position: Of each state before demand.
        after: For each of those, the index after production if nothing is used. Each unit used takes 1 off.
        order_from, order_to: Each possible order, as an index after production and the state it leads to.
    """

    def __init__(self, limits: StockLimits) -> None:
        self.limits = limits
        self._radix = limits.max_position + 1
        # A state is a row: on hand, then each delivery. One without its last column is a state after
        # production.
        states = np.arange(self._radix)[:, None]
        after_states = states
        for _ in range(limits.lead_time - 1):
            after_states = states
            choices = np.minimum(limits.max_position - states.sum(axis=1), limits.max_order) + 1
            states = np.column_stack([np.repeat(states, choices, axis=0), _ranges(choices)])
        self._after_codes = np.sort(self._code(after_states))
        self.count = len(states)
        self.after_count = len(after_states)
        self.on_hand = states[:, 0].copy()
        self.position = states.sum(axis=1)
        self.after = self.index_after(states)

        if limits.lead_time == 1:
            order_from, order_to = np.triu_indices(self.count)
            orders = order_to - order_from
        else:
            order_from = np.searchsorted(self._after_codes, self._code(states[:, :-1]))
            order_to = np.arange(self.count)
            orders = states[:, -1]
        allowed = (orders == 0) | (self.position[order_to] <= limits.max_level)
        self.order_from = order_from[allowed]
        self.order_to = order_to[allowed]

    def index_after(self, states: Array) -> Array:
        """Return the index after production of each row of stock and deliveries, if nothing is used."""
        merged = np.column_stack([states[:, :2].sum(axis=1), states[:, 2:]])
        return np.searchsorted(self._after_codes, self._code(merged))

    def _code(self, rows: Array) -> Array:
        """Number rows so that the first column varies fastest."""
        weights = [self._radix**column for column in range(rows.shape[1])]
        fits_int64 = weights[-1] * self._radix < 2**63
        return rows @ np.array(weights, dtype=np.int64 if fits_int64 else object)


def _ranges(lengths: Array) -> Array:
    """Return 0 .. length - 1 for each length, one after another."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def max_sales(net: Network) -> Array:
    """Return the whole units of each product that a period can sell, but with a probability of 1e-9."""
    max_demand = [math.inf if demand.max is None else demand.max for demand in net.distributions]
    peak = np.where(net.sd == 0, net.mean, np.minimum(net.peak, max_demand))
    return np.ceil(np.minimum(peak, net.sales(net.capacity[net.link_plant]))).astype(np.int64)


def max_link_output(net: Network) -> Array:
    """Return the whole units that a period can build on each link."""
    capacity = np.ceil(net.capacity[net.link_plant])
    return np.minimum(capacity, max_sales(net)[net.link_product]).astype(np.int64)


@functools.lru_cache(maxsize=8)
def stock_limits(net: Network) -> dict[int, StockLimits]:
    """Return the truncation of each stock that is not ample, by its index."""
    by_demand = net.usage(max_sales(net)[net.link_product].astype(float))
    max_use = np.ceil(np.minimum(net.max_usage(max_link_output(net).astype(float)), by_demand))
    product_of = dict(zip(net.need_stock.tolist(), net.link_product[net.need_link].tolist(), strict=True))
    limits = {}
    for stock in np.flatnonzero(net.lead_time).tolist():
        product = product_of[stock]
        max_order = int(max_use[stock])
        if not net.scenario.components:
            max_order = min(max_order, int(max_sales(net)[product]))
        max_level = min(_useful_position(net, stock, product, max_order), math.floor(net.max_level[stock]))
        # A stock that is never ordered still needs a state in which it is held, or its opening stock would
        # stay.
        must_use_up = max_order > 0 and net.initial_stock[stock] > 0
        max_position = max(max_level, int(must_use_up))
        limits[stock] = StockLimits(int(net.lead_time[stock]), max_position, max_order, max_level)
    return limits


def _useful_position(net: Network, stock: int, product: int, max_use: int) -> int:
    """Return the fractile of the lead time's use above which no position pays."""
    from scipy import special

    lead_time = int(net.lead_time[stock])
    holding_cost = net.holding_cost[stock]
    risk = holding_cost / (net.margin[product] + (lead_time + 1) * holding_cost or 1.0)
    distribution = net.distributions[product]
    if distribution.is_discrete and lead_time * max_use <= _MAX_CONVOLUTION:
        period_use = whole_number_probabilities(distribution, max_use)
        lead_time_use = functools.reduce(np.convolve, [period_use] * lead_time)
        fractile = float(np.searchsorted(np.cumsum(lead_time_use), 1 - risk))
    else:  # a standard deviation more than the normal fractile; mostly to count states that will be refused
        safety_factor = 1 - special.ndtri(max(risk, 1e-12))
        fractile = lead_time * net.mean[product] + safety_factor * net.sd[product] * lead_time**0.5
        fractile += risk > 0 and not distribution.is_discrete
    return int(min(fractile, lead_time * max_use))


def stranded_cost(net: Network) -> float:
    """Return the cost a period of opening stock that no plan can ever use."""
    stranded = [stock for stock, limits in stock_limits(net).items() if limits.max_order == 0]
    return float(net.holding_cost[stranded] @ net.initial_stock[stranded])


def size(net: Network) -> Size:
    """Count the states, and the work of a sweep, without listing them."""
    states = math.prod(_count_states(limits) for limits in stock_limits(net).values())
    plans = math.prod((max_link_output(net) + 1).tolist())
    demands = math.prod((max_sales(net) + 1).tolist())
    return Size(states, max(states, 100) * (plans + demands))


def _count_states(limits: StockLimits) -> int:
    """Count by inclusion and exclusion over the deliveries that would exceed the largest order."""
    lead_time, position, order, _ = limits
    total = 0
    for too_large in range(min(lead_time - 1, position // (order + 1)) + 1):
        ways = math.comb(position - too_large * (order + 1) + lead_time, lead_time)
        total += (-1) ** too_large * math.comb(lead_time - 1, too_large) * ways
    return total


def check_solvable(net: Network) -> Size:
    """Raise, at once, if the exact solver cannot take the scenario."""
    found = size(net)
    reasons = [f"it cannot take {feature}" for feature in _unsupported_features(net)[:1]]
    states = _spell(found.states)
    if found.states > MAX_STATES:
        reasons.append(f"in whole units there are {states} states, over the limit of {MAX_STATES:,}")
    elif found.work > MAX_WORK:
        reasons.append(
            f"in whole units there are {states} states and {_spell(found.work)} plans to weigh "
            f"among them, over the limit of {MAX_WORK:,}"
        )
    if reasons:
        raise NotApplicableError(f"{', and '.join(reasons)}; the method 'bound' gives a lower bound instead")
    return found


def _unsupported_features(net: Network) -> list[str]:
    scenario = net.scenario
    plain_demand = not (
        net.predictable or len(net.sampler.mixing) or net.replayed.any() or (net.season != 1).any()
    )
    binds_between_units = any(
        net.max_level[stock] % 1 and net.max_level[stock] < _unlimited_position(net, stock, limits)
        for stock, limits in stock_limits(net).items()
    )
    present = {
        "demand that is not always a whole number": not all(each.is_discrete for each in net.distributions),
        "a capacity that is not a whole number": (net.capacity % 1).any(),
        "demand that is correlated, seasonal, uncertain in its mean or replayed": not plain_demand,
        "outages or late deliveries": net.plants_fail or net.deliveries_slip,
        "a backlog": net.waiting_share,
        "distance costs": scenario.distance_cost,
        "bills of material": any(product.components is not None for product in scenario.products),
        "a change cost": scenario.change_cost,
        "a max_level that binds and is not a whole number": binds_between_units,
    }
    return [feature for feature, is_present in present.items() if is_present]


def _unlimited_position(net: Network, stock: int, limits: StockLimits) -> int:
    """Return the highest position that could pay without the scenario's `max_level`."""
    product = int(net.link_product[net.need_link[net.need_stock == stock][0]])
    return _useful_position(net, stock, product, limits.max_order)


def _spell(count: int) -> str:
    exponent = math.floor(math.log10(count))
    return f"{count:,}" if exponent < 15 else f"{10 ** (math.log10(count) - exponent):.1f}e{exponent}"
