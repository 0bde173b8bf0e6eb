"""The policy that `decide` uses unasked: the best of those that are ready in seconds."""

import numpy as np

from flexenv import NotApplicableError, evaluate
from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.streams import derive_seed
from flexenv_baselines.core.api import make_policy

_RIVALS = ("myopic", "capped-base-stock", "profitp", "profitd")
_MAX_LINKS_TO_COMPARE = 64
_LINK_STEPS = 40_000  # steps times links, in a comparison


def choose_default(scenario: AllocationScenario, is_whole: bool, seed: int) -> str:
    """Return a policy's name with its parameters.

    `projected` suits stocks that do not stand in for each other, and stays quick at any size. On a smaller
    network with flexible links or shared parts, it must win a paired simulation against the other rules.

    Args:
        scenario: The system.
        is_whole: Whether today's figures are all whole units.
        seed: For the simulation.
    """
    network = network_of(scenario)
    projected = "projected:whole=true" if is_whole else "projected"
    has_choice_of_plant = len(network.links) > len(np.unique(network.link_product))
    shares_stock = len(network.need_link) > len(network.stocks)
    if not (has_choice_of_plant or shares_stock) or len(network.links) > _MAX_LINKS_TO_COMPARE:
        return projected
    policies = {}
    for name in (projected, *_RIVALS):
        try:
            policies[name] = make_policy(name, scenario, seed=seed)
        except NotApplicableError:
            continue
    steps = _LINK_STEPS // len(network.links)
    results = evaluate(
        scenario.for_planning(), policies, steps=steps, seed=derive_seed(seed, "default") % 2**32
    )
    return min(policies, key=lambda name: np.inf if results[name].diverged else results[name]["cost"].mean)
