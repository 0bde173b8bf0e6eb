"""The networks that the generalist trains on. `coverage.py` warns of what lies outside them.

Several unconnected networks make one scenario, so that an update learns from them all at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.types import Array, JsonDict

MAX_PLANTS = 10
MAX_PRODUCTS = 16
MAX_LEAD_TIME = 10
MAX_PLANTS_OF_A_PRODUCT = 5
CV_RANGE = (0.06, 1.2)
LOAD_RANGE = (0.0, 1.3)
HOLDING_RANGE = (0.004, 0.35)  # over the margin
UNIT_COST_RANGE = (0.0, 0.3)  # over the margin
AUTOCORRELATION_RANGE = (0.0, 0.85)

_LINKS_IN_A_SCENARIO = 56
_SHAPES = {
    "single": 0.17,
    "pair": 0.2,
    "chain": 0.2,
    "sparse": 0.25,
    "full": 0.07,
    "hub": 0.05,
    "dedicated": 0.06,
}
_LEAD_TIME_WEIGHTS = np.array([2, 4, 4, 3, 2, 1.5, 1, 1, 0.5, 1])


class _Common(NamedTuple):
    """What a scenario's networks share: fields of the whole scenario, and what sets the time of an update."""

    lead_time: int
    is_central: bool
    is_persistent: bool
    season_length: int


def random_scenario(generator: np.random.Generator, links: int = _LINKS_IN_A_SCENARIO) -> AllocationScenario:
    """Return a scenario of as many unconnected random networks as it takes to reach so many links."""
    common = _Common(
        lead_time=1 + int(generator.choice(MAX_LEAD_TIME, p=_LEAD_TIME_WEIGHTS / _LEAD_TIME_WEIGHTS.sum())),
        is_central=generator.random() < 0.1,
        is_persistent=generator.random() < 0.18,
        season_length=int(generator.integers(4, 27)) if generator.random() < 0.12 else 1,
    )
    tables: dict[str, list[JsonDict]] = {"plants": [], "products": [], "links": [], "components": []}
    correlations: list[Array] = []
    while len(tables["links"]) < links:
        network = _RandomNetwork(generator, common, prefix=f"{len(correlations)}-")
        for key, rows in network.tables().items():
            tables[key] += rows
        correlations.append(network.correlation())
    correlation = linalg.block_diag(*correlations).tolist()
    stock = "central" if common.is_central else "plant"
    fields = {"problem": "allocation", "name": "random", "stock": stock, "correlation": correlation}
    return AllocationScenario.model_validate(fields | tables)


class _RandomNetwork:
    """Most figures are either equal across the network, as in papers, or uneven, as in plants."""

    def __init__(self, generator: np.random.Generator, common: _Common, prefix: str) -> None:
        self._random = generator
        self._common = common
        self._prefix = prefix
        self._home, self._linked = self._draw_links()
        self._products = len(self._home)
        self._draw_demand()
        self._capacity = self._draw_capacity()
        self._draw_costs()

    def _chance(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def _log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self._random.uniform(np.log(low), np.log(high))))

    def _factors(self, count: int, max_log_sd: float, probability: float = 0.65) -> Array:
        """Return factors about 1, which with the remaining probability are all exactly 1."""
        log_sd = self._random.uniform(0, max_log_sd) * self._chance(probability)
        return np.exp(log_sd * self._random.standard_normal(count))

    def _draw_links(self) -> tuple[Array, Array]:
        """Return which links are homes, and which exist, each of shape (products, plants)."""
        random = self._random
        shape = random.choice(list(_SHAPES), p=list(_SHAPES.values()))
        if shape in ("single", "pair"):
            plants = products = 1 if shape == "single" else 2
        elif shape == "full":
            plants = int(random.integers(2, MAX_PLANTS_OF_A_PRODUCT + 1))
            products = int(random.integers(1, 6))
        else:
            plants = round(self._log_uniform(1 if shape == "dedicated" else 2.5, MAX_PLANTS + 0.4))
            products = plants if self._chance(0.45) else round(plants * self._log_uniform(0.6, 3))
        products = int(np.clip(products, 1, MAX_PRODUCTS))
        home = np.zeros((products, plants), bool)
        turns = np.arange(max(plants, products))
        home[turns % products, turns % plants] = True
        linked = home.copy()
        if shape == "chain":
            for step in range(1, 3 if self._chance(0.2) else 2):
                linked |= np.roll(home, step, axis=1)
        elif shape == "hub":
            linked[:, 0] = True
        elif shape != "dedicated":
            density = random.uniform(0.3, 1.3) / plants if shape == "sparse" else 0.93
            linked |= random.random(home.shape) < density
        return home, home | (linked & (linked.cumsum(axis=1) <= MAX_PLANTS_OF_A_PRODUCT))

    def _draw_demand(self) -> None:
        kind = self._random.choice(["normal", "gamma", "poisson", "geometric"], p=[0.55, 0.25, 0.15, 0.05])
        self._kind = str(kind)
        usual_mean = 100.0 if kind in ("normal", "gamma") else self._log_uniform(3, 40)
        self._mean = usual_mean * self._factors(self._products, 0.8)
        cv = self._log_uniform(0.08, 0.5) if kind == "normal" else self._log_uniform(0.2, 1.0)
        sd = np.clip(cv * self._factors(self._products, 0.35), *CV_RANGE) * self._mean
        counts = {"poisson": np.sqrt(self._mean), "geometric": np.sqrt(self._mean * (1 + self._mean))}
        self._sd = counts.get(self._kind, sd)

    def _draw_capacity(self) -> Array:
        is_ample = self._chance(0.6 if self._home.size == 1 else 0.08)
        load = self._log_uniform(0.1, 0.7) if is_ample else self._random.triangular(0.65, 1.0, LOAD_RANGE[1])
        home_demand = (self._mean / self._home.sum(axis=1)) @ self._home
        evenness = self._random.uniform(0, 0.7) * self._chance(0.4)
        capacity = (1 - evenness) * home_demand + evenness * home_demand.mean()
        capacity *= self._factors(len(capacity), 0.25, 0.5)
        return np.asarray(capacity * self._mean.sum() / capacity.sum() / load)

    def _draw_costs(self) -> None:
        """Money is in a unit that makes every network's safety stock matter about as much to an update."""
        margin = self._factors(self._products, 0.7, 0.85)
        holding_cost = self._log_uniform(*HOLDING_RANGE) * self._factors(self._products, 0.5, 0.4)
        holding_cost *= margin ** self._random.choice([0, 1])
        holding_cost = margin * np.clip(holding_cost / margin, *HOLDING_RANGE)
        stake = holding_cost @ self._sd * np.sqrt(self._common.lead_time / self._products)
        self._margin = margin / stake
        self._holding_cost = holding_cost / stake

    def correlation(self) -> Array:
        lowest = -0.9 / max(self._products - 1, 1)
        common = self._random.uniform(lowest, 0.8) * self._chance(0.25)
        return np.asarray(common + (1 - common) * np.eye(self._products))

    def tables(self) -> dict[str, list[JsonDict]]:
        """Return the rows of the scenario's tables."""
        self._has_mixed_lead_times = self._chance(0.35)
        plants = [
            {"name": f"{self._prefix}plant {j}", "capacity": each} for j, each in enumerate(self._capacity)
        ]
        products = self._product_rows()
        components = self._add_components(products) if self._chance(0.15) else []
        away_cost = self._log_uniform(0.01, UNIT_COST_RANGE[1]) * self._chance(0.3)
        holding_factors = self._factors(len(plants), 0.3, 0.2)
        links = []
        for i, j in np.argwhere(self._linked):
            link = {
                "product": products[i]["name"],
                "plant": plants[j]["name"],
                "home": bool(self._home[i, j]),
            }
            link["unit_cost"] = 0.0 if self._home[i, j] else away_cost * self._margin.min()
            if not (components or self._common.is_central):
                link["holding_cost"] = self._holding_cost[i] * holding_factors[j]
                link["lead_time"] = self._lead_time() if self._chance(0.6) else products[i]["lead_time"]
            links.append(link)
        return {"plants": plants, "products": products, "links": links, "components": components}

    def _lead_time(self) -> int:
        longest = self._common.lead_time
        return int(self._random.integers(1, longest + 1)) if self._has_mixed_lead_times else longest

    def _product_rows(self) -> list[JsonDict]:
        common = self._common
        autocorrelation = self._random.uniform(*AUTOCORRELATION_RANGE) * common.is_persistent
        amplitude = self._random.uniform(0.05, 0.5)
        angles = 2 * np.pi * np.arange(common.season_length) / common.season_length
        phases = self._random.uniform(0, 2 * np.pi, self._products) * self._chance(0.6)
        rows = []
        for i in range(self._products):
            demand: JsonDict = {
                "distribution": self._kind,
                "mean": self._mean[i],
                "autocorrelation": autocorrelation,
            }
            if self._kind in ("normal", "gamma"):
                demand["sd"] = self._sd[i]
            if common.season_length > 1:
                demand["season"] = (1 + amplitude * np.sin(angles + phases[i])).tolist()
            settings = {"lead_time": self._lead_time(), "holding_cost": self._holding_cost[i]}
            rows.append(
                {"name": f"{self._prefix}product {i}", "margin": self._margin[i], "demand": demand} | settings
            )
        return rows

    def _add_components(self, products: list[JsonDict]) -> list[JsonDict]:
        """Give the products one or two common parts, and mostly one of their own. Return the parts' rows."""
        common_parts = [f"{self._prefix}common {k}" for k in range(1 + self._chance(0.4))]
        shares = self._random.dirichlet(np.ones(len(common_parts) + 1)) + 0.03
        holding_costs = {name: shares[k] * self._holding_cost.min() for k, name in enumerate(common_parts)}
        has_own_parts = self._chance(0.75)
        for product in products:
            del product["lead_time"]
            own_cost = product.pop("holding_cost") * shares[-1]
            product["components"] = {name: 1 + self._chance(0.2) for name in common_parts}
            if has_own_parts:
                product["components"][f"{product['name']} body"] = 1
                holding_costs[f"{product['name']} body"] = own_cost
        return [
            {"name": name, "holding_cost": cost, "lead_time": self._lead_time()}
            for name, cost in holding_costs.items()
        ]
