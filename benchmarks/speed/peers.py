"""Steps a second beside other inventory environments.

They are no dependencies: `pip install or-gym-inventory gym-invmgmt dynaplex`. Only DynaPlex models the same
problem as we do; the other two run their own smallest network.
"""

import importlib.util

import gymnasium as gym
import numpy as np

from benchmarks.speed.timing import LANES, Table, Work, best_rates, make, make_vec, single, vector

_SINGLE = {
    "or_gym_inventory": "or_gym_inventory/InvManagementLostSales-v0",
    "gym_invmgmt": "GymInvMgmt/Serial-v0",
}


def _dynaplex(lanes: int) -> Work:
    """`lost-sales` with its lead time counted DynaPlex's way, on one worker and with its checks off."""
    from dynaplex.gym import VectorEnv
    from dynaplex.modelling import DiscreteDist
    from dynaplex.models.lost_sales import LostSalesFeaturizer, LostSalesMDP

    model = LostSalesMDP(p=4.0, h=1.0, leadtime=2, demand_dist=DiscreteDist.poisson(5.0))
    envs = VectorEnv(model, features=LostSalesFeaturizer, num_envs=lanes, workers=1, checks=False)
    # Its actions must be valid in their state, so a run from the same seed is replayed.
    generator = np.random.default_rng(0)
    (_, info) = envs.reset(seed=0)
    actions = []
    for _ in range(200):
        actions.append((generator.random(info["action_mask"].shape) + info["action_mask"]).argmax(axis=1))
        info = envs.step(actions[-1])[-1]

    def work() -> int:
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)
        return len(actions) * lanes

    return work


def measure() -> Table:
    pairs: dict[tuple[str, str], tuple[Work, Work]] = {}
    for module, env_id in _SINGLE.items():
        if importlib.util.find_spec(module):
            pairs[env_id, "two-plant, single"] = (
                single(gym.make(f"{module}:{env_id}"), 600),
                single(make("two-plant")),
            )
    for lanes in (64, LANES, 16_384) if importlib.util.find_spec("dynaplex") else ():
        ours = vector(make_vec("lost-sales", lanes))
        pairs["DynaPlex", f"lost-sales, {lanes:,} lanes"] = _dynaplex(lanes), ours
    rows = []
    for names, works in pairs.items():
        theirs, ours = best_rates(dict(enumerate(works))).values()
        rows.append([names[0], f"{theirs:,.0f}", names[1], f"{ours:,.0f}", f"{ours / theirs:.1f}"])
    return rows and [["peer", "steps a second", "ours", "steps a second", "ratio"], *rows]
