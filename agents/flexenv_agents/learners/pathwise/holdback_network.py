"""The "holdback" policy network: SymP and base stock, each with a learnt correction.

It needs no linear program, so it suits networks of hundreds of links. It cannot pass demand along a chain.
Attribute names are the keys of saved weights.
"""

import numpy as np
import torch
from torch import Tensor, nn

from flexenv.allocation.network import Network
from flexenv.allocation.view import State
from flexenv.core.types import Array
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.pathwise.hyperparameters import PathwiseHyperparameters
from flexenv_agents.learners.pathwise.policy import PathwisePolicy
from flexenv_agents.learners.pathwise.torch_dynamics import (
    AfterProduction,
    Holdings,
    TorchDynamics,
    incidence,
    tensor,
)
from flexenv_baselines.allocation.demand_samples import mean_forecast
from flexenv_baselines.allocation.lp.period_plan import shortage_costs

_SHARPNESS = 8.0  # of the softplus that keeps orders positive, and their gradients alive
_UNLIMITED = 1e30


class _SharedLayers(nn.Module):
    """Maps (lanes, nodes, features) to (lanes, nodes). Nodes that share one of `groups` are neighbours."""

    def __init__(self, features: int, groups: list[Array], hyperparameters: PathwiseHyperparameters) -> None:
        super().__init__()
        neighbours = [(group @ group.T > 0) & ~np.eye(len(group), dtype=bool) for group in groups]
        self._aggregators = [
            tensor(each / each.sum(axis=1).max() ** 0.5) for each in neighbours if each.any()
        ]
        width = hyperparameters.width
        width_with_neighbours = width * (1 + len(self._aggregators))
        self.first = nn.Linear(features, width)
        self.own = nn.Parameter(torch.zeros(len(groups[0]), 1, width))
        self.layers = nn.ModuleList(
            nn.Linear(width_with_neighbours, width) for _ in range(hyperparameters.depth)
        )
        self.last = nn.Linear(width, 1)
        self.last.weight.data *= 0.1
        self.last.bias.data *= 0.0

    def forward(self, features: Tensor) -> Tensor:
        hidden = nn.functional.silu(self.first(features.transpose(0, 1)) + self.own)
        for layer in self.layers:
            aggregated = [(weights @ hidden.flatten(1)).view(hidden.shape) for weights in self._aggregators]
            hidden = hidden + nn.functional.silu(layer(torch.cat([hidden, *aggregated], 2)))
        return self.last(hidden)[:, :, 0].T


def _first_safety(net: Network, dynamics: TorchDynamics) -> Array:
    """Safety stock to start from, in standard deviations.

    A product with one link gets the newsvendor's. One with more starts with its safety stock away from home:
    from the other side, descent stops at a local optimum that hardly uses the flexibility.
    """
    from scipy import special

    needed = dynamics.needs > 0
    has_choice = needed.T @ dynamics.makes @ (dynamics.makes.sum(axis=0) > 1) > 0
    shortage_cost = (needed * shortage_costs(net)[net.link_product, None]).max(axis=0)
    critical_ratio = np.clip(shortage_cost / np.maximum(shortage_cost + net.holding_cost, 1e-300), 0.5, 0.999)
    newsvendor = special.ndtri(critical_ratio) * np.sqrt(net.lead_time)
    return np.where(has_choice, np.where(net.home_usage > 0, -0.3, 1.5), newsvendor)


class HoldbackNetwork(PathwisePolicy):
    """Learns what each link holds back for the others at its plant, and how to shift each order.

    Amounts are measured in standard deviations of the demand that they serve.
    """

    def __init__(self, task: LearningTask, hyperparameters: PathwiseHyperparameters) -> None:
        super().__init__(task)
        net = self.view.network
        needs = self.dynamics.needs
        makes = self.dynamics.makes
        sd = np.where(net.mean > 0, np.maximum(np.maximum(net.sd, 0.05 * net.mean), 1e-9), 1.0)
        bill = np.array([(needs * makes[:, [product]]).max(axis=0) for product in range(len(sd))])
        relative_margin = net.margin[net.link_product] / (net.margin.max() or 1.0)
        self._demand_sd = tensor(sd)
        self._prepare_orders(net, sd, bill, relative_margin)
        self._prepare_production(net, sd, relative_margin)

        signals = 2 * net.predictable + 2 * (len(net.season) > 1)
        options = bool(net.scenario.change_cost) + bool(net.waiting_share)
        stock_features = 5 + self._usual_pipeline.shape[1] + options + signals
        stock_groups = [bill.T, needs.T @ self.dynamics.runs_at]
        self.module["orders"] = _SharedLayers(stock_features, stock_groups, hyperparameters)
        if self.plans_production and self._same_plant.any():
            link_features = 8 + len(net.share) * (len(net.share) > 1) + signals
            link_groups = [makes, self.dynamics.runs_at]
            self.module["targets"] = _SharedLayers(link_features, link_groups, hyperparameters)

    def _prepare_orders(self, net: Network, sd: Array, bill: Array, relative_margin: Array) -> None:
        stock_sd = np.sqrt(sd**2 @ bill**2)
        self._stock_sd = tensor(stock_sd)
        self._scaled_bill = tensor(bill / stock_sd)
        self._first_level = tensor(
            net.lead_time * net.home_usage + _first_safety(net, self.dynamics) * stock_sd
        )
        arrives_in = np.arange(self.view.layout.shapes["pipeline"][1]) + 1
        self._usual_pipeline = tensor(net.home_usage[:, None] * (arrives_in < net.lead_time[:, None]))
        stocks = np.arange(len(net.stocks))
        supplier = incidence(net.stock_component, stocks, (len(net.components), len(stocks)))
        self._supplier = tensor(supplier)
        self._usual_supplier_orders = tensor(supplier @ net.home_usage)
        needed = self.dynamics.needs > 0
        stock_margin = needed.T @ relative_margin / needed.sum(axis=0)
        lead_time = net.lead_time / net.lead_time.max()
        self._stock_facts = tensor(
            np.c_[net.home_usage > 0, stock_margin - relative_margin.mean(), lead_time - lead_time.mean()]
        )

    def _prepare_production(self, net: Network, sd: Array, relative_margin: Array) -> None:
        self._link_sd = tensor(sd[net.link_product])
        self._link_facts = tensor(np.c_[net.home, relative_margin - relative_margin.mean()])
        # Each link's product and plant among the resources, which are products, plants, then stocks.
        self._product = torch.tensor(net.link_product)
        self._plant = torch.tensor(len(net.products) + net.link_plant)
        kinds = np.repeat(
            ["product", "plant", "stock"], [len(net.products), len(net.plants), len(net.stocks)]
        )
        self._unlimited_demand = tensor(_UNLIMITED * (kinds == "product"))
        self._unlimited_capacity = tensor(_UNLIMITED * (kinds == "plant"))
        self._same_plant = tensor(self.dynamics.runs_at @ self.dynamics.runs_at.T - np.eye(len(net.links)))

    def signals(self, state: State) -> Tensor:
        """Return what foretells each product's demand, in its units, of shape (lanes, products, signals)."""
        net = self.view.network
        columns = []
        if net.predictable:
            columns += [mean_forecast(net, state), state.mean - net.stated_mean]
        if len(net.season) > 1:
            angle = 2 * np.pi * state.season[:, None] / len(net.season)
            columns += [wave(angle) * self._demand_sd.numpy() for wave in (np.cos, np.sin)]
        return tensor(np.stack(columns, axis=2) if columns else np.empty((*state.demand.shape, 0)))

    def production(
        self, now: Holdings, due: Tensor, capacity: Tensor, signals: Tensor, whole: bool = False
    ) -> Tensor:
        resources = self.dynamics.resources(due, capacity, now.stock)
        targets = self._targets(resources, due, signals)
        return self.dynamics.fill(resources, targets.round() if whole else targets)[0]

    def _targets(self, resources: Tensor, due: Tensor, signals: Tensor) -> Tensor:
        """Each link holds back a share of what others at its plant would build, were there room."""
        fill = self.dynamics.fill
        alone = fill.limits(resources)
        if "targets" not in self.module:
            return alone
        greedy, left = fill(resources)
        wanted = fill.limits(left + self._unlimited_capacity)
        contested = torch.minimum(wanted @ self._same_plant, greedy)
        could_take_over = fill.limits(left + self._unlimited_demand)
        amounts = [
            left[:, self._product],
            left[:, self._plant],
            wanted,
            contested,
            could_take_over,
            greedy / 4,
        ]
        parts = [torch.stack(amounts, 2), signals[:, self._product]]
        if due.shape[2] > 1:
            parts.append(due[:, self._product] / 4)
        scaled = torch.cat(parts, 2) / self._link_sd[:, None]
        logits = self.module["targets"](torch.cat([scaled, self._link_facts.expand(len(due), -1, -1)], 2))
        held_back = contested * torch.sigmoid(4 * logits)
        return torch.relu(torch.where(contested > 0, greedy, alone) - held_back)

    def levels(self, now: Holdings, done: AfterProduction, signals: Tensor) -> Tensor:
        net = self.view.network
        shortfall = (self._first_level - done.position) / self._stock_sd
        parts = [
            torch.stack([done.leftover / self._stock_sd, shortfall], 2),
            (now.pipeline - self._usual_pipeline) / self._stock_sd[:, None],
        ]
        if net.scenario.change_cost:
            last_order = (now.last_order - self._usual_supplier_orders) @ self._supplier
            parts.append((last_order / self._stock_sd)[:, :, None])
        if net.waiting_share:
            parts.append((done.waiting.sum(2) @ self._scaled_bill)[:, :, None])
        if signals.shape[2]:
            parts.append(self._scaled_bill.T @ signals)
        parts.append(self._stock_facts.expand(len(shortfall), -1, -1))
        shift = self.module["orders"](torch.cat(parts, 2))
        return done.position + self._stock_sd * nn.functional.softplus(shortfall + shift, _SHARPNESS)
