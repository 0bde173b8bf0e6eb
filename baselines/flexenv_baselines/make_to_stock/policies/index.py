"""A dynamic rule for any scenario: hedging points, and a look-ahead priority index.

A plant idles when each of its products has reached its hedging point. Otherwise it makes the one with the
highest index, which has three terms.

- The saving: (h + b) P(demand over a look-ahead exceeds the stock) - h. The look-ahead is an order's time in
  the product's plants if it had them to itself.
- The pressure: a product that lacks some of its rivals' plants gains in step with its shortfall. That keeps
  the plants that it has from being lent out for too long. Its rivals gain too, but less.
- Less a premium for a link that is dearer than the product's cheapest. Such a link also stops a little early.

A plant that needs changeovers stays with a product until that is near its hedging point, and leaves it before
that point only for a far higher index. It counts on the lots that other plants are making.
"""

from typing import Any

import numpy as np

from flexenv.core.jit import Array, records
from flexenv.make_to_stock.network import Network
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.view import MakeToStockView
from flexenv_baselines.core.policy import Knob, Policy
from flexenv_baselines.make_to_stock.parameter_types import tuning_warmup
from flexenv_baselines.make_to_stock.policies.forecast import Outlook
from flexenv_baselines.make_to_stock.policies.index_kernel import decide

# Weights, fitted on random two-product cases and on three with changeovers.
_PRESSURE, _RIVAL, _PREMIUM, _GAP = 0.8, 0.2, 0.15, 0.7
_CHANGEOVER_PRESSURE, _CHANGEOVER_GAP = 0.1, 3.0
_START, _LEAVE = 0.15, 0.6  # of a lot: the shortfall that starts a run, and that at which it may be left


class IndexPolicy(Policy):
    """The rule with all its parameters given. `calibration.index` chooses those that are not.

    Args:
        hedge: For each product, the net stock at which production stops, over all its stocks.
        shift: For each product, the units by which its index is moved towards more stock.
        reserve: For each class, the units that are kept from it.
        lot: For each product, about the units in a run between changeovers.
        lookahead: A factor on the look-ahead.
        premium: A factor on what a link costs more than its product's cheapest.
    """

    tuning_steps = 1_000_000
    tuning_candidates = 100

    def __init__(
        self, scenario: MakeToStockScenario, hedge: Array, shift: Array, reserve: Array, lot: Array,
        lookahead: float, premium: float,
    ) -> None:  # fmt: skip
        super().__init__(scenario)
        net = self.view.network
        self.tuning_warmup = tuning_warmup(net, net.flows)
        outlook, changes = Outlook(net, lookahead), bool(net.changeover_time.any())
        cheapest = np.full(len(net.products), np.inf)
        np.minimum.at(cheapest, net.link_product, np.where(net.rate[net.link_plant], net.unit_cost, np.inf))
        extra = premium * (net.unit_cost - cheapest[net.link_product]).clip(0)
        self.parameters = {"hedge": hedge.tolist(), "shift": shift.tolist(), "lookahead": lookahead}
        self.parameters |= {"reserve": reserve.tolist()} if net.rations else {}
        self.parameters |= {"lot": lot.tolist()} if changes else {}
        self.parameters |= {"premium": premium} if extra.any() else {}
        order = np.concatenate(net.plant_links)
        served = np.bincount(net.link_plant, minlength=len(net.plants))
        self._tables = (
            records(
                central=net.central,
                rations=net.rations,
                shared_index=net.central and not changes,
                patience=float(np.mean(outlook.holding_cost + outlook.backlog_cost)),
            ),
            _pack_products(net, outlook, hedge, shift, lot),
            records(first=served.cumsum() - served, end=served.cumsum() - served * (net.rate == 0)),
            _pack_links(self.view, outlook, extra)[order],
            np.argsort(order)[np.concatenate(net.product_links)],
            net.stock_product.copy(),
            _pack_queues(self.view, outlook, reserve),
            records(product=net.class_product, reserve=reserve * 1.0),
        )

    def knobs(self) -> dict[str, Knob]:
        net, knobs = self.view.network, {}
        for name, value in self.parameters.items():
            if isinstance(value, list):
                free = net.class_rank > 0 if name == "reserve" else net.demand > 0
                low = -np.inf if name == "shift" else 0
                knobs[name] = Knob(value, np.maximum(np.divide(value, 8), 1) * free, low, whole=True)
            else:
                knobs[name] = Knob(value, value / 3, 0.01, 100)
        return knobs

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        net, lanes = self.view.network, len(observations)
        make, fill = np.empty((2, lanes, len(net.plants)), np.int64)
        route, serve = np.empty((2, lanes, len(net.classes)), np.int64)
        scratch = np.empty((5, max(len(net.products), len(net.plants))))
        decide(*self._tables, self.view.unscale(observations), scratch, make, route, serve, fill)
        return self.view.action(make, route, serve, fill), None


def _pack_products(net: Network, outlook: Outlook, hedge: Array, shift: Array, lot: Array) -> Array:
    """The pressure is in step with the look-ahead's cost above its `least`, which is at the stock `best`."""
    h, both, ratio = outlook.holding_cost, outlook.holding_cost + outlook.backlog_cost, outlook.ratio
    best, mean = np.floor(np.log(h / both) / np.log(ratio)), ratio / (1 - ratio)
    lacking = (outlook.reach - outlook.capacity) / np.maximum(outlook.capacity - net.demand, 1e-300)
    lacking = np.maximum(lacking, _RIVAL * (outlook.rivals * lacking).max(axis=1))
    counts = np.bincount(net.link_product)
    return records(
        hedge=hedge * 1.0,
        shift=shift * 1.0,
        start=np.rint(_START * lot),
        claim=_LEAVE * lot,
        floor=hedge - _LEAVE * lot,
        pressure=_PRESSURE * lacking + _CHANGEOVER_PRESSURE * (outlook.lost > 0),
        holding_cost=h,
        both=both,
        mean=mean,
        best=best,
        least=h * best + both * mean * ratio**best,
        first=counts.cumsum() - counts,
        end=counts.cumsum(),
    )


def _pack_links(view: MakeToStockView, outlook: Outlook, extra: Array) -> Array:
    """A unit k short of the hedging point is worth about h k² / 2λ. The `gap` is where that pays `extra`."""
    net = view.network
    stock, i, j = net.link_stock, net.link_product, net.link_plant
    caution = _GAP + _CHANGEOVER_GAP * np.minimum(net.changeover_time * net.rate, 1)[j]
    return records(
        product=i,
        plant=j,
        stock=stock,
        setup=view.setup_column,
        first_queue=net.first_queue[stock],
        end_queue=(net.first_queue + net.queue_count)[stock],
        holding_cost=net.holding_cost[stock],
        unit_cost=net.unit_cost,
        wait_cost=np.maximum(outlook.backlog_cost, outlook.holding_cost)[i],
        time=1 / np.maximum(net.rate[j], 1e-100),
        changeover_time=net.changeover_time[j],
        premium=_PREMIUM * outlook.reach[i] * extra,
        gap=np.rint(caution * np.sqrt(2 * extra * (net.demand / outlook.holding_cost)[i])),
    )


def _pack_queues(view: MakeToStockView, outlook: Outlook, reserve: Array) -> Array:
    """A class looks ahead to its own demand and that of dearer classes."""
    net = view.network
    ahead = np.concatenate([rates.cumsum() for rates in np.split(net.class_rate, net.first_class[1:])])
    product = net.stock_product[net.queue_stock]
    return records(
        column=view.layout.start("backlog") + np.arange(len(net.queues)),
        product=product,
        plant=0 if net.central else net.link_plant[net.queue_stock],
        reserve=reserve[net.queue_class] * 1.0,
        both=net.holding_cost[net.queue_stock] + net.backlog_cost,
        log_ratio=np.log(np.maximum(ahead[net.queue_class] / outlook.rate[product], 1e-12)),
    )
