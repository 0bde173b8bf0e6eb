"""How Design is evaluated: the length of a run, and its metrics."""

import numpy as np

from flexenv.core.problem import FRACTION, NOT_NEGATIVE, Outline, Schedule
from flexenv.core.totals import Totals, ratio
from flexenv.core.types import Array
from flexenv.design.network import network_of
from flexenv.design.scenario import DesignScenario
from flexenv.design.simulator import lane_size

OUTLINE = Outline(
    per="an episode",
    step="step",
    parts={"dedicated_margin": 1, "added_margin": 1, "link_cost": -1},
    trade_offs=(("sales", "links"),),
    trajectory=(("gain", "link_cost"),),
    trajectory_steps=1000,
    ranges={"efficiency": FRACTION, "links": NOT_NEGATIVE, "wasted_steps": NOT_NEGATIVE},
)


def schedule(scenario: DesignScenario) -> Schedule:
    """Play fewer episodes the larger the network is, since each step solves many flows."""
    net = network_of(scenario)
    longest = max(net.free_links, 1)
    size = len(net.products) + len(net.plants) + net.budget
    episodes = int(np.clip(round(16_000 / size, -1), 30, 100 if net.random_instance else 600))
    return Schedule(
        steps=episodes * longest,
        episode_steps=longest,
        max_lanes=int(np.clip(2**23 // max(lane_size(net), net.existing.size), 2, 1024)),
    )


def measure(scenario: DesignScenario, totals: Totals) -> dict[str, Array]:
    """Return each metric, an episode, in each lane."""
    net = network_of(scenario)
    margin = totals.mean("margin")
    dedicated = totals.mean("dedicated_margin")
    full = totals.mean("full_margin")
    # How large a drawn network happens to be averages zero, and would drown the differences that matter.
    luck = totals.mean("capacity") - net.capacity.sum() if net.random_instance else 0.0
    metrics = {"profit": margin - luck - totals.mean("link_cost")}
    if (full - dedicated).mean() > 1e-9 * full.mean():
        metrics["efficiency"] = ratio(margin - dedicated, full - dedicated)
    metrics |= {"links": totals.mean("links"), "sales": totals.mean("sales") - luck}
    metrics |= {"dedicated_margin": dedicated - luck, "added_margin": margin - dedicated}
    if net.link_cost.any():
        metrics["link_cost"] = totals.mean("link_cost")
    return metrics | {"wasted_steps": totals.mean("wasted")}
