"""The formulas, the allocation problems and the optimum, against independently computed tables.

The paper prints no instance with its solution: its two tables average random instances that it does not list.
"""

import json
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.types import Array
from flexenv.make_to_stock.network import Network, network_of
from flexenv_baselines.core.paper_check import Check, TableRow, read_table
from flexenv_baselines.make_to_stock import formulas
from flexenv_baselines.make_to_stock.cases import make_case, table_case
from flexenv_baselines.make_to_stock.exact.solve import solve_exactly
from flexenv_baselines.make_to_stock.planning.demand_allocation import dap, dap_c, dpp
from flexenv_baselines.make_to_stock.planning.plan_cost import StaticPlan, evaluate_plan
from flexenv_baselines.make_to_stock.planning.plan_cost_kernel import RELAXED, WHOLE, Objective
from flexenv_baselines.make_to_stock.planning.rationing import plan_rationing

_MISPRINTS = {
    "eq 9": "Equation 9 rounds the base stock up; the optimum rounds down.",
    "eq 14": "Equation 14 needs the exponent s + 1.",
    "Lemma 2": "Lemma 2 divides by differences of ratios, and loses every digit when they are close.",
    "eq 22": "Equation 22's upper limit needs the root of the next plant's rate.",
    "eq 23": "Equation 23 has its sign reversed for unequal ratios.",
    "eq 24": "Equation 24 has its sign reversed for unequal ratios, and both exponents are s + 2.",
    "eq 37": "Equation 37's cost of h s holds for one plant only.",
    "eq 41": "Equation 41's probability of no open order lacks the factor ρ/σ.",
    "eq 44": "Equation 44 omits h (1 - ρ/σ) r / (1 - r).",
    "Observation 2": "Observation 2's limit is twice the true one.",
}
_ALLOCATION_PROBLEMS = {"dap": dap, "dpp": dpp, "dap-c": dap_c}
_LEVEL_TOLERANCE = 1e-5


def reproduce() -> list[Check]:
    """Compute every number of the tables."""
    return [
        *_check_formulas(),
        *_check_fixed_allocations(),
        *_check_optimal_allocations(),
        *_check_rationing(),
        *_check_dynamic_control(),
    ]


def _check_cost(
    table: str, row: TableRow, case: str, metric: str, ours: float, column: str = "cost"
) -> Check:
    return Check(table, case, metric, None, float(row[column]), float(ours), float(row["abs_tolerance"]))


def _check_levels(table: str, case: str, stored: str, levels: ArrayLike) -> Iterator[Check]:
    pairs = zip(np.ravel(json.loads(stored)), np.ravel(levels), strict=True)
    for number, (expected, ours) in enumerate(pairs, 1):
        yield Check(table, case, f"level {number}", None, float(expected), float(ours), _LEVEL_TOLERANCE)


def _check_fixed_allocations() -> Iterator[Check]:
    for row in read_table(__package__, "fixed_allocation.csv"):
        network = network_of(table_case(row))
        case = f"{row['case']} {row['alpha']}"
        flows = np.ravel(json.loads(row["alpha"])) * network.demand[network.link_product]
        if row["model"] == "plant_relaxed":
            levels, cost = _relaxed_plan(network, flows)
        else:
            plan = evaluate_plan(network, flows, row["model"] == "central_integer")
            levels = plan.base_stock
            cost = plan.cost
        yield _check_cost("Fixed shares", row, case, f"{row['model'].replace('_', ' ')} cost", cost)
        yield from _check_levels("Base stocks", f"{case} {row['model']}", row["optimal_base_stocks"], levels)


def _relaxed_plan(network: Network, flows: Array) -> tuple[Array, float]:
    """Return each link's real-valued base stock (equation 9), and the cost of all (equation 10)."""
    idle_rate = network.rate * (1 - network.loads(flows))
    ratios = flows / (flows + idle_rate[network.link_plant])
    holding_costs = network.holding_cost[network.link_product]
    backlog_costs = network.backlog_cost[network.link_product]
    links = list(zip(ratios, holding_costs, backlog_costs, strict=True))
    levels = np.array([formulas.relaxed_stock(*link) for link in links])
    return levels, float(flows @ network.unit_cost + sum(formulas.relaxed_cost(*link) for link in links))


def _check_optimal_allocations() -> Iterator[Check]:
    for row in read_table(__package__, "optimal_allocation.csv"):
        network = network_of(table_case(row))
        problem = row["problem"].lower()
        if "relaxed" in row["model"]:
            cost = _ALLOCATION_PROBLEMS[problem](network, Objective(RELAXED)).value
            yield _check_cost("Best shares", row, row["case"], f"{problem} relaxed cost", cost)
        else:
            flows = _ALLOCATION_PROBLEMS[problem](network, Objective(WHOLE)).flows
            cost = evaluate_plan(network, flows, problem == "dap-c").cost
            yield _check_cost("Best shares", row, row["case"], f"{problem} cost", cost)


def _check_rationing() -> Iterator[Check]:
    for row in read_table(__package__, "rationing.csv"):
        network = network_of(table_case(row))
        case = f"{row['case']} {row['policy']}"
        if row["policy"] == "fcfs":
            plan = evaluate_plan(network, network.flows, True)
            cost = plan.cost
            levels = [*plan.base_stock]
        else:
            rationed = plan_rationing(network)
            cost = rationed.cost
            levels = [*rationed.reserve[1:], *rationed.base_stock]
        yield _check_cost("Rationing", row, case, "cost", cost)
        yield from _check_levels("Rationing", case, row["levels"], levels)


def _check_dynamic_control() -> Iterator[Check]:
    for row in read_table(__package__, "dynamic_control.csv"):
        cost = solve_exactly(network_of(table_case(row)))[0]
        case = f"{row['case']} links {row['links']}"
        yield _check_cost("Dynamic control", row, case, "optimal cost", cost, column="optimal_cost")


def _check_formulas() -> Iterator[Check]:
    """Here `printed` is what the formula gives as the paper prints it, and NaN if that is only noise."""
    ours = _formula_values()
    for row in read_table(__package__, "formula_checks.csv"):
        item = row["item"]
        printed = row["printed_formula_gives"]
        yield Check(
            table="Formulas",
            case=f"{item}: {row['parameters']}",
            metric=row["metric"],
            printed=math.nan if printed[0].isalpha() else float(printed),
            expected=float(row["recomputed"]),
            ours=float(ours[item].pop(0)),
            tolerance=float(row["abs_tolerance"]),
            misprint=_MISPRINTS.get(item),
        )


def _formula_values() -> dict[str, list[float]]:
    """Return our value for each row of the table, by its item."""
    # Work times with ρ = 0.8 and σ = 0.7, for a product with a share of 0.4.
    (ratio, _), weight = formulas.general_service([0.32, 0.48], 1.0, math.sqrt(1 / 6))
    nearly_equal_ratios = 0.7 + 1e-6 * np.arange(4)
    return {
        "eq 9": [_split_plan(load=0.8, share=0, is_central=False).base_stock[0]],
        "eq 14": [_split_plan(load=0.8, share=0.5, is_central=True).base_stock[0]],
        "Lemma 2": [_pooled_stock(0.5, 0.7).backlog, _pooled_stock(*nearly_equal_ratios).backlog],
        "eq 22": [formulas.entry_demands([4, 1])[1]],
        "eq 23": [_pooled_stock(0.5, 0.7).inventory],
        "eq 24": [_pooled_stock(0.5, 0.7).backlog],
        "eq 24 equal case": [_pooled_stock(0.7, 0.7).backlog],
        "eq 26": [formulas.relaxed_rationing_cost([0.45, 0.45], 1, 1, [100, 10])],
        "eq 37": [_split_plan(load=0.8, share=0.5, is_central=True).cost],
        "eq 41": [1 - formulas.measures(ratio, 1, weight).stockout],
        "eq 44": [formulas.relaxed_cost(ratio, 1, 9, weight)],
        "Observation 2": [_cost_of_splitting(load=1 - 1e-5)],
    }


def _split_plan(load: float, share: float, is_central: bool) -> StaticPlan:
    """Two equal products and plants; each product sends `share` to the other's plant."""
    network = network_of(make_case([load, load], [1, 1], 1, 9))
    return evaluate_plan(network, load * np.array([1 - share, share, share, 1 - share]), is_central)


def _pooled_stock(*ratios: float) -> formulas.Measures:
    """A base stock of 5 against a sum of geometric distributions."""
    distribution = formulas.convolve([(1 - ratio) * ratio ** np.arange(5) for ratio in ratios])
    return formulas.measures_of(distribution, sum(ratio / (1 - ratio) for ratio in ratios), 5)


def _cost_of_splitting(load: float) -> float:
    """What two products cost more when each is split evenly over two plants than when each has its own."""
    return 4 * formulas.relaxed_cost(load / (2 - load), 1, 9) - 2 * formulas.relaxed_cost(load, 1, 9)
