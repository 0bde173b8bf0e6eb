"""MakeToStock's solvers against simulation, and its index rule against the optimum.

Run `python benchmarks/make_to_stock.py [step|mixed|index|coverage|large|figure]...`.
The exit status is 1 if a
simulated cost is over four standard errors from its solver's, if `index` is 3% above the optimum on a table's
case, or if too few intervals cover.
"""

import dataclasses
import itertools
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import flexenv
from flexenv.core.rendering import drawn_figure
from flexenv.io.formatting import format_table
from flexenv.make_to_stock.network import network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines import make_policy, solve
from flexenv_baselines.core.paper_check import read_table
from flexenv_baselines.make_to_stock.cases import make_case, make_classes, random_case, table_case
from flexenv_baselines.make_to_stock.exact.states import split_into_parts
from flexenv_baselines.make_to_stock.figure_1 import CONFIGURATIONS, optimal_costs
from flexenv_baselines.make_to_stock.policies.calibration import ExactChain
from flexenv_baselines.make_to_stock.policies.index import index

TABLE = read_table("flexenv_baselines.make_to_stock", "dynamic_control.csv")
STEPS = 20_000_000
DRAWN = 40
MIXED = 40
RUNS = 100


def drawn_case(seed: int, **fields: str) -> MakeToStockScenario:
    """Two products and plants. Unit costs are small, so that they do not hide a gap."""
    generator = np.random.default_rng([2004, seed])
    rates = generator.uniform(0.6, 1.4, 2)
    share = generator.uniform(0.25, 0.75)
    holding = [1, 1 + seed % 3]
    demand = generator.uniform(0.6, 0.88) * rates.sum() * np.array([share, 1 - share])
    links = [[1, 1], [seed % 4 > 0 or demand[1] > 0.88 * rates[1], 1]]
    backlog = generator.uniform(3, 30, 2) * holding
    unit_cost = generator.uniform(0, 3, (2, 2))
    return make_case(demand, rates, holding, backlog, unit_cost, links, **fields)


def mixed_case(seed: int) -> MakeToStockScenario | None:
    """Up to three products and plants with any of the options, if it is light enough to solve at once."""
    generator = np.random.default_rng([2005, seed])
    draw = generator.uniform
    products, plants = generator.integers(1, 4, 2)
    links = draw(size=(products, plants)) < 0.6
    links[range(products), generator.integers(plants, size=products)] = True
    changes: dict[str, object] = {"stock": "plant" if draw() < 0.5 else "central"}
    for j in range(plants):
        changes[f"plants.{j}.service_cv"] = generator.choice([1, 1, 1, 0.75, 1.4])
        changes[f"plants.{j}.changeover_time"] = draw(0.3, 2) * (links[:, j].sum() > 1) * (draw() < 0.4)
    for i in np.flatnonzero(draw(size=products) < 0.4):
        classes = [{"name": name, "rate": draw(0.1, 0.4), "backlog_cost": draw(1, 60)} for name in "xy"]
        changes[f"products.{i}"] = {"name": f"P{i + 1}", "holding_cost": draw(0.5, 2), "classes": classes}
    costs = draw(0.5, 2, products), draw(1, 30, products), draw(0, 4, links.shape)
    try:
        scenario = make_case(draw(0.2, 0.8, products), draw(0.6, 1.5, plants), *costs, links, **changes)
        work = sum(space.effort for space in split_into_parts(network_of(scenario)))
    except flexenv.InputError:
        return None
    return scenario if links.sum() > 1 and work < 4e7 and network_of(scenario).load < 0.8 else None


def label(row: dict[str, str]) -> str:
    return f"{row['case']} {row['links']}"


def solved_cases() -> Iterator[tuple[str, MakeToStockScenario, str, float]]:
    for row in TABLE:
        yield label(row), table_case(row), "optimal", float(row["optimal_cost"])
        for method, stock in (("dap", "plant"), ("dap-c", "central")) if "0" not in row["links"] else ():
            scenario = table_case(row, stock=stock)
            yield label(row), scenario, method, solve(scenario, method).value
    classes = make_classes([0.45, 0.45], 1, 1, [100, 10])
    for method, cost in (("fcfs", 38.196994), ("rationing", 25.459756), ("optimal", 25.459756)):
        yield "R90", classes, method, cost
    for seed in range(4):
        for method, stock in (("dap", "plant"), ("dap-c", "central"), ("optimal", "central")):
            scenario = drawn_case(seed, stock=stock)
            yield f"drawn {seed}", scenario, method, solve(scenario, method).value


def step() -> bool:
    rows = [["case", "policy", "exact", "through step", "standard errors"]]
    worst = 0.0
    for seed, (case, scenario, name, exact) in enumerate(solved_cases()):
        cost = flexenv.evaluate(scenario, make_policy(name, scenario), steps=STEPS, seed=seed)["policy"][
            "cost"
        ]
        errors = 1.96 * (cost.mean - exact) / (cost.high - cost.mean)
        worst = max(worst, abs(errors))
        found = f"{cost.mean:.3f} ± {cost.high - cost.mean:.3f}"
        rows.append([case, name, f"{exact:.4f}", found, f"{errors:+.1f}"])
    print(format_table(rows, left=2))
    return worst <= 4


def mixed() -> bool:
    errors = []
    above = []
    for seed, scenario in enumerate(
        itertools.islice(filter(None, map(mixed_case, itertools.count())), MIXED)
    ):
        static = (
            []
            if network_of(scenario).changeover_time.any()
            else ["dap-c" if scenario.stock == "central" else "dap"]
        )
        policies = {name: make_policy(name, scenario) for name in ("index", "optimal", *static)}
        found = flexenv.evaluate(scenario, policies, steps=1_000_000, seed=seed)
        for name in ("optimal", *static):
            cost = found[name]["cost"]
            errors.append(1.96 * abs(cost.mean - solve(scenario, name).value) / (cost.high - cost.mean))
        above.append(100 * found.difference("index", "optimal").mean / found["optimal"]["cost"].mean)
    print(f"{len(errors)} costs in {MIXED} mixed cases: at most {max(errors):.1f} standard errors off")
    print(f"index above optimal: median {np.median(above):.1f}%, most {max(above):.1f}%")
    return max(errors) <= 4


def index_gap(scenario: MakeToStockScenario) -> float:
    """In percent, from the rule's own chain, which is truncated further out than the optimum's."""
    net = network_of(scenario)
    (space,) = split_into_parts(net)
    chain = ExactChain(
        dataclasses.replace(space, max_backlog=2 * space.max_backlog, max_stock=2 * space.max_stock)
    )
    cost = chain.net_stocks(index(scenario)).cost(np.zeros(2), net.holding_cost, net.backlog_cost)
    return float(100 * (cost / solve(scenario, "optimal").value - 1))


def gaps() -> bool:
    found = {label(row): index_gap(table_case(row)) for row in TABLE if row["links"] != "[[1,0],[0,1]]"}
    print(format_table([["case", "index above optimal"], *([k, f"{v:.2f}%"] for k, v in found.items())]))
    drawn = np.array([index_gap(drawn_case(seed)) for seed in range(DRAWN)])
    print(
        f"{DRAWN} drawn cases: mean {drawn.mean():.2f}%, most {drawn.max():.2f}%, {sum(drawn > 3)} above 3%"
    )
    return max(found.values()) < 3


def coverage() -> bool:
    """Whole evaluations of `rationing`, whose load is 0.9, with a twentieth of the default steps."""
    policy = make_policy("rationing", "rationing")
    exact = solve("rationing", "rationing").value
    runs = [flexenv.evaluate("rationing", policy, steps=500_000, seed=seed) for seed in range(RUNS)]
    costs = [run["policy"]["cost"] for run in runs if not run["policy"].diverged]
    covered = sum(cost.low <= exact <= cost.high for cost in costs)
    print(f"{covered} of {RUNS} intervals cover; {RUNS - len(costs)} runs were flagged as diverging")
    return covered >= 0.88 * RUNS


def large() -> bool:
    rows = [["20 products, 10 plants", "method", "cost", "relaxed", "CPU s"]]
    for method in ("dap", "dpp", "dap-c"):
        solve("two-server", method)  # compiles
        for load in (0.7, 0.9):
            start = time.process_time()
            found = solve(random_case(20, 10, load), method)
            relaxed = f"{found.details['relaxed_cost']:,.0f}" if method != "dap-c" else ""
            seconds = f"{time.process_time() - start:.0f}"
            rows.append([f"load {load}", method, f"{found.value:,.0f}", relaxed, seconds])
    print(format_table(rows, left=2))
    return True


def figure() -> bool:
    """Print the paper's Figure 1, and draw it for the manual."""
    ratios = [1, 2, 5, 10, 15, 20]
    costs = [optimal_costs(ratio) for ratio in ratios]
    rows = [[str(ratio), *(f"{cost:.2f}" for cost in row)] for ratio, row in zip(ratios, costs, strict=True)]
    print(format_table([["b1 / b2", *CONFIGURATIONS], *rows]))

    def draw(picture: Figure) -> None:
        axes = picture.subplots()
        axes.plot(ratios, costs, ".-", label=CONFIGURATIONS)
        axes.set(
            xlabel="ratio of the classes' backlog costs", ylabel="least cost per unit of time", xticks=ratios
        )
        axes.legend(frameon=False)

    drawn_figure(draw).savefig(Path(__file__).parents[1] / "docs" / "images" / "rationing.png")
    return True


if __name__ == "__main__":
    parts = {
        "step": step,
        "mixed": mixed,
        "index": gaps,
        "coverage": coverage,
        "large": large,
        "figure": figure,
    }
    passed = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(passed) else 1)
