"""Design's simulator: a scenario packed into the arrays that the rules take."""

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.jit import struct_array
from flexenv.core.layout import Layout
from flexenv.core.limits import MAX_LANE_NUMBERS
from flexenv.core.simulator import Simulator
from flexenv.core.types import Array
from flexenv.design import rules
from flexenv.design.flow import make_graph
from flexenv.design.network import Network
from flexenv.design.scenario import DesignScenario, Generator
from flexenv.design.view import DesignView

EVALUATION_DRAWS = 500  # an episode


class DesignSimulator(Simulator):
    """`flexenv/Design-v0`. A step adds one link; `docs/design.md` is the specification."""

    view: DesignView

    def __init__(self, scenario: DesignScenario, lanes: int) -> None:
        view = DesignView(scenario)
        network = view.network
        layout = view.layout
        super().__init__(view, lanes, Layout(dict.fromkeys(rules.RECORD, ())), None)
        if self.lanes * lane_size(network) > MAX_LANE_NUMBERS:
            raise InputError(
                f"num_envs: {self.lanes:,} lanes of {scenario.draws:,} draws and up to {network.budget:,} "
                "links need over 2 GB; lower num_envs, draws or budget"
            )
        tables = rules.Tables(
            config=_pack_config(network, layout),
            margins=network.margins,
            allowed=network.allowed.flatten(),
            link_costs=network.link_cost.flatten(),
            scales=1 / view.units,
            graph=make_graph(network.nodes, network.budget),
            scratch=np.empty(2 * network.nodes),
        )
        self._tables = tuple(tables)
        self._state = rules.Lanes(
            counters=np.zeros(self.lanes, [("links", "i8"), ("steps_left", "i8")]),
            links=np.zeros((self.lanes, network.budget, 2), np.int64),
            flows=np.zeros((self.lanes, scenario.draws, network.nodes + network.budget)),
            labels=np.zeros((self.lanes, scenario.draws, network.nodes), np.uint16),
            observations=np.zeros((self.lanes, layout.size), np.float32),
        )
        self._state.links[:, : network.existing.sum()] = network.list_links(network.existing)
        # A generator draws these anew for each lane and episode.
        self._distributions = np.tile(network.distributions, (self.lanes, 1))
        self._capacities = np.tile(network.capacity, (self.lanes, 1))
        self._first_observation = np.zeros(layout.size, np.float32)
        self._first_observation[layout.slices["links"]] = network.existing.ravel()
        self._first_observation[layout.slices["steps_left"]] = network.free_links > 0

    def action_masks(self) -> Array:
        """Return, for each lane, which actions add a link or stop. Stopping is always allowed."""
        masks = np.ones((self.lanes, self.view.stop + 1), np.bool_)
        has_steps_left = self._state.counters["steps_left"][:, None] > 0
        is_unlinked = self._state.observations[:, : self.view.stop] == 0
        masks[:, :-1] = is_unlinked & self.view.network.allowed.ravel() & has_steps_left
        return masks

    def score(self) -> dict[str, Array]:
        """Measure each lane's design, and the two that efficiency compares it with, on fresh draws."""
        by_lane = [self._measure(lane) for lane in range(self.lanes)]
        return {name: np.array([figures[name] for figures in by_lane], float) for name in by_lane[0]}

    def _measure(self, lane: int) -> dict[str, float]:
        observation = self._state.observations[lane]
        network = self.view.network_at(observation)
        design = self.view.read(observation).links
        demand = network.sample_from(EVALUATION_DRAWS, self.streams[lane : lane + 1].copy())
        sales, margin = network.sell(design, demand)
        return {
            "sales": sales.mean(),
            "margin": margin.mean(),
            "dedicated_margin": network.margins_earned(network.dedicated, demand).mean(),
            "full_margin": network.margins_earned(network.allowed, demand).mean(),
            "links": float(design.sum()),
            "capacity": network.capacity.sum(),
        }

    def _lane_state(self) -> tuple[Array, ...]:
        return (*self._state, self._distributions, self._capacities)

    def _start(self, chosen: Array) -> None:
        _, quantiles, mixing = self.view.network.sampler
        rules.start(
            self._tables,
            tuple(self._state),
            self._distributions,
            self._capacities,
            quantiles,
            mixing,
            self._first_observation,
            self.streams,
            chosen,
        )

    def _observe(self, observations: Array) -> None:
        observations[:] = self._state.observations

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        rules.advance(self._tables, tuple(self._state), actions, active, rewards, ended, records)
        observations[:] = self._state.observations


def lane_size(network: Network) -> int:
    """Count the numbers in one lane's flows."""
    return network.scenario.draws * (network.nodes + network.budget)


def _pack_config(network: Network, layout: Layout) -> Array:
    generator = network.scenario.generator or Generator()
    blocks = ("steps_left", "unmet", "shortage", "mean", "sd")
    return struct_array(
        **{name: layout.start(name) if name in layout else 0 for name in blocks},
        existing_links=network.budget - network.free_links,
        free_links=network.free_links,
        log_forecast_sd=network.log_forecast_sd,
        random_instance=network.random_instance,
        min_mean=generator.min_mean,
        max_mean=generator.max_mean,
        max_cv=generator.max_cv,
    )
