"""Postponement's decisions: where the workers are, by the stock and the open orders."""

import numpy as np

from flexenv.core.decisions import Curve, Experience, Panel, Regions
from flexenv.postponement.view import PostponementView


def panels(view: PostponementView, played: Experience) -> list[Panel]:
    """Return the crews against the state, and the map of the crew at stage 1."""
    state = view.read(played.observations)
    orders = state.backlog.sum(axis=1)
    stock = state.items + state.finished.sum(axis=1)
    making = np.rint(played.record["stage1"]).astype(int)
    finishing = played.record["stage2"].sum(axis=1)
    crews = [str(count) for count in range(view.network.workers + 1)]
    return [
        Curve("Making generic items", "items less open orders", "workers", stock - orders, making),
        Curve("Finishing products", "open orders", "workers", orders, finishing),
        Regions("Workers at stage 1", "items past stage 1", "open orders", stock, orders, making, crews),
    ]
