"""Order for the period in which the order arrives, by projecting today's stock through sampled demand."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv.allocation.network import Network, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.view import State
from flexenv.core.fields import NUMERIC
from flexenv.core.limits import check_size
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.distributions.sampling import correlate, demand_at
from flexenv_baselines.allocation.demand_samples import check_sampled_futures
from flexenv_baselines.core.api import make_policy
from flexenv_baselines.core.policy import Policy

_MAX_BATCH_NUMBERS = 2**21  # of sampled demand at a time


class ProjectedStock(Policy):
    """The one-period myopic rule for lost sales, extended to any network.

    It builds as `myopic` does. Each stock then orders the least amount that covers its usage in the period of
    arrival with probability p / (p + h), where p is the loss on a unit short and h the holding cost of a unit
    for a period. What will be left by then comes from playing the lead time on sampled demand. Unlike base
    stock, that does not replace the sales which will be lost before the order arrives.

    Args:
        scenario: The system.
        paths: The number of sampled futures.
        whole: Whether demand and orders are whole units. By default, if every distribution counts.
    """

    default_steps = 20_000

    def __init__(
        self,
        scenario: AllocationScenario,
        paths: Annotated[int, Field(ge=1, le=100_000), NUMERIC] = 256,
        whole: bool | None = None,
    ) -> None:
        from scipy import special

        super().__init__(scenario)
        network = self._network = self.view.network
        check_sampled_futures(network)
        counts = all(product.demand and product.demand.is_discrete for product in scenario.products)
        self._whole = counts if whole is None else whole
        self.parameters = {"paths": paths, "whole": self._whole}
        self._builder = make_policy("myopic", scenario, level=0.0)
        self._priority = np.lexsort((-network.margin[network.link_product], ~network.home)).tolist()
        self._ranks = _fractile_ranks(network, paths)

        shape = (int(network.lead_time.max(initial=0)), paths, len(network.products))
        check_size("its sample of demand", float(np.prod(shape)))
        generator = np.random.default_rng(derive_seed(0, "projected stock"))
        strata = np.broadcast_to(special.ndtri((np.arange(paths) + 0.5) / paths)[:, None], shape)
        self._innovations = correlate(
            network.sampler, generator.permuted(strata, axis=1)
        )  # a Latin hypercube

    def act(self, observations: Array, state: object, starts: Array | None) -> tuple[Array, None]:
        lanes_at_once = max(_MAX_BATCH_NUMBERS // max(self._innovations.size, 1), 1)
        batches = np.split(observations, range(lanes_at_once, len(observations), lanes_at_once))
        return np.concatenate([self._act_on(batch) for batch in batches]), None

    def _act_on(self, observations: Array) -> Array:
        now = self.view.read(observations)
        targets = self.view.plan(self._builder.predict(observations)[0]).production
        production = build_in_order(
            self._network, targets, now.due, now.stock, execution_order(self._network)
        )
        position = now.position - self._network.usage(production)
        levels = np.where(self._network.lead_time > 0, position + self._orders(now, production), 0.0)
        return np.asarray(self.view.action(targets, levels))

    def _orders(self, now: State, production: Array) -> Array:
        """Play the lead time. Arrays have the axes (lanes, paths, products or stocks)."""
        network = self._network
        on_hand = (now.stock - network.usage(production))[:, None]
        waiting = (network.waiting_share * (now.due - network.sales(production)))[:, None]
        shock = now.shock[:, None]
        orders = np.zeros(now.stock.shape)
        for ahead, innovations in enumerate(self._innovations, 1):
            shock = network.autocorrelation * shock + np.sqrt(1 - network.autocorrelation**2) * innovations
            due = waiting + self._demand(now, shock, ahead)
            if ahead <= now.pipeline.shape[-1]:
                on_hand = on_hand + now.pipeline[:, None, :, ahead - 1]
            can_be_ordered = network.lead_time <= ahead
            built = build_in_order(
                network, np.inf, due, np.where(can_be_ordered, np.inf, on_hand), self._priority
            )
            usage = network.usage(built)
            arrives = network.lead_time == ahead
            shortfalls = np.sort((usage - on_hand)[..., arrives], axis=1)
            orders[:, arrives] = shortfalls[:, self._ranks[arrives], np.arange(arrives.sum())]
            on_hand = on_hand - usage
            waiting = network.waiting_share * (due - network.sales(built))
        return np.maximum(np.round(orders) if self._whole else orders, 0)

    def _demand(self, now: State, shock: Array, ahead: int) -> Array:
        network = self._network
        factors = network.season[(now.season + ahead) % len(network.season)]
        factors = factors * now.mean / np.maximum(network.sampler.distributions["mean"], 1e-300)
        demand = demand_at(network.sampler, shock, factors[:, None])
        return np.round(demand) if self._whole else demand


def execution_order(network: Network) -> list[int]:
    """Return the links in the order in which the environment cuts their targets: home links first."""
    return list(np.argsort(~network.home, kind="stable").tolist())


def build_in_order(
    network: Network, targets: Array | float, due: Array, stock: Array, links: Sequence[int]
) -> Array:
    """Cut each link's target, in turn, to the demand, capacity and stock that are left.

    Args:
        network: The system.
        targets: For each link.
        due: For each product, after any leading axes.
        stock: On hand. It broadcasts against `due`, as `targets` does.
        links: The order in which they take their turns.
    """
    batch = due.shape[:-1]

    def by_rows(values: Array | float, count: int) -> Array:
        return np.array(np.moveaxis(np.broadcast_to(values, (*batch, count)), -1, 0), order="C")

    production = by_rows(targets, len(network.links))
    unmet = by_rows(due, len(network.products))
    spare = by_rows(network.capacity, len(network.plants))
    left = by_rows(stock, len(network.stocks))
    first_needs = np.searchsorted(network.need_link, np.arange(len(network.links) + 1))
    for link in links:
        product = network.link_product[link]
        plant = network.link_plant[link]
        needs = range(first_needs[link], first_needs[link + 1])
        units = np.minimum(production[link], np.minimum(unmet[product], spare[plant]))
        for need in needs:
            units = np.minimum(units, left[network.need_stock[need]] / network.need_amount[need])
        units = np.maximum(units, 0)
        for need in needs:
            left[network.need_stock[need]] -= units * network.need_amount[need]
        unmet[product] -= units
        spare[plant] -= units
        production[link] = units
    return np.moveaxis(production, 0, -1)


def _fractile_ranks(network: Network, paths: int) -> Array:
    """Return the rank among the paths of each stock's critical fractile."""
    waits = network.waiting_share
    loss = ((1 - waits) * network.margin + waits * network.backlog_cost)[network.link_product]
    loss = np.maximum(loss - (1 - waits) * network.unit_cost, 0)
    # A stock that several links use is short at their mean loss, weighted by their typical output.
    output = network.mean[network.link_product] * np.where(network.home, 1.0, 0.1) + 1e-12
    shortage_cost = sum_by((loss * output)[network.need_link], network.need_stock, len(network.stocks))
    shortage_cost /= network.usage(output)
    ratio = shortage_cost / np.maximum(shortage_cost + network.holding_cost, 1e-300)
    return np.asarray(np.clip(np.ceil(ratio * paths).astype(int) - 1, 0, paths - 1))
