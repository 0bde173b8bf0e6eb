"""The paper's Theorem 3 and its study of 30 random networks, and three networks checked link by link."""

import json
from collections.abc import Callable, Iterator

import numpy as np

from flexenv import load_scenario
from flexenv.core.types import Array
from flexenv.design.network import Network, network_of
from flexenv_baselines.core.paper_check import Check, read_table
from flexenv_baselines.design import formulas
from flexenv_baselines.design.planning.chains import dedicated, long_chain
from flexenv_baselines.design.planning.constraint_sampling import constraint_sampling
from flexenv_baselines.design.planning.hub_and_chain import vhc, vhc_budget, vhc_groups

_NETWORKS = 30  # as in the paper
_DRAWS = 10_000  # likewise
_FIRST_CHOOSING_SEED = 1000
_FIRST_EVALUATION_SEED = 2000
_EXAMPLE_DESIGNS: dict[str, Callable[[Network], Array]] = {
    "dedicated": dedicated,
    "long_chain": long_chain,
    "vhc": vhc,
    "vhc_budget": vhc_budget,
    "full": lambda network: network.allowed,
}
_MISPRINTS = {
    "constraint-sampling efficiency": (
        "The printed improvements imply a better constraint sampling than the one that the text describes."
    ),
}


def reproduce() -> list[Check]:
    """Compute every number of the tables."""
    return [*_check_three_point(), *_check_examples(), *_check_random_networks()]


def example_network(number: int) -> Network:
    """Return one of the three stored networks of the paper's generator."""
    rows = [row for row in read_table(__package__, "example_scenarios.csv") if int(row["scenario"]) == number]
    demands = {
        row["product"]: {"distribution": "normal", "mean": row["mean"], "sd": row["sd"]} for row in rows
    }
    scenario = {
        "problem": "design",
        "budget": 2 * len(demands),
        "plants": [{"name": name, "capacity": demand["mean"]} for name, demand in demands.items()],
        "products": [{"name": name, "demand": demand} for name, demand in demands.items()],
        "links": [{"product": name, "plant": name, "home": True} for name in demands],
    }
    return network_of(load_scenario(scenario))


def _check_three_point() -> Iterator[Check]:
    for row in read_table(__package__, "three_point.csv"):
        t = json.loads(row["t"])
        case = f"t = {', '.join(map(str, t))}"
        own = np.eye(len(t), dtype=bool)
        by_flow = formulas.Sales(
            dedicated=formulas.enumerate_sales(t, own),
            long_chain=formulas.enumerate_sales(t, own | np.roll(own, 1, axis=1)),
            full=formulas.enumerate_sales(t, np.ones_like(own)),
        )
        for method, sales in (("formula", formulas.three_point_sales(t)), ("max-flow", by_flow)):
            for key, ours in (sales._asdict() | {"long_chain_efficiency": sales.efficiency}).items():
                metric = f"{key.replace('_', ' ')}, by {method}"
                yield Check(
                    "Theorem 3", case, metric, None, float(row[key]), ours, float(row["abs_tolerance"])
                )


def _check_examples() -> Iterator[Check]:
    for row in read_table(__package__, "example_designs.csv"):
        network = example_network(int(row["scenario"]))
        name = row["design"]
        design = _EXAMPLE_DESIGNS[name](network)
        demand = network.sample(4 * _DRAWS, _FIRST_EVALUATION_SEED)
        efficiency = _efficiencies(network, {name: design}, demand)[name]
        figures = [
            (
                "sales",
                row["expected_sales"],
                _sales(network, design, demand),
                row["sales_tolerance_at_10000_draws"],
            ),
            ("efficiency", row["efficiency"], efficiency, row["efficiency_tolerance"]),
        ]
        if name not in ("full", "vhc_budget"):  # the sample can change which budgeted design wins
            listed = set(map(tuple, json.loads(row["product_plant_pairs"])))
            figures.append(
                ("links that differ", "0", len(listed ^ set(map(tuple, np.argwhere(design)))), "0")
            )
        for figure, expected, ours, tolerance in figures:
            metric = f"{name.replace('_', '-')} {figure}"
            yield Check(
                "Examples",
                f"network {row['scenario']}",
                metric,
                None,
                float(expected),
                ours,
                float(tolerance),
            )


def _check_random_networks() -> Iterator[Check]:
    """The tolerance is the sampling error of a mean of 30 networks, the paper's as well as ours."""
    studies = [_study(seed) for seed in range(_NETWORKS)]
    for row in read_table(__package__, "random_scenarios.csv"):
        decimals = len(row["printed"].partition(".")[2])
        yield Check(
            table="Random networks",
            case=f"mean of {_NETWORKS}",
            metric=row["metric"],
            printed=float(row["printed"]) if row["printed"] else None,
            expected=float(row["recomputed"]),
            ours=float(np.mean([study[row["metric"]] for study in studies])),
            tolerance=float(row["tolerance"]),
            misprint=_MISPRINTS.get(row["metric"]),
            precision=float(row["tolerance"]) + (10**-decimals / 2 if row["printed"] else 0),
        )


def _study(seed: int) -> dict[str, float]:
    """Return the paper's figures for one random network."""
    network = network_of(load_scenario("hub-random", {"generator.seed": seed}))
    designs = {
        "long-chain": long_chain(network),
        "long-chain by mean": long_chain(network, "mean"),
        "vhc": vhc(network),
        "vhc-budget": vhc_budget(network, seed=_FIRST_CHOOSING_SEED + seed),
        "constraint-sampling": constraint_sampling(network, seed=_FIRST_CHOOSING_SEED + seed),
    }
    efficiencies = _efficiencies(network, designs, network.sample(_DRAWS, _FIRST_EVALUATION_SEED + seed))
    figures = {f"{name} efficiency": efficiency for name, efficiency in efficiencies.items()}
    for name in ("vhc", "vhc-budget"):
        figures[f"{name} improvement over long-chain"] = efficiencies[name] / efficiencies["long-chain"] - 1
    groups = vhc_groups(network)
    figures["vhc links"] = designs["vhc"].sum()
    figures["vhc dedicated products"] = len(network.products) - sum(map(len, groups))
    figures["vhc chains"] = len(groups)
    return figures


def _sales(network: Network, design: Array, demand: Array) -> float:
    sales, _ = network.sell(design, demand)
    return float(sales.mean())


def _efficiencies(network: Network, designs: dict[str, Array], demand: Array) -> dict[str, float]:
    """Return each design's ([G] - [D]) / ([F] - [D])."""
    low = _sales(network, network.dedicated, demand)
    high = _sales(network, network.allowed, demand)
    return {name: (_sales(network, design, demand) - low) / (high - low) for name, design in designs.items()}
