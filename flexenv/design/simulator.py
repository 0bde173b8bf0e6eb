"""Design's simulator: a scenario packed into the arrays that the rules take."""

from typing import Any

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.jit import Array, records
from flexenv.core.layout import Layout
from flexenv.core.limits import MAX_LANE_NUMBERS
from flexenv.core.simulator import Simulator
from flexenv.design import rules
from flexenv.design.flow import make_graph
from flexenv.design.network import Network
from flexenv.design.scenario import DesignScenario, Generator
from flexenv.design.view import DesignView

SCORING_DRAWS = 500  # an episode


class DesignSimulator(Simulator):
    """`flexenv/Design-v0`. A step adds one link; `docs/design.md` is the specification."""

    view: DesignView

    def __init__(self, scenario: DesignScenario, lanes: int) -> None:
        view = DesignView(scenario)
        net, layout = view.network, view.layout
        super().__init__(view, lanes, Layout(dict.fromkeys(rules.RECORD, ())), None)
        if self.lanes * lane_size(net) > MAX_LANE_NUMBERS:
            raise InputError(
                f"num_envs: {self.lanes:,} lanes of {scenario.draws:,} draws and up to {net.budget:,} links "
                "need over 2 GB; lower num_envs, draws or budget"
            )
        nodes = len(net.products) + len(net.plants)
        graph, sums = make_graph(nodes, net.budget), np.empty(2 * nodes)
        self._shared: tuple[Any, ...] = (
            _pack_settings(net, layout),
            net.margins,
            1 / view.units,
            graph,
            sums,
        )
        self._allowed, self._costs = net.allowed.flatten(), net.link_cost.flatten()
        self._first_shown = np.zeros(layout.size, np.float32)
        self._first_shown[layout.slices["links"]] = net.existing.ravel()
        self._first_shown[layout.slices["steps_left"]] = net.room > 0
        self._laws = np.tile(net.sampler.laws, (self.lanes, 1))
        self._capacity = np.tile(net.capacity, (self.lanes, 1))
        self._counters = np.zeros(self.lanes, [("links", "i8"), ("steps_left", "i8")])
        self._shown = np.zeros((self.lanes, layout.size), np.float32)
        links = np.zeros((self.lanes, net.budget, 2), np.int64)
        links[:, : net.budget - net.room] = net.list_links(net.existing)
        rows = np.zeros((self.lanes, scenario.draws, nodes + net.budget))
        marks = np.zeros((self.lanes, scenario.draws, nodes), np.uint16)
        self._state: tuple[Any, ...] = (self._counters, links, rows, marks, self._shown)

    def action_masks(self) -> Array:
        """Return, for each lane, which actions add a link or stop. Stopping is always allowed."""
        masks = np.ones((self.lanes, self.view.stop + 1), np.bool_)
        going = self._counters["steps_left"][:, None] > 0
        masks[:, :-1] = (self._shown[:, : self.view.stop] == 0) & self._allowed & going
        return masks

    def score(self) -> dict[str, Array]:
        """Measure each lane's design, and the two that efficiency compares it with, on fresh draws."""
        names = ("sales", "margin", "dedicated_margin", "full_margin", "links", "capacity")
        scores = np.empty((self.lanes, len(names)))
        for lane, shown in enumerate(self._shown):
            net, design = self.view.network_at(shown), self.view.read(shown).links
            demand = net.sample_from(SCORING_DRAWS, self.streams[lane : lane + 1].copy())
            ends = (net.sell(other, demand)[1] for other in (net.dedicated, net.allowed))
            means = np.mean([*net.sell(design, demand), *ends], axis=1)
            scores[lane] = *means, design.sum(), net.capacity.sum()
        return dict(zip(names, scores.T, strict=True))

    def _start(self, chosen: Array) -> None:
        _, tables, mixing = self.view.network.sampler
        lanes: Any = (self.streams, self._laws, self._capacity, *self._state, chosen)
        arrays: Any = (tables, mixing, self._first_shown, *lanes)
        rules.start(*self._shared, *arrays)

    def _observe(self, observations: Array) -> None:
        observations[:] = self._shown

    def _advance(
        self, actions: Array, active: Array, observations: Array, rewards: Array, ended: Array, records: Array
    ) -> None:
        arrays: Any = (self._allowed, self._costs, *self._state, actions, active, rewards, ended, records)
        rules.advance(*self._shared, *arrays)
        observations[:] = self._shown


def lane_size(net: Network) -> int:
    """Count the numbers in one lane's flows."""
    return net.scenario.draws * (len(net.products) + len(net.plants) + net.budget)


def _pack_settings(net: Network, layout: Layout) -> Array:
    generator = net.scenario.generator or Generator()
    columns = ("steps_left", "unmet", "shortage", "mean", "sd")
    settings = {name: layout.start(name) if name in layout else 0 for name in columns}
    return records(
        **settings,
        existing=net.budget - net.room,
        room=net.room,
        log_forecast_sd=net.log_forecast_sd,
        fresh=net.fresh,
        min_mean=generator.min_mean,
        max_mean=generator.max_mean,
        max_cv=generator.max_cv,
    )
