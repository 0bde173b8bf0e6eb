"""Design's decisions: how many links each product and each plant gets."""

import numpy as np

from flexenv.core.decisions import Bars, Experience, Panel
from flexenv.design.view import DesignView


def panels(view: DesignView, played: Experience) -> list[Panel]:
    """Return the new links of an episode, on average."""
    net = view.network
    plan = view.plan(played.actions)
    steps_left = view.read(played.observations).steps_left
    episodes = np.count_nonzero(steps_left == steps_left.max())
    adds = plan.product >= 0
    by_product = np.bincount(plan.product[adds], minlength=len(net.products)) / episodes
    by_plant = np.bincount(plan.plant[adds], minlength=len(net.plants)) / episodes
    return [
        Bars("Links of each product", "new links", net.products, by_product),
        Bars("Links of each plant", "new links", net.plants, by_plant),
    ]
