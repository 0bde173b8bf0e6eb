"""The state space of the exact solver, and what it requires of a scenario.

A stock's state is what is on hand and what arrives in each coming period. Two limits keep that finite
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
from flexenv.core.jit import Array
from flexenv_baselines.allocation.demand_samples import whole_number_law

MAX_STATES = 10**7
MAX_WORK = 10**9  # states times plans, in one sweep


class Size(NamedTuple):
    states: int
    work: int


class StockStates:
    """Every state of one stock, before demand and after production.

    After production the next delivery has joined what is left, and the order is still to be placed.

    Attributes:
        on_hand, position: Of each state.
        after: For each state, the index that follows it if nothing is used. Each unit used takes 1 off.
        choice_from, choice_to: Each possible order, as an index after production and the state it leads to.
    """

    def __init__(self, lead_time: int, most_position: int, most_order: int) -> None:
        self._radix, self.most_position, self.most_order = most_position + 1, most_position, most_order
        states = np.arange(self._radix)[:, None]
        afters = states
        for _ in range(lead_time - 1):
            afters = states
            room = np.minimum(most_position - states.sum(axis=1), most_order) + 1
            states = np.column_stack([np.repeat(states, room, axis=0), _count_within(room)])
        self._after_codes = np.sort(self._code(afters))
        self.count, self.after_count = len(states), len(afters)
        self.on_hand, self.position = states[:, 0].copy(), states.sum(axis=1)
        self.after = self.index_after(states)
        if lead_time == 1:
            self.choice_from, self.choice_to = np.triu_indices(self.count)
        else:
            self.choice_from = np.searchsorted(self._after_codes, self._code(states[:, :-1]))
            self.choice_to = np.arange(self.count)

    def index_after(self, states: Array) -> Array:
        merged = np.column_stack([states[:, :2].sum(axis=1), states[:, 2:]])
        return np.searchsorted(self._after_codes, self._code(merged))

    def _code(self, rows: Array) -> Array:
        """Number rows so that the first column varies fastest."""
        weights = [self._radix**k for k in range(rows.shape[1])]
        return rows @ np.array(weights, dtype=np.int64 if weights[-1] * self._radix < 2**63 else object)


def _count_within(lengths: Array) -> Array:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def most_sales(net: Network) -> Array:
    """Whole units of each product that a period can sell, but for a chance of one in a billion."""
    tops = [math.inf if law.max is None else law.max for law in net.laws]
    certain = net.sd == 0
    peak = np.where(certain, net.mean, np.minimum(net.peak, tops))
    return np.ceil(np.minimum(peak, net.sales(net.capacity[net.link_plant]))).astype(np.int64)


def link_limits(net: Network) -> Array:
    return np.minimum(np.ceil(net.capacity[net.link_plant]), most_sales(net)[net.link_product]).astype(
        np.int64
    )


@functools.lru_cache(maxsize=8)
def stock_limits(net: Network) -> dict[int, tuple[int, int, int]]:
    """For each stock that is not ample: its lead time, its greatest position and its greatest order."""
    from scipy import special

    limits = {}
    by_product = net.usage(most_sales(net)[net.link_product].astype(float))
    by_link = np.ceil(np.minimum(net.most_usage(link_limits(net).astype(float)), by_product))
    products = dict(zip(net.need_stock.tolist(), net.link_product[net.need_link].tolist(), strict=True))
    for s in np.flatnonzero(net.lead_time).tolist():
        i, lead_time, holding = products[s], int(net.lead_time[s]), net.holding_cost[s]
        most = int(min(by_link[s], most_sales(net)[i]) if not net.scenario.components else by_link[s])
        risk = holding / (net.margin[i] + (lead_time + 1) * holding or 1.0)
        if net.laws[i].is_discrete and lead_time * most <= 5000:
            total = functools.reduce(np.convolve, [whole_number_law(net.laws[i], most)] * lead_time)
            fractile = float(np.searchsorted(np.cumsum(total), 1 - risk))
        else:  # only to count the states of a scenario that will be refused, or the sum is close to normal
            fractile = (
                lead_time * net.mean[i] + (1 - special.ndtri(max(risk, 1e-12))) * net.sd[i] * lead_time**0.5
            )
        limits[s] = (
            lead_time,
            int(min(fractile + (risk > 0 and not net.laws[i].is_discrete), lead_time * most)),
            most,
        )
    return limits


def size(net: Network) -> Size:
    states = 1
    for lead_time, position, order in stock_limits(net).values():
        excesses = range(min(lead_time - 1, position // (order + 1)) + 1)  # inclusion and exclusion
        states *= sum(
            (-1) ** k
            * math.comb(lead_time - 1, k)
            * math.comb(position - k * (order + 1) + lead_time, lead_time)
            for k in excesses
        )
    plans, sales = (math.prod((limits + 1).tolist()) for limits in (link_limits(net), most_sales(net)))
    return Size(states, max(states, 100) * (plans + sales))


def check_solvable(net: Network) -> Size:
    """Raise, at once, if the exact solver cannot take the scenario."""
    scenario, found = net.scenario, size(net)
    unsupported = {
        "demand that is not always a whole number": not all(law.is_discrete for law in net.laws),
        "a capacity that is not a whole number": (net.capacity % 1).any(),
        "demand that is correlated, seasonal, uncertain in its mean or replayed": (
            net.predictable or len(net.sampler.mixing) or net.replayed.any() or (net.season != 1).any()
        ),
        "a backlog": net.waiting_share,
        "distance costs": scenario.distance_cost,
        "bills of material": any(product.components is not None for product in scenario.products),
        "a change cost": scenario.change_cost,
    }
    reasons = [f"it cannot take {feature}" for feature, present in unsupported.items() if present][:1]
    if found.states > MAX_STATES:
        reasons.append(
            f"in whole units there are {_spell(found.states)} states, over the limit of {MAX_STATES:,}"
        )
    elif found.work > MAX_WORK:
        reasons.append(
            f"in whole units there are {_spell(found.states)} states and {_spell(found.work)} plans to weigh "
            f"among them, over the limit of {MAX_WORK:,}"
        )
    if reasons:
        raise NotApplicableError(f"{', and '.join(reasons)}; the method 'bound' gives a lower bound instead")
    return found


def _spell(count: int) -> str:
    exponent = math.floor(math.log10(count))
    return f"{count:,}" if exponent < 15 else f"{10 ** (math.log10(count) - exponent):.1f}e{exponent}"
