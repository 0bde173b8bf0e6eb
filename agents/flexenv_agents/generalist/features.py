"""Describe each stock, and who its neighbours are, in numbers that no unit and no network's size changes.

Much comes from a sample of periods that are planned with ample stock: how often a plant is full, or a product
is short, says what a stock's units are really worth.
"""

import numpy as np

from flexenv.allocation.network import Network, sum_by
from flexenv.core.types import Array
from flexenv_baselines.allocation.lp.period_plan import (
    product_links,
    product_needs,
    route_gains,
    stock_uses,
)
from flexenv_baselines.allocation.nominal_use import NominalUse, demand_scale, nominal_sample

FEATURES = 33
RELATIONS = 3
_TIGHT = 1e-3  # of a standard deviation of demand; less spare capacity or unmet demand counts as none
_MAX_FEATURE = 4.0


def stock_features(net: Network, nominal: NominalUse, stocks: Array) -> Array:
    """Return the description of some stocks, of shape (stocks, FEATURES)."""
    demand, production = nominal_sample(net.scenario)
    link_features = np.column_stack(
        [*_capacity_features(net, demand, production), *_cost_features(net), *_demand_features(net, demand)]
    )
    # A stock that several links use has their features, weighted by what they take of it.
    weights = stock_uses(net)[stocks] * (production.mean(axis=0) + 1e-6 * demand_scale(net)[net.link_product])
    through_links = weights / weights.sum(axis=1, keepdims=True) @ link_features
    own = np.column_stack(_own_features(net, nominal, production))[stocks]
    return np.asarray(np.clip(np.hstack([own, through_links]), -_MAX_FEATURE, _MAX_FEATURE))


def relation_weights(net: Network, nominal: NominalUse, stocks: Array) -> Array:
    """Return the weights with which stocks aggregate their neighbours, of shape (RELATIONS, stocks, stocks).

    Neighbours are needed on the same link, or else serve the same product, or else stand at the same plant.
    Each counts by its size, so that a sum of surpluses in their own scales is about in the common one.
    """
    needed = stock_uses(net)[stocks] > 0
    on_a_link = needed @ needed.T
    for_products = needed @ product_links(net).T
    at_plants = needed @ (net.link_plant[:, None] == np.arange(len(net.plants)))
    relations = [
        on_a_link & ~np.eye(len(stocks), dtype=bool),
        (for_products @ for_products.T) & ~on_a_link,
        (at_plants @ at_plants.T) & ~on_a_link,
    ]
    size = nominal.scale[stocks] / product_needs(net)[:, stocks].max(axis=0)
    return np.array([each * size / np.sqrt(size**2 + each @ size**2)[:, None] for each in relations])


def _own_features(net: Network, nominal: NominalUse, production: Array) -> list[Array]:
    from scipy import special

    lead_time = np.maximum(net.lead_time, 1)
    holding_cost = np.maximum(net.holding_cost, 1e-4 * nominal.value)
    use = net.usage(production)
    uses = stock_uses(net)
    link_holding_cost = holding_cost @ uses
    all_parts = np.max(link_holding_cost / np.where(uses > 0, uses, np.inf), axis=1)
    return [
        np.log(lead_time) - 1,
        2 / lead_time - 1,
        np.asarray(special.ndtri(nominal.value / (nominal.value + holding_cost)) - 1.5),
        np.log(nominal.value / (lead_time * holding_cost)) / 1.5 - 1.3,
        np.log(np.maximum(all_parts / holding_cost, 1)),
        np.log1p(nominal.mean / nominal.scale) - 1,
        2 * use.std(axis=0) / nominal.scale - 2,
        nominal.safety / nominal.scale / np.sqrt(lead_time) - 1,
        2 * (use < _TIGHT * nominal.scale).mean(axis=0),
        np.log1p(np.maximum(net.max_usage(net.max_production) - nominal.mean, 0) / nominal.scale) - 1.5,
        np.log((uses > 0).sum(axis=1)),
    ]


def _capacity_features(net: Network, demand: Array, production: Array) -> list[Array]:
    """For each link: how tight its plant and its product are, and whether another plant could step in."""
    scale = demand_scale(net)[net.link_product]
    spare = np.maximum(net.capacity - sum_by(production, net.link_plant, len(net.plants)), 0)[
        :, net.link_plant
    ]
    unmet = np.maximum(demand - net.sales(production), 0)[:, net.link_product]
    spare_elsewhere = np.maximum(net.sales(spare)[:, net.link_product] - spare, 0)
    built = production.mean(axis=0)
    return [
        2 * (spare < _TIGHT * scale).mean(axis=0) - 1,
        np.log1p(np.minimum(spare / scale, 4).mean(axis=0)),
        2 * (unmet > _TIGHT * scale).mean(axis=0),
        np.log1p(3 * (unmet / scale).mean(axis=0)),
        np.log1p(np.minimum(spare_elsewhere / scale, 4).mean(axis=0)),
        2 * built / np.maximum(net.sales(built)[net.link_product], 1e-12 * scale) - 1,
        2 / np.bincount(net.link_product)[net.link_product] - 1,
        2 / np.bincount(net.link_plant)[net.link_plant] - 1,
    ]


def _cost_features(net: Network) -> list[Array]:
    """For each link: how it compares with the others at its plant, and with the others of its product."""
    gain = route_gains(net) @ net.share
    gain = np.maximum(gain, 1e-4 * (np.abs(gain).max() or 1.0))
    uses = stock_uses(net)
    holding_cost = np.maximum((net.holding_cost * (net.lead_time > 0)) @ uses, 1e-4 * gain)
    lead_time = np.maximum(np.max(net.lead_time[:, None] * (uses > 0), axis=0), 1)
    shares_plant = net.link_plant[:, None] == net.link_plant
    shares_product = net.link_product[:, None] == net.link_product
    # Where a plant is full, a unit that is not built leaves room for one of the least profitable product.
    least_gain = np.where(shares_plant, gain, np.inf).min(axis=1)
    best_gain = np.where(shares_product, gain, 0).max(axis=1)
    rivals = shares_product & ~np.eye(len(gain), dtype=bool)

    def against_rivals(values: Array) -> Array:
        least = np.where(rivals, values, np.inf).min(axis=1)
        return np.asarray(np.log(values / np.where(np.isfinite(least), least, values)))

    return [
        2 * np.log(gain / least_gain),
        2 * np.log(np.where(shares_plant, gain, 0).max(axis=1) / gain),
        np.log1p((gain - least_gain) / holding_cost) / 2,
        np.log1p((best_gain - gain) / holding_cost),
        np.log1p((best_gain - np.where(shares_product, gain, np.inf).min(axis=1)) / holding_cost),
        2 * against_rivals(holding_cost),
        2 * against_rivals(lead_time),
        np.asarray((rivals & (lead_time == 1)).any(axis=1)),
    ]


def _demand_features(net: Network, demand: Array) -> list[Array]:
    """For each link: its product's demand, and how that moves with the other demand on its plant."""
    scale = demand_scale(net)
    standard = (demand - demand.mean(axis=0)) / scale
    variance = (net.sd / scale) ** 2
    stated_sd = np.array([each.spread for each in net.distributions]) * net.season.mean(axis=0)
    on_links = (standard * scale)[:, net.link_product]
    others = sum_by(on_links, net.link_plant, len(net.plants))[:, net.link_plant] - on_links
    others_sd = np.maximum(others.std(axis=0), 1e-6 * scale[net.link_product])
    by_product = [
        np.log(scale / np.maximum(net.mean, 0.2 * scale)) + 1.2,
        (standard**3).mean(axis=0),
        2 * net.autocorrelation,
        3 * (1 - stated_sd / scale) * (variance > 0),
    ]
    return [
        *(values[net.link_product] for values in by_product),
        2 * (standard[:, net.link_product] * others / others_sd).mean(axis=0),
        np.log1p(others_sd / scale[net.link_product]),
    ]
