"""The variance-based hub and chain (VHC) of Chua, Chen and Han (2016), section 4.

Their text leaves details open. Ours works as follows, with ties going to the earlier product:

1. Take products by rising sd. Leave them dedicated while each has at most `theta1`, and all together at most
   `theta2`, of the sum of all sds.
2. Take the others by falling mean. Each joins the current group if the group's largest sd stays within
   `theta3` times its least mean, and otherwise opens a new group. The first group is the hub.
3. Close a long chain in each group, in the scenario's order.
4. Link each group's most variable product with the hub's, in both directions.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.types import Array
from flexenv.design.network import Network
from flexenv_baselines.design.planning.chains import chain_groups, check_allowed, own_plants

Groups = list[list[int]]  # of products; the first group is the hub

THETA1 = 0.01
THETA2 = 0.1
THETA3 = 0.6
DRAWS = 1000
_MAX_DEDICATED_SHARE = 0.6  # of the products, in `vhc_budget`
_TOLERANCE = 1e-12  # so that a threshold which is met exactly stays met after rounding


def vhc(network: Network, theta1: float = THETA1, theta2: float = THETA2, theta3: float = THETA3) -> Array:
    """Leave steady products dedicated, chain the others in groups of like size, and tie those to a hub.

    Args:
        network: It needs a plant for each product.
        theta1: θ1, the largest sd of a dedicated product, as a share of the sum of all products' sds.
        theta2: θ2, the largest sum of the dedicated products' sds, as a share of the same.
        theta3: θ3, the largest group coefficient of variation: a group's largest sd over its least mean.

    Returns:
        The design. It heeds no budget.

    >>> import flexenv
    >>> int(vhc(flexenv.make_view("four-line").network, 0, 0, 10).sum())  # one long chain
    8
    """
    return check_allowed(network, _connect(network, vhc_groups(network, theta1, theta2, theta3)))


def vhc_groups(
    network: Network, theta1: float = THETA1, theta2: float = THETA2, theta3: float = THETA3
) -> Groups:
    """Return the groups of `vhc`. Products that are in none stay dedicated."""
    by_rising_sd = np.argsort(network.sd, kind="stable")
    sd = network.sd[by_rising_sd]
    total = network.sd.sum() * (1 + _TOLERANCE)
    is_steady = (sd <= theta1 * total) & (sd.cumsum() <= theta2 * total)
    return _group_by_mean(network, by_rising_sd[~is_steady], theta3)


def vhc_budget(network: Network, draws: int = DRAWS, seed: int = 0) -> Array:
    """Take the hub-and-chain design within the budget of b links that earns most on a sample.

    Args:
        network: It needs a plant for each product.
        draws: The size of the sample.
        seed: For the sample.
    """
    candidates = list(vhc_candidates(network))
    demand = network.sample(draws, seed)
    if not candidates:
        raise NotApplicableError("no hub-and-chain design fits the budget and avoids the forbidden links")
    return max(candidates, key=lambda design: network.net_profit(design, demand))


def vhc_candidates(network: Network) -> Iterator[Array]:
    """Yield a design for each even number of dedicated products, with as many groups as the budget allows.

    With n products, of which d are dedicated, s groups take 2n - d + 2(s - 1) links.
    """
    own = own_plants(network)
    products = len(own)
    by_rising_sd = np.argsort(network.sd, kind="stable")
    other_existing_links = network.existing.sum() - network.existing[np.arange(products), own].sum()
    budget = network.budget - int(other_existing_links)
    found_any = False
    for dedicated in [*range(2, products, 2), products]:
        if found_any and dedicated > _MAX_DEDICATED_SHARE * products:
            return
        max_groups = (budget + dedicated) // 2 - products + 1
        if max_groups < 1 and dedicated < products:
            continue
        design = _connect(network, _group_within(network, by_rising_sd[dedicated:], max_groups))
        if design.sum() <= network.budget and not (design & ~network.allowed).any():
            found_any = True
            yield design


def _group_by_mean(network: Network, products: Array, theta3: float) -> Groups:
    """Take products by falling mean while a group's largest sd is at most theta3 times its least mean."""
    mean = network.mean.tolist()
    sd = network.sd.tolist()
    groups: Groups = []
    largest_sd = 0.0
    for product in sorted(products.tolist(), key=lambda product: (-mean[product], product)):
        largest_sd = max(largest_sd, sd[product])
        if groups and largest_sd <= (theta3 + _TOLERANCE) * mean[product]:
            groups[-1].append(product)
        else:
            groups.append([product])
            largest_sd = sd[product]
    return [sorted(group) for group in groups]


def _group_within(network: Network, products: Array, max_groups: int) -> Groups:
    """Raise theta3 in steps of 0.01, from the largest coefficient of variation, until few groups are left."""
    mean = np.maximum(network.mean, 1e-9 * network.sd.max() + 1e-300)
    first_theta3 = (network.sd / mean)[network.mean > 0].max(initial=0)

    def groups_after(steps: int) -> Groups:
        return _group_by_mean(network, products, first_theta3 + steps / 100)

    # The number of groups never rises with theta3, so bisection finds the same step as raising it would.
    last_step = math.ceil(100 * network.sd.max() / mean.min()) + 1
    steps = bisect.bisect_left(range(last_step), True, key=lambda step: len(groups_after(step)) <= max_groups)
    groups = groups_after(steps)
    return groups if len(groups) <= max(max_groups, 0) else [sorted(products.tolist())]


def _connect(network: Network, groups: Groups) -> Array:
    """Chain each group, and link its satellite, the most variable product, with the hub's in both ways."""
    own = own_plants(network)
    design = chain_groups(network, groups)
    satellites = [max(group, key=lambda product: network.sd[product]) for group in groups]
    for satellite in satellites[1:]:
        design[satellites[0], own[satellite]] = True
        design[satellite, own[satellites[0]]] = True
    return design
