"""Allocation's observations and actions in real units."""

import functools
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.jit import kernel
from flexenv.core.types import Array
from flexenv.core.view import BOUND, Block, View, as_numbers, batch_shape, plan_part


class Plan(NamedTuple):
    """What an action asks for. A production target of infinity means as much as possible."""

    production: Array  # for each link
    order_up_to: Array  # for each stock


class State:
    """What one observation, or a batch, shows. The last axes follow the names in `view.network`.

    Attributes:
        demand: New this period, for each product.
        backlog: Left waiting by earlier periods, for each product.
        due: Demand plus backlog, for each product: the most that can be sold now.
        demand_by_region, due_by_region: The same, of shape (products, regions).
        stock: On hand after this period's delivery, for each stock. Infinite where the lead time is 0.
        pipeline: On order, of shape (stocks, longest lead time - 1). Column k is due in k + 1 periods.
            What is overdue counts as due in 1.
        position: Stock plus pipeline, for each stock.
        last_order: The last period's order from each component's supplier. Zero without a `change_cost`.
        mean: This episode's mean demand for each product, before the season.
        shock: The standard normal shock behind each product's demand. Zero without autocorrelation.
        season: This period's place in the seasonal cycle, from 0.
        past_demand: Of shape (products, `demand_window`), with regimes. Column k is k + 1 periods old.
        plant_up, supplier_up: 1 for each plant, and each component's supplier, that is up, and else 0.
        capacity: Of each plant in this period.
    """

    def __init__(self, view: "AllocationView", real: Array) -> None:
        self._view = view
        self._real = real

    def _block(self, name: str, absent: Array) -> Array:
        if name in self._view.layout:
            return self._view.layout.take(self._real, name)
        return np.broadcast_to(absent, self._real.shape[:-1] + absent.shape)

    @property
    def demand(self) -> Array:
        return _over_regions(self.demand_by_region)

    @property
    def demand_by_region(self) -> Array:
        return self._view.layout.take(self._real, "demand")

    @property
    def backlog(self) -> Array:
        return _over_regions(self._block("backlog", np.zeros(self._view.layout.shapes["demand"])))

    @property
    def due(self) -> Array:
        return _over_regions(self.due_by_region)

    @property
    def due_by_region(self) -> Array:
        layout = self._view.layout
        demand = layout.take(self._real, "demand")
        return demand + layout.take(self._real, "backlog") if "backlog" in layout else demand

    @functools.cached_property
    def stock(self) -> Array:
        stock = self._view.layout.take(self._real, "stock")
        return stock if self._view.ample is None else np.where(self._view.ample, np.inf, stock)

    @property
    def pipeline(self) -> Array:
        return self._view.layout.take(self._real, "pipeline")

    @property
    def position(self) -> Array:
        return np.asarray(self.stock + np.einsum("...k->...", self.pipeline))

    @property
    def last_order(self) -> Array:
        return self._block("last_order", np.zeros(len(self._view.network.components)))

    @property
    def mean(self) -> Array:
        return self._block("mean", self._view.network.stated_mean)

    @property
    def shock(self) -> Array:
        return self._block("shock", np.zeros(len(self._view.network.products)))

    @property
    def season(self) -> Array:
        return np.rint(self._block("season", np.zeros(1))[..., 0]).astype(np.int64)

    @property
    def past_demand(self) -> Array:
        return self._block("past_demand", np.zeros((len(self._view.network.products), 0)))

    @property
    def plant_up(self) -> Array:
        return self._block("plant_up", np.ones(len(self._view.network.plants)))

    @property
    def supplier_up(self) -> Array:
        return self._block("supplier_up", np.ones(len(self._view.network.components)))

    @property
    def capacity(self) -> Array:
        return np.asarray(self._view.network.capacity * self.plant_up)


class AllocationView(View[AllocationScenario]):
    """Reads Allocation's observations and writes its actions. `network` holds names and figures."""

    def __init__(self, scenario: AllocationScenario) -> None:
        net = network_of(scenario)
        self.network = net
        products = len(net.products)
        stocks = len(net.stocks)
        markets = Block((products, len(net.share)), np.outer(net.mean, net.share))
        blocks = {
            "demand": markets,
            "stock": Block((stocks,), net.typical_usage),
            "pipeline": Block((stocks, net.pipeline_length), net.typical_usage[:, None]),
        }
        if net.waiting_share:
            blocks["backlog"] = markets
        if scenario.change_cost:
            unit = sum_by(net.typical_usage, net.stock_component, len(net.components))
            blocks["last_order"] = Block((len(net.components),), unit)
        if scenario.forecast_error:
            blocks["mean"] = Block((products,), net.stated_mean)
        if net.autocorrelation.any():
            blocks["shock"] = Block((products,), low=-BOUND)
        if len(net.season) > 1:  # the place in the cycle, then its cosine and sine
            blocks["season"] = Block((3,), (len(net.season), 1, 1), -1.0, 1.0)
        if scenario.regimes and scenario.demand_window:
            blocks["past_demand"] = Block((products, scenario.demand_window), net.mean[:, None])
        if net.plants_fail:
            blocks["plant_up"] = Block((len(net.plants),), high=1.0)
        if net.suppliers_fail:
            blocks["supplier_up"] = Block((len(net.components),), high=1.0)
        self.ample = net.lead_time == 0 if (net.lead_time == 0).any() else None
        self._ranges = np.concatenate([net.max_production, net.max_level])
        self.action_parts = {"allocation": slice(len(net.links)), "ordering": slice(len(net.links), None)}
        self._slopes = 2 / np.maximum(self._ranges, 1e-200)
        super().__init__(scenario, blocks, spaces.Box(-1.0, 1.0, self._ranges.shape, np.float32))

    def read(self, observation: ArrayLike) -> State:
        """Return what an observation shows, in real units.

        Args:
            observation: One, or a batch.

        Returns:
            The state, with the same batch axes.

        Example:
            >>> import flexenv
            >>> view = flexenv.make_view("lost-sales")
            >>> view.read([1.0, 2.0, 0.0, 0.0]).stock
            array([10.])
        """
        return State(self, self.unscale(observation))

    def observation(
        self,
        state: State | None = None,
        *,
        demand: ArrayLike = 0.0,
        stock: ArrayLike = 0.0,
        pipeline: ArrayLike = 0.0,
        backlog: ArrayLike = 0.0,
        last_order: ArrayLike = 0.0,
        mean: ArrayLike | None = None,
        shock: ArrayLike = 0.0,
        season: ArrayLike = 0,
        past_demand: ArrayLike | None = None,
        plant_up: ArrayLike = 1.0,
        supplier_up: ArrayLike = 1.0,
    ) -> Array:
        """Return the observation that shows a state: the inverse of `read`.

        Args:
            state: What `read` returned. Or else give its parts, in real units and with any batch axes.
            demand, backlog: For each product, to be split by the regions' shares, or by product and region.
            stock, pipeline, last_order, shock, season, plant_up, supplier_up: As in `State`.
            mean, past_demand: By default the scenario's mean demand.

        Returns:
            What a policy is given. Parts that the scenario does not observe are ignored.

        Example:
            >>> import flexenv
            >>> view = flexenv.make_view("lost-sales")
            >>> view.read(view.observation(demand=5, stock=10, pipeline=[[5, 0]])).position
            array([15.])
        """
        if state is not None:
            return np.asarray(state._real * (1 / self.units), np.float32)
        phase = as_numbers("season", season) % len(self.network.season)
        angle = 2 * np.pi * phase / len(self.network.season)
        blocks = {
            "demand": self._by_region("demand", demand),
            "stock": stock if self.ample is None else np.where(self.ample, 0.0, stock),
            "pipeline": pipeline,
            "backlog": self._by_region("backlog", backlog),
            "last_order": last_order,
            "mean": self.network.stated_mean if mean is None else mean,
            "shock": shock,
            "season": np.stack([phase, np.cos(angle), np.sin(angle)], axis=-1),
            "past_demand": self.network.mean[:, None] if past_demand is None else past_demand,
            "plant_up": plant_up,
            "supplier_up": supplier_up,
        }
        return self.scale(blocks)

    def _by_region(self, name: str, values: ArrayLike) -> Array:
        amounts = as_numbers(name, values)
        if self.network.regions and amounts.shape[-2:] == self.layout.shapes["demand"]:
            return amounts
        return np.asarray(amounts[..., None] * self.network.share)

    def action(self, production: ArrayLike, order_up_to: ArrayLike) -> Array:
        """Return the action for a target on each link and a level for each stock, on hand plus on order.

        The arguments broadcast, so one number serves all links or stocks, and one row a whole batch.

        Args:
            production: Units on each link. Infinity is as much as possible.
            order_up_to: Units for each stock. A level above its `max_level` counts as that.

        Returns:
            What `step` takes.

        Example:
            >>> import flexenv
            >>> view = flexenv.make_view("two-plant")
            >>> view.action(production=np.inf, order_up_to=[200, 200, 50, 0]).tolist()
            [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, -0.5, -1.0]
        """
        links = len(self.network.links)
        stocks = len(self.network.stocks)
        targets = _rows("production", production, links, "link")
        levels = _rows("order_up_to", order_up_to, stocks, "stock")
        batch = targets.shape[:-1]
        if levels.shape[:-1] not in (batch, ()):
            batch = batch_shape(batch, levels.shape[:-1])
            targets, levels = (np.array(np.broadcast_to(x, batch + x.shape[-1:])) for x in (targets, levels))
        action = np.empty((*batch, links + stocks), np.float32)
        targets = targets.reshape(-1, links)
        levels = levels.reshape(len(targets) if levels.ndim > 1 else 1, stocks)
        _encode(targets, levels, self._slopes, action.reshape(-1, links + stocks))
        return action

    def plan(self, action: ArrayLike) -> Plan:
        """Return what an action asks for, in real units: the inverse of `action`.

        Args:
            action: One, or a batch.

        Returns:
            The production targets and the order-up-to levels.

        Example:
            >>> import flexenv
            >>> flexenv.make_view("two-plant").plan([0.0] * 8).production.tolist()
            [50.0, 50.0, 50.0, 50.0]
        """
        links = len(self.network.links)
        scaled = np.clip(self._checked(action), -1, 1)
        real = (scaled + 1) / 2 * self._ranges
        return Plan(np.where(scaled[..., :links] >= 1, np.inf, real[..., :links]), real[..., links:])


def _over_regions(values: Array) -> Array:
    return values[..., 0] if values.shape[-1] == 1 else values.sum(axis=-1)


def _rows(name: str, values: ArrayLike, count: int, kind: str) -> Array:
    array = plan_part(name, values, count, kind)
    return array if array.shape[-1] == count else array.repeat(count, axis=-1)


@kernel
def _encode(targets: Array, levels: Array, slopes: Array, actions: Array) -> None:
    links = targets.shape[1]
    for row in range(len(actions)):
        for link in range(links):
            value = targets[row, link] * slopes[link] - 1
            actions[row, link] = 1.0 if value > 1 else -1.0 if value < -1 else value  # NaN stays NaN
        source = min(row, len(levels) - 1)
        for stock in range(levels.shape[1]):
            value = levels[source, stock] * slopes[links + stock] - 1
            actions[row, links + stock] = 1.0 if value > 1 else -1.0 if value < -1 else value
