"""The policy that `decide` uses unasked: the best of those that are ready in seconds."""

import contextlib
import warnings

import numpy as np

from flexenv import EvaluationWarning, NotApplicableError, evaluate
from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.streams import derive_seed
from flexenv_baselines.core.api import make_policy
from flexenv_baselines.core.policy import Policy

_RIVALS = ("bid-price", "capped-base-stock", "myopic", "profitd")
_MAX_LINKS_TO_COMPARE = 64
_LINK_STEPS = 40_000  # steps times links, in a comparison


def default_policy(scenario: AllocationScenario, is_whole: bool, seed: int) -> tuple[str, Policy]:
    """Return a policy with its name.

    `projected` suits stocks that do not stand in for each other, and stays quick at any size. With flexible
    links or shared parts, a small network gets the cheapest of several rules in a paired simulation, and a
    large one `bid-price`, unless it is too large for that too.

    Args:
        scenario: The system.
        is_whole: Whether today's figures are all whole units.
        seed: For the simulation.
    """
    network = network_of(scenario)
    has_choice_of_plant = len(network.links) > len(np.unique(network.link_product))
    uses = np.unique(np.c_[network.link_product[network.need_link], network.need_stock], axis=0)
    products_share_stock = len(uses) > len(network.stocks)
    is_small = len(network.links) <= _MAX_LINKS_TO_COMPARE
    rivals = {}
    is_disrupted = network.plants_fail or network.deliveries_slip
    has_choices = products_share_stock or (has_choice_of_plant and (is_small or scenario.stock == "plant"))
    if has_choices or is_disrupted:
        for name in _RIVALS if is_small else _RIVALS[:1]:
            with contextlib.suppress(NotApplicableError):
                rivals[name] = make_policy(name, scenario, seed=seed)
    if rivals and not is_small:
        return next(iter(rivals.items()))
    if is_disrupted:  # which `projected` does not model
        rivals = rivals or {"capped-base-stock": make_policy("capped-base-stock", scenario, seed=seed)}
        return _cheapest(scenario, rivals, _LINK_STEPS // len(network.links), seed)
    projected = make_policy("projected", scenario, whole=is_whole or None)
    if not rivals:
        return "projected", projected
    return _cheapest(scenario, {"projected": projected, **rivals}, _LINK_STEPS // len(network.links), seed)


def _cheapest(
    scenario: AllocationScenario, policies: dict[str, Policy], steps: int, seed: int
) -> tuple[str, Policy]:
    own_seed = derive_seed(seed, "default policy") % 2**32
    with warnings.catch_warnings(action="ignore", category=EvaluationWarning):  # the costs are not reported
        results = evaluate(scenario.for_planning(), policies, steps=steps, seed=own_seed)
    name = min(policies, key=lambda name: np.inf if results[name].diverged else results[name]["cost"].mean)
    return name, policies[name]
