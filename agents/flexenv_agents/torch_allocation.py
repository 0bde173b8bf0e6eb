"""Allocation's torch dynamics behind the environment's own observations and actions."""

import numpy as np
import torch
from torch import Tensor

from flexenv import InputError, NotApplicableError, ScenarioSource, load_scenario
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.allocation.view import AllocationView
from flexenv.core.errors import check_whole
from flexenv.core.types import Array
from flexenv_agents.learners.pathwise.torch_dynamics import Holdings, TorchDynamics, tensor, why_too_large


class TorchAllocation:
    """Lanes of an Allocation scenario whose rewards and observations have gradients in the actions.

    With the same seed and actions it plays what the vector environment does, to float32's precision. It never
    truncates, so call `detach` to cut the gradient and `reset` for a new episode.

    Args:
        scenario: An Allocation scenario, as anything that `flexenv.load_scenario` takes.
        num_envs: The number of lanes.

    Attributes:
        view: Reads observations and writes actions in real units, as NumPy arrays.
        single_observation_space: That of one lane.
        single_action_space: That of one lane. Beyond its ends an action has no gradient.

    Example:
        One more unit of the order-up-to level saves more than it costs here.

        >>> envs = TorchAllocation("lost-sales", num_envs=64)
        >>> action = torch.tensor(envs.view.action(production=np.inf, order_up_to=10), requires_grad=True)
        >>> observations = envs.reset(seed=0)
        >>> rewards = [envs.step(action.expand(64, -1))[1] for _ in range(20)]
        >>> torch.stack(rewards).mean().backward()
        >>> bool(action.grad[1] > 0)
        True
    """

    def __init__(self, scenario: ScenarioSource, num_envs: int = 1) -> None:
        loaded = load_scenario(scenario)
        if not isinstance(loaded, AllocationScenario):
            raise NotApplicableError(
                f"{loaded.name}: only Allocation has torch dynamics, not {loaded.problem}"
            )
        check_whole("num_envs", num_envs, 1)
        self.num_envs = num_envs
        self.view = AllocationView(loaded)
        self.single_observation_space = self.view.observation_space
        self.single_action_space = self.view.action_space
        net = self.view.network
        if (reason := why_too_large(net)) is not None:
            raise NotApplicableError(f"{loaded.name}: TorchAllocation {reason}")
        self._dynamics = TorchDynamics(net)
        self._max_production = tensor(net.max_production)
        self._max_level = tensor(net.max_level)
        self._units = tensor(self.view.units)
        # The kernel draws all that no action changes, in lanes of its own that build and order nothing.
        self._luck = AllocationSimulator(loaded, num_envs)
        self._do_nothing = np.full((num_envs, len(net.links) + len(net.stocks)), -1, np.float32)
        self._now: Holdings | None = None

    def reset(self, *, seed: int | None = None) -> Tensor:
        """Start an episode in every lane.

        Args:
            seed: As for the vector environment. None goes on to the last seed's next episode.

        Returns:
            The observations, with a row for each lane.

        Example:
            >>> TorchAllocation("two-plant", num_envs=3).reset(seed=0).shape
            torch.Size([3, 10])
        """
        if seed is not None:
            check_whole("seed", seed, 0)
            self._luck.seed(seed)
        self._drawn: Array = self._luck.reset()
        self._now = Holdings.shown_by(self.view.read(self._drawn))
        return self._observe(self._now)

    def step(self, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Play a period.

        Args:
            actions: A row for each lane.

        Returns:
            The next observations, and the rewards.

        Example:
            >>> envs = TorchAllocation("two-plant", num_envs=3)
            >>> _ = envs.reset(seed=0)
            >>> observations, rewards = envs.step(torch.ones(3, 8))
            >>> rewards.shape
            torch.Size([3])
        """
        now = self._now
        if now is None:
            raise InputError("step: call reset first")
        targets, levels = self._plan(actions)
        dynamics = self._dynamics
        state = self.view.read(self._drawn)
        due = tensor(state.demand_by_region) + now.backlog
        production, _ = dynamics.fill(
            dynamics.resources(due, dynamics.capacity_in(state), now.stock), targets
        )
        self._drawn, _, _, records = self._luck.step(self._do_nothing)
        held_up = None
        if self.view.network.deliveries_slip:
            held_up = tensor(self._luck.record.take(records, "held_up"))
        self._now, cost = dynamics.reorder(now, dynamics.settle(now, due, production), levels, held_up)
        return self._observe(self._now), -cost

    def detach(self) -> Tensor:
        """Keep the state, but let no gradient pass from later periods to earlier ones.

        Returns:
            The present observations, without a gradient.

        Example:
            >>> envs = TorchAllocation("two-plant")
            >>> _ = envs.reset(seed=0)
            >>> observations, _ = envs.step(torch.zeros(1, 8, requires_grad=True))
            >>> observations.requires_grad, envs.detach().requires_grad
            (True, False)
        """
        if self._now is None:
            raise InputError("detach: call reset first")
        self._now = Holdings(*(part.detach() for part in self._now))
        return self._observe(self._now)

    def _plan(self, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Return the production targets and the order-up-to levels."""
        given = torch.as_tensor(actions, dtype=torch.float32)
        if given.shape != self._do_nothing.shape:
            raise InputError(f"actions: must have shape {self._do_nothing.shape}, not {tuple(given.shape)}")
        if given.isnan().any():
            raise InputError("actions: must not hold NaN")
        shares = (given.clamp(-1, 1) + 1) / 2
        on_links, on_stocks = shares.split([len(self._max_production), len(self._max_level)], dim=1)
        return torch.where(
            on_links >= 1, torch.inf, on_links * self._max_production
        ), on_stocks * self._max_level

    def _observe(self, now: Holdings) -> Tensor:
        """Put the holdings in the place of those of the kernel's lanes."""
        drawn = tensor(self._drawn)
        holdings = now._asdict()
        blocks = [
            holdings[name].flatten(1) / self._units[columns] if name in holdings else drawn[:, columns]
            for name, columns in self.view.layout.slices.items()
        ]
        return torch.cat(blocks, 1)
