"""The pathwise policy: one small network for all links, and one for all stocks.

Each link or stock passes its own figures through the shared weights, and at each layer hears from those
of its product and from those at its plant. So the number of weights hardly grows with the network.
"""

from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from flexenv.allocation.view import AllocationView, State
from flexenv.core.fields import Model, Positive, PositiveCount
from flexenv.core.jit import Array
from flexenv_agents.learners.interface import LearningTask, PolicyNetwork
from flexenv_agents.learners.pathwise.torch_dynamics import Holdings, Produced, Twin, incidence, tensor
from flexenv_baselines.allocation.demand_samples import outlook
from flexenv_baselines.allocation.lp.period_plan import shortage_costs

_SHARPNESS = 8.0  # of the softplus that keeps orders positive, and their gradients alive


class PathwiseSettings(Model):
    """The learning rate falls linearly to zero.

    Attributes:
        window: Periods whose decisions each update judges.
        tail: Periods that follow them, beyond the longest lead time, for their effects to play out.
        width, depth: Of the hidden layers, and the number of those that hear from neighbours.
    """

    num_envs: PositiveCount
    window: Annotated[int, Field(ge=1, le=1000)]
    tail: Annotated[int, Field(ge=0, le=1000)]
    learning_rate: Positive
    width: Annotated[int, Field(ge=1, le=1024)]
    depth: Annotated[int, Field(ge=0, le=8)]


class _Shared(nn.Module):
    """Maps (lanes, nodes, features) to (lanes, nodes). `groups` say which nodes are neighbours."""

    def __init__(self, features: int, groups: list[Array], settings: PathwiseSettings) -> None:
        super().__init__()
        near = [(group @ group.T > 0) & ~np.eye(len(group), dtype=bool) for group in groups]
        self._means = [tensor(each / each.sum(axis=1).max() ** 0.5) for each in near if each.any()]
        width, heard = settings.width, settings.width * (1 + len(self._means))
        self.first = nn.Linear(features, width)
        self.own = nn.Parameter(torch.zeros(len(groups[0]), 1, width))
        self.layers = nn.ModuleList(nn.Linear(heard, width) for _ in range(settings.depth))
        self.last = nn.Linear(width, 1)
        self.last.weight.data *= 0.1
        self.last.bias.data *= 0.0

    def forward(self, features: Tensor) -> Tensor:
        hidden = nn.functional.silu(self.first(features.transpose(0, 1)) + self.own)
        for layer in self.layers:
            heard = [(mean @ hidden.flatten(1)).view(hidden.shape) for mean in self._means]
            hidden = hidden + nn.functional.silu(layer(torch.cat([hidden, *heard], 2)))
        return self.last(hidden)[:, :, 0].T


def _positive(values: Tensor) -> Tensor:
    return nn.functional.softplus(values, _SHARPNESS)


def _first_safety(net: Any, twin: Twin) -> Array:
    """Safety stock to start from, in standard deviations.

    A product with one link gets the newsvendor's. One with more starts with its safety stock away from home:
    from the other side, descent stops at a local optimum that hardly uses the flexibility.
    """
    from scipy import special

    has_choice = (twin.needs > 0).T @ twin.makes @ (twin.makes.sum(axis=0) > 1) > 0
    worth = ((twin.needs > 0) * shortage_costs(net)[net.link_product, None]).max(axis=0)
    ratio = np.clip(worth / np.maximum(worth + net.holding_cost, 1e-300), 0.5, 0.999)
    alone = special.ndtri(ratio) * np.sqrt(net.lead_time)
    return np.where(has_choice, np.where(net.home_usage > 0, -0.3, 1.5), alone)


class PathwiseNetwork(PolicyNetwork):
    """Starts as SymP with base-stock orders, and learns what to hold back and how to shift each order.

    Amounts are measured in standard deviations of the demand that they serve.
    """

    def __init__(self, task: LearningTask, settings: PathwiseSettings) -> None:
        assert isinstance(task.view, AllocationView)
        self._view, net = task.view, task.view.network
        twin = self.twin = Twin(net)
        self.builds = task.learn != "ordering"
        spread = np.maximum(np.maximum(net.sd, 0.05 * net.mean), 1e-9) * (net.mean > 0) + (net.mean == 0)
        serves = np.array([(twin.needs * twin.makes[:, [i]]).max(axis=0) for i in range(len(spread))])
        unit = np.sqrt(spread**2 @ serves**2)
        self._spread, self._unit, self._serves = tensor(spread), tensor(unit), tensor(serves / unit)
        self._mean, self._link_unit = tensor(net.mean), tensor(spread[net.link_product])
        self._level = tensor(net.lead_time * net.home_usage + _first_safety(net, twin) * unit)
        self._usual = tensor(
            net.home_usage[:, None]
            * (np.arange(self._view.layout.shapes["pipeline"][1]) + 1 < net.lead_time[:, None])
        )
        supplier = incidence(net.stock_component, np.arange(len(unit)), (len(net.components), len(unit)))
        self._supplier, self._supplied = tensor(supplier), tensor(supplier @ net.home_usage)
        self._product, self._plant = (
            torch.tensor(net.link_product),
            torch.tensor(len(spread) + net.link_plant),
        )
        kinds = np.repeat([0, 1, 2], [len(net.products), len(net.plants), len(net.stocks)])
        self._any_demand, self._any_capacity = (tensor(1e30 * (kinds == kind)) for kind in (0, 1))
        self._same_plant = tensor(twin.runs_at @ twin.runs_at.T - np.eye(len(net.links)))
        self._ranges = tensor(np.maximum(np.concatenate([net.max_production, net.max_level]), 1e-20))
        self._is_whole = all(law.is_discrete for law in net.laws) and (net.need_amount % 1 == 0).all()
        self._has_changes, self._has_waits = bool(net.scenario.change_cost), bool(net.waiting_share)
        worth = net.margin[net.link_product] / (net.margin.max() or 1.0)
        self._link_facts = tensor(np.c_[net.home, worth - worth.mean()])
        stock_worth = (twin.needs > 0).T @ worth / (twin.needs > 0).sum(axis=0)
        lead = net.lead_time / net.lead_time.max()
        self._stock_facts = tensor(np.c_[net.home_usage > 0, stock_worth - worth.mean(), lead - lead.mean()])
        signals = 2 * net.predictable + 2 * (len(net.season) > 1)
        on_stock = 5 + self._usual.shape[1] + self._has_changes + self._has_waits + signals
        self.module: Any = nn.ModuleDict()
        self.module["orders"] = _Shared(on_stock, [serves.T, twin.needs.T @ twin.runs_at], settings)
        if self.builds and self._same_plant.any():
            on_link = 8 + len(net.share) * (len(net.share) > 1) + signals
            self.module["targets"] = _Shared(on_link, [twin.makes, twin.runs_at], settings)

    def signals(self, state: State) -> Tensor:
        """Return what foretells each product's demand, in its units, of shape (lanes, products, signals)."""
        net = self._view.network
        columns = [outlook(net, state), state.mean - net.sampler.laws["mean"]] if net.predictable else []
        if len(net.season) > 1:
            angle = 2 * np.pi * state.season[:, None] / len(net.season)
            columns += [wave(angle) * self._spread.numpy() for wave in (np.cos, np.sin)]
        return tensor(np.stack(columns, axis=2) if columns else np.empty((*state.demand.shape, 0)))

    def targets(self, now: Holdings, due: Tensor, signals: Tensor) -> Tensor:
        """Each link holds back a share of what others at its plant would build, were there room."""
        fill, resources = self.twin.fill, self.twin.resources(due, now.stock)
        if "targets" not in self.module:
            return fill.limits(resources)
        (greedy, left), alone = fill(resources), fill.limits(resources)
        wanted = fill.limits(left + self._any_capacity)
        contested = torch.minimum(wanted @ self._same_plant, greedy)
        spare = fill.limits(left + self._any_demand)  # what a link could take over
        amounts = [left[:, self._product], left[:, self._plant], wanted, contested, spare, greedy / 4]
        parts = [torch.stack(amounts, 2), signals[:, self._product]]
        parts += [due[:, self._product] / 4] if due.shape[2] > 1 else []
        scaled = torch.cat(parts, 2) / self._link_unit[:, None]
        share = self.module["targets"](torch.cat([scaled, self._link_facts.expand(len(due), -1, -1)], 2))
        return torch.relu(torch.where(contested > 0, greedy, alone) - contested * torch.sigmoid(4 * share))

    def levels(self, now: Holdings, done: Produced, signals: Tensor) -> Tensor:
        short = (self._level - done.position) / self._unit
        parts = [
            torch.stack([done.leftover / self._unit, short], 2),
            (now.pipeline - self._usual) / self._unit[:, None],
        ]
        if self._has_changes:
            parts.append(((now.last_order - self._supplied) @ self._supplier / self._unit)[:, :, None])
        if self._has_waits:
            parts.append((done.waiting.sum(2) @ self._serves)[:, :, None])
        if signals.shape[2]:
            parts.append(self._serves.T @ signals)
        shift = self.module["orders"](torch.cat([*parts, self._stock_facts.expand(len(short), -1, -1)], 2))
        return done.position + self._unit * _positive(short + shift)

    def act(self, observations: Array, masks: Array | None, deterministic: bool) -> Array:
        return self._actions(observations, self._is_whole).clamp(-1, 1).numpy()

    def imitation_loss(self, observations: Array, actions: Array, masks: Array | None) -> torch.Tensor:
        return nn.functional.mse_loss(self._actions(observations, False), torch.from_numpy(actions))

    def _actions(self, observations: Array, whole: bool) -> Tensor:
        """With `whole`, amounts are rounded: a fraction cannot serve a whole-number demand."""
        size, links = self._view.layout.size, len(self._product)
        state = self._view.read(observations[:, :size])
        now, due, signals = Holdings.shown_by(state), tensor(state.due_by_region), self.signals(state)
        if self.builds:
            targets = self.targets(now, due, signals)
            targets = targets.round() if whole else targets
        else:
            targets = tensor(self._view.plan(observations[:, size:]).production)
        production = self.twin.fill(self.twin.resources(due, now.stock), targets)[0]
        levels = self.levels(now, self.twin.settle(now, due, production), signals)
        actions = 2 * torch.cat([production, levels.round() if whole else levels], 1) / self._ranges - 1
        return actions if self.builds else actions[:, links:]
