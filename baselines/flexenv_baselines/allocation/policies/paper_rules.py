"""The allocation rules of Bish, Muriel and Biller (2001), on any network.

Each rule lists *steps*. A step builds on one link as much as demand, capacity and stock still allow. No step
is revisited, so a shortage at one plant moves to the next.

The formulas are the paper's, for two products and two plants, in units a period: D_i is the demand for
product i, C_j the capacity of plant j, and x_ij what plant j builds of product i. Plant i is the home of
product i, and k is the other plant. Each minimum also includes the link's stock.
"""

import numpy as np

from flexenv import NotApplicableError
from flexenv.allocation.network import Network, sum_by
from flexenv.core.types import Array
from flexenv_baselines.allocation.policies.myopic import Myopic
from flexenv_baselines.allocation.policies.steps import Allocator, Step, StepAllocator


def dedicated(net: Network) -> Allocator:
    """No flexibility: each product is built at its home plant only.

    x_ii = min(D_i, C_i), and x_ik = 0.
    """
    homeless = sorted(set(net.link_product) - set(net.link_product[net.home]))
    if homeless:
        raise NotApplicableError(f"the product {net.products[homeless[0]]!r} has no link with home = true")
    return StepAllocator(net, [Step(link) for link in _home_links(net)])


def fixed(net: Network) -> Allocator:
    """Fixed: capacity is reserved for each product in proportion to its mean demand μ_i.

    Product i gets F_i = (C_1 + C_2) μ_i / (μ_1 + μ_2), as far as its links allow and at home first, and
    builds min(D_i, F_i).
    """
    wanted = net.capacity.sum() * net.mean / (net.mean.sum() or 1.0)
    ample = np.full((1, len(net.stocks)), np.inf)
    reserved = Myopic(net, sales_only=True)(np.outer(wanted, net.share)[None], ample)[0]
    unreserved = np.maximum(net.capacity - sum_by(reserved, net.link_plant, len(net.plants)), 0)
    reserved += _split_plants(net, unreserved, net.mean)
    steps = [Step(link, within_quota=True) for link in _home_links(net) + _away_links(net)]
    allocator = StepAllocator(net, steps, quotas=lambda due: np.tile(reserved, (len(due), 1)))
    allocator.limit = reserved
    return allocator


def symp(net: Network) -> Allocator:
    """SymP, symmetric prioritised: every product is built at home first, and overflows into spare capacity.

    x_ii = min(D_i, C_i) for both products, then x_ik = min(D_i - x_ii, C_k - x_kk).
    """
    at_home = [Step(link) for link in _home_links(net)]
    overflow = [Step(link) for link in _away_links(net)]
    return StepAllocator(net, at_home + overflow)


def symd(net: Network) -> Allocator:
    """SymD, symmetric distributed: every product is spread over its plants, starting at home.

    x_ii = min(D_i / 2, C_i) for both products, then x_ik = min(D_i - x_ii, C_k - x_kk).
    """
    home_first = _home_links(net) + _away_links(net)
    turn = _rank_within_product(net, home_first)
    return _distributed(net, sorted(home_first, key=turn.__getitem__))


def profitp(net: Network) -> Allocator:
    """ProfitP, profit prioritised: products take capacity by falling margin, each at home first.

    With product 1 the more profitable: x_11 = min(D_1, C_1), x_12 = min(D_1 - x_11, C_2), then
    x_22 = min(D_2, C_2 - x_12), x_21 = min(D_2 - x_22, C_1 - x_11).
    """
    steps = []
    for at_home, away in _links_by_falling_margin(net):
        steps += [Step(link) for link in at_home + away]
    return StepAllocator(net, steps)


def profitd(net: Network) -> Allocator:
    """ProfitD, profit distributed: products take capacity by falling margin, each spread over its plants.

    The most profitable starts at its home plant, and the others end at theirs: x_11 = min(D_1 / 2, C_1),
    x_12 = min(D_1 - x_11, C_2), then x_21 = min(D_2 / 2, C_1 - x_11), x_22 = min(D_2 - x_21, C_2 - x_12).
    """
    links: list[int] = []
    for at_home, away in _links_by_falling_margin(net):
        is_most_profitable = not links
        links += at_home + away if is_most_profitable else away + at_home
    return _distributed(net, links)


def symdl(net: Network) -> Allocator:
    """SymDL, SymD with locations: each region is served from its nearest plant, then from the next nearest.

    At equal nearness, home links go first. The paper gives this rule in words, in section 5.3.
    """
    routes = _routes_by_distance(net)
    nearness = _nearness(net, routes)
    return StepAllocator(net, sorted(routes, key=lambda route: (nearness[route], not net.home[route.link])))


def profitdl(net: Network) -> Allocator:
    """ProfitDL, ProfitD with locations: products by falling margin, each region from its nearest plant first.

    The paper gives this rule in words, in section 5.3.
    """
    routes = _routes_by_distance(net)
    nearness = _nearness(net, routes)
    steps = []
    for product in _products_by_falling_margin(net):
        own_routes = [route for route in routes if net.link_product[route.link] == product]
        steps += sorted(own_routes, key=nearness.__getitem__)
    return StepAllocator(net, steps)


def proportional(net: Network) -> Allocator:
    """Each plant's capacity is split by this period's demands, and what is left is handed out as by SymP.

    Link ij's quota is C_j D_i / (D_1 + D_2), cut so that a product's quotas do not exceed its demand. The
    paper names this rule as an extension.
    """

    def quotas(due: Array) -> Array:
        offers = _split_plants(net, net.capacity, due)
        share_taken = np.minimum(_divide(due, net.sales(offers)), 1)
        return np.asarray(offers * share_taken[:, net.link_product], order="C")

    home_first = _home_links(net) + _away_links(net)
    by_quota = [Step(link, within_quota=True) for link in home_first]
    remainder = [Step(link) for link in home_first]
    return StepAllocator(net, by_quota + remainder, quotas)


def _home_links(net: Network) -> list[int]:
    return np.flatnonzero(net.home).tolist()


def _away_links(net: Network) -> list[int]:
    return np.flatnonzero(~net.home).tolist()


def _products_by_falling_margin(net: Network) -> list[int]:
    return np.argsort(-net.margin, kind="stable").tolist()


def _links_by_falling_margin(net: Network) -> list[tuple[list[int], list[int]]]:
    """Return each product's home links and its other links, the most profitable product first."""
    links: list[tuple[list[int], list[int]]] = [([], []) for _ in net.products]
    for link, product in enumerate(net.link_product):
        at_home, away = links[product]
        (at_home if net.home[link] else away).append(link)
    return [links[product] for product in _products_by_falling_margin(net)]


def _rank_within_product(net: Network, links: list[int]) -> dict[int, int]:
    """For each link, count the earlier ones of its product."""
    seen = [0] * len(net.products)
    ranks = {}
    for link in links:
        ranks[link] = seen[net.link_product[link]]
        seen[net.link_product[link]] += 1
    return ranks


def _distributed(net: Network, links: list[int]) -> Allocator:
    """Each link in turn takes its part of what its product still lacks, so a product's last takes the rest.

    The paper's plants are equal, and so are the parts. Unequal plants take parts in proportion to their
    capacity. Those can leave a product short beside idle capacity, so a second round then uses that up.
    """
    plants_are_equal = np.ptp(net.capacity[net.link_plant]) == 0
    weight = np.ones(len(net.links)) if plants_are_equal else net.capacity[net.link_plant]
    weight_to_come = np.zeros(len(net.products))
    steps = []
    for link in reversed(links):
        product = net.link_product[link]
        weight_to_come[product] += weight[link]
        steps.append(Step(link, share=weight[link] / (weight_to_come[product] or 1.0)))
    steps.reverse()
    second_round = [] if plants_are_equal else [Step(link) for link in links]
    return StepAllocator(net, steps + second_round)


def _routes_by_distance(net: Network) -> list[Step]:
    """Return a step for every link and region, the shortest first, and at equal distance home links first."""
    if not net.regions:
        raise NotApplicableError(
            "it serves customers from the nearest plant, and the scenario has no regions"
        )
    routes = [Step(link, region) for link in range(len(net.links)) for region in range(len(net.regions))]
    distance = net.distance[net.link_plant]
    return sorted(routes, key=lambda route: (distance[route.link, route.region], not net.home[route.link]))


def _nearness(net: Network, routes: list[Step]) -> dict[Step, int]:
    """For each route, count the earlier ones that serve the same product in the same region."""
    seen = np.zeros((len(net.products), len(net.regions)), int)
    nearness = {}
    for route in routes:
        market = (net.link_product[route.link], route.region)
        nearness[route] = int(seen[market])
        seen[market] += 1
    return nearness


def _split_plants(net: Network, capacity: Array, demand: Array) -> Array:
    """Divide each plant's capacity among its links, in proportion to their products' demand."""
    claims = demand[..., net.link_product]
    per_claim = _divide(capacity, sum_by(claims, net.link_plant, len(net.plants)))
    return claims * per_claim[..., net.link_plant]


def _divide(numerator: Array, denominator: Array) -> Array:
    """Divide, and give zero where the denominator is zero."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))
