"""Say where a scenario lies outside the networks that the generalist trained on."""

from collections.abc import Iterator

import numpy as np

from flexenv.allocation.network import Network
from flexenv.core.types import Array
from flexenv_agents.generalist import random_networks as trained
from flexenv_baselines.allocation.lp.period_plan import stock_uses

_SLACK = 1.05  # so that a figure at the very end of a range draws no warning


def differences(net: Network) -> list[str]:
    """Return a phrase for each thing that no training network had."""
    scenario = net.scenario
    options = {
        "a backlog": net.waiting_share,
        "regions": net.regions,
        "a change cost": scenario.change_cost,
        "a forecast error": scenario.forecast_error,
        "a replayed history": net.replayed.any(),
        "regimes": scenario.regimes,
        "outages": net.plants_fail or net.suppliers_fail,
        "late deliveries": net.late_probability.any(),
        "a max_level that may bind": (net.max_level < net.lead_time * _high_use(net)).any(),
        "demand with a min or a max": any(each.min or each.max is not None for each in net.distributions),
    }
    return [name for name, is_present in options.items() if is_present] + list(_figures_outside(net))


def _high_use(net: Network) -> Array:
    return np.minimum(net.typical_usage, net.max_usage(net.max_production)) / _SLACK


def _figures_outside(net: Network) -> Iterator[str]:
    sold = (net.mean > 0) & (net.margin > 0)
    link_holding_cost = net.holding_cost @ stock_uses(net)
    held = sold[net.link_product] & (net.lead_time @ stock_uses(net) > 0)
    margin = net.margin[net.link_product]
    stated_sd = np.array([each.spread for each in net.distributions])
    figures = {
        "plants": (len(net.plants), (1, trained.MAX_PLANTS)),
        "products": (len(net.products), (1, trained.MAX_PRODUCTS)),
        "plants for one product": (np.bincount(net.link_product).max(), (1, trained.MAX_PLANTS_OF_A_PRODUCT)),
        "lead time": (net.lead_time, (1, trained.MAX_LEAD_TIME)),
        "demand's sd over its mean": (
            stated_sd[sold] / np.maximum(net.stated_mean[sold], 1e-9),
            trained.CV_RANGE,
        ),
        "mean demand over capacity": (net.mean.sum() / max(net.capacity.sum(), 1e-9), trained.LOAD_RANGE),
        "holding cost over margin": (link_holding_cost[held] / margin[held], trained.HOLDING_RANGE),
        "unit cost over margin": (net.unit_cost[held] / margin[held], trained.UNIT_COST_RANGE),
        "autocorrelation": (net.autocorrelation, trained.AUTOCORRELATION_RANGE),
    }
    for name, (values, (low, high)) in figures.items():
        found = np.atleast_1d(values)
        outside = found[(found < low / _SLACK) | (found > high * _SLACK)]
        if len(outside):
            furthest = outside.max() if outside.max() > high else outside.min()
            yield f"{name} {furthest:.3g} (it met {low:g} to {high:g})"
    if not sold.all():
        yield "a product without demand or margin"
