"""Base-stock controllers that keep their own books of orders, and work through them oldest first."""

from typing import Any

import numpy as np

from flexenv.core.jit import Array, records
from flexenv.core.streams import derive_seed
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.policy import Knob, Policy
from flexenv_baselines.make_to_stock.parameter_types import tuning_warmup
from flexenv_baselines.make_to_stock.planning.plan_cost import check_units
from flexenv_baselines.make_to_stock.policies.fcfs_kernel import Books, control


class OrderPolicy(Policy):
    """Each order releases one to production, and plants and customers go first come, first served.

    With `shares`, an order goes to a link drawn with those odds. Without, stock must be central and the first
    linked plant that is free takes it. A lane's draws are a hash of the seed and the events that it has seen,
    so it acts alike alone and in a batch.
    """

    def __init__(self, scenario: MakeToStockScenario, base_stock: Array, shares: Array | None) -> None:
        check_units(base_stock)
        super().__init__(scenario)
        net = self.view.network
        self.parameters = {"base_stock": base_stock.tolist()}
        flows = net.flows if shares is None else net.demand[net.link_product] * shares
        self._used, self.tuning_warmup = np.bincount(net.link_stock, flows) > 0, tuning_warmup(net, flows)
        order, counts = np.concatenate(net.product_links), np.bincount(net.link_product)
        odds = np.ones(len(order)) if shares is None else shares
        edges = [odds[links].cumsum() / odds[links].sum() for links in net.product_links]
        served = np.bincount(net.link_plant, minlength=len(net.plants)) * (net.rate > 0)
        first_link = np.searchsorted(np.sort(net.link_plant), np.arange(len(net.plants)))
        self._tables = (
            records(drawn=net.central and shares is not None, central=net.central, rations=net.rations),
            records(
                level=base_stock,
                product=net.stock_product,
                first_queue=net.first_queue,
                end_queue=net.first_queue + net.queue_count,
                first_choice=(counts.cumsum() - counts)[net.stock_product],
            ),
            records(link=order, edge=np.concatenate(edges)),
            records(index=np.arange(len(net.plants)), first=first_link, end=first_link + served)[
                np.argsort(-net.rate, kind="stable")  # of two free plants, the faster takes the order
            ],
            records(
                product=net.link_product,
                plant=net.link_plant,
                stock=net.link_stock,
                line=net.link_stock if shares is None else np.arange(len(order)),
            ),
            np.concatenate(net.plant_links),
            (counts.cumsum() - counts)[net.class_product],
        )
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._seed = np.uint64(derive_seed(seed, "routing") % 2**64)

    def knobs(self) -> dict[str, Knob]:
        levels = np.array(self.parameters["base_stock"])
        return {"base_stock": Knob(levels, np.maximum(levels / 8, 1) * self._used, whole=True)}

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        net, lanes, layout = self.view.network, len(observations), self.view.layout
        books = state
        if books is None or len(books.hashes) != lanes:
            sizes = len(net.plants), len(net.stocks), len(net.queues) * net.rations
            books, starts = Books(lanes, len(net.links) + len(net.queues), *sizes), np.ones(lanes, np.bool_)
        fresh = np.zeros(lanes, np.bool_) if starts is None else starts
        real = self.view.unscale(observations)
        seen = layout.take(real, "stock"), layout.take(real, "backlog"), layout.take(real, "event")
        make, fill = np.empty((2, lanes, len(net.plants)), np.int64)
        route, lane = np.empty((lanes, len(net.classes)), np.int64), 0
        while True:
            lane, needed = control(
                *self._tables, self._seed, *seen, fresh, lane,
                books.entries, books.lines, books.counters, books.jobs, books.counts, books.hashes,
                make, route, fill,
            )  # fmt: skip
            if not needed:
                return self.view.action(make, route, True, fill), books
            books.make_room(needed)
