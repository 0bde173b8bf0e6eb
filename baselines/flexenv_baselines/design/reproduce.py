"""The paper's Theorem 3 and its study of 30 random networks, and three networks checked link by link."""

import json
from collections.abc import Iterator

import numpy as np

from flexenv import load_scenario
from flexenv.core.jit import Array
from flexenv.design.network import Network, network_of
from flexenv_baselines.core.paper_check import Check, read_table
from flexenv_baselines.design import formulas
from flexenv_baselines.design.planning import chains
from flexenv_baselines.design.planning import local_search as search

_NETWORKS, _DRAWS = 30, 10_000  # as in the paper
_CHOOSE, _SCORE = 1000, 2000  # first seeds of the two samples


def reproduce() -> list[Check]:
    return [*_three_point(), *_examples(), *_random_networks()]


def example_network(number: int) -> Network:
    rows = [row for row in read_table(__package__, "example_scenarios.csv") if int(row["scenario"]) == number]
    laws = {row["product"]: {"distribution": "normal", "mean": row["mean"], "sd": row["sd"]} for row in rows}
    scenario = {
        "problem": "design",
        "budget": 2 * len(laws),
        "plants": [{"name": name, "capacity": law["mean"]} for name, law in laws.items()],
        "products": [{"name": name, "demand": law} for name, law in laws.items()],
        "links": [{"product": name, "plant": name, "home": True} for name in laws],
    }
    return network_of(load_scenario(scenario))


def _three_point() -> Iterator[Check]:
    for row in read_table(__package__, "three_point.csv"):
        t = json.loads(row["t"])
        own = np.eye(len(t), dtype=bool)
        designs = own, own | np.roll(own, 1, axis=1), np.ones_like(own)
        by_flow = formulas.Sales(*(formulas.enumerate_sales(t, design) for design in designs))
        for method, sales in (("formula", formulas.three_point_sales(t)), ("max-flow", by_flow)):
            for key, ours in (sales._asdict() | {"long_chain_efficiency": sales.efficiency}).items():
                case, metric = f"t = {', '.join(map(str, t))}", f"{key.replace('_', ' ')}, by {method}"
                yield Check(
                    "Theorem 3", case, metric, None, float(row[key]), ours, float(row["abs_tolerance"])
                )


def _examples() -> Iterator[Check]:
    for row in read_table(__package__, "example_designs.csv"):
        net, name = example_network(int(row["scenario"])), row["design"]
        design = net.allowed if name == "full" else getattr(chains, name)(net)
        sales, efficiency = _measure(net, {name: design}, net.sample(4 * _DRAWS, _SCORE))[name]
        found = [
            ("sales", row["expected_sales"], sales, row["sales_tolerance_at_10000_draws"]),
            ("efficiency", row["efficiency"], efficiency, row["efficiency_tolerance"]),
        ]
        if name not in ("full", "vhc_budget"):  # the sample can change which budgeted design wins
            listed = set(map(tuple, json.loads(row["product_plant_pairs"])))
            found.append(("links that differ", "0", len(listed ^ set(map(tuple, np.argwhere(design)))), "0"))
        for metric, expected, ours, tolerance in found:
            case, label = f"network {row['scenario']}", f"{name.replace('_', '-')} {metric}"
            yield Check("Examples", case, label, None, float(expected), ours, float(tolerance))


def _random_networks() -> Iterator[Check]:
    studies = [_study(seed) for seed in range(_NETWORKS)]
    for row in read_table(__package__, "random_scenarios.csv"):
        yield Check(
            table="Random networks",
            case=f"mean of {_NETWORKS}",
            metric=row["metric"],
            printed=float(row["printed"]) if row["printed"] else None,
            expected=float(row["recomputed"]),
            ours=float(np.mean([study[row["metric"]] for study in studies])),
            tolerance=float(row["tolerance"]),
        )


def _study(seed: int) -> dict[str, float]:
    net = network_of(load_scenario("hub-random", {"generator.seed": seed}))
    designs = {
        "long-chain": chains.long_chain(net),
        "long-chain by mean": chains.long_chain(net, "mean"),
        "vhc": chains.vhc(net),
        "vhc-budget": chains.vhc_budget(net, seed=_CHOOSE + seed),
        "constraint-sampling": search.constraint_sampling(net, seed=_CHOOSE + seed),
    }
    measured, groups = _measure(net, designs, net.sample(_DRAWS, _SCORE + seed)), chains.vhc_groups(net)
    found = {f"{name} efficiency": efficiency for name, (_, efficiency) in measured.items()}
    for name in ("vhc", "vhc-budget"):
        found[f"{name} improvement over long-chain"] = measured[name][1] / measured["long-chain"][1] - 1
    return found | {
        "vhc links": designs["vhc"].sum(),
        "vhc dedicated products": len(net.products) - sum(map(len, groups)),
        "vhc chains": len(groups),
    }


def _measure(net: Network, designs: dict[str, Array], demand: Array) -> dict[str, tuple[float, float]]:
    """Return each design's sales and efficiency."""
    low, high, *sales = (
        float(net.sell(design, demand)[0].mean())
        for design in (net.dedicated, net.allowed, *designs.values())
    )
    return {name: (own, (own - low) / (high - low)) for name, own in zip(designs, sales, strict=True)}
