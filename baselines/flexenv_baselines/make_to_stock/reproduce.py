"""The formulas, the allocation problems and the optimum, against independently computed tables.

The paper prints no instance with its solution: its two tables average random instances that it does not list.
"""

import json
import math
from collections.abc import Callable, Iterator

import numpy as np

from flexenv.make_to_stock.network import network_of
from flexenv_baselines.core.paper_check import Check, read_table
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


def reproduce() -> list[Check]:
    return [*_formulas(), *_fixed_allocations(), *_optimal_allocations(), *_rationing(), *_dynamic()]


def _check(table: str, row: dict[str, str], case: str, metric: str, ours: float, key: str = "cost") -> Check:
    return Check(table, case, metric, None, float(row[key]), float(ours), float(row["abs_tolerance"]))


def _levels(table: str, case: str, expected: str, ours: object) -> Iterator[Check]:
    for place, pair in enumerate(zip(np.ravel(json.loads(expected)), np.ravel(ours), strict=True)):  # type: ignore[call-overload]
        yield Check(table, case, f"level {place + 1}", None, float(pair[0]), float(pair[1]), 1e-5)


def _fixed_allocations() -> Iterator[Check]:
    for row in read_table(__package__, "fixed_allocation.csv"):
        net, case = network_of(table_case(row)), f"{row['case']} {row['alpha']}"
        flows = np.ravel(json.loads(row["alpha"])) * net.demand[net.link_product]
        if row["model"] == "plant_relaxed":
            ratios = flows / (flows + (net.rate * (1 - net.loads(flows)))[net.link_plant])
            links = list(
                zip(
                    ratios,
                    net.holding_cost[net.link_product],
                    net.backlog_cost[net.link_product],
                    strict=True,
                )
            )
            levels = np.array([formulas.relaxed_stock(*link) for link in links])
            cost = flows @ net.unit_cost + sum(formulas.relaxed_cost(*link) for link in links)
        else:
            plan = evaluate_plan(net, flows, row["model"] == "central_integer")
            levels, cost = plan.base_stock, plan.cost
        yield _check("Fixed shares", row, case, f"{row['model'].replace('_', ' ')} cost", cost)
        yield from _levels("Base stocks", f"{case} {row['model']}", row["optimal_base_stocks"], levels)


def _optimal_allocations() -> Iterator[Check]:
    for row in read_table(__package__, "optimal_allocation.csv"):
        net, method, relaxed = network_of(table_case(row)), row["problem"].lower(), "relaxed" in row["model"]
        found = {"dap": dap, "dpp": dpp, "dap-c": dap_c}[method](
            net, Objective(RELAXED if relaxed else WHOLE)
        )
        cost = found.value if relaxed else evaluate_plan(net, found.flows, method == "dap-c").cost
        yield _check("Best shares", row, row["case"], f"{method} {'relaxed ' * relaxed}cost", cost)


def _rationing() -> Iterator[Check]:
    for row in read_table(__package__, "rationing.csv"):
        net = network_of(table_case(row))
        if row["policy"] == "fcfs":
            plan = evaluate_plan(net, net.flows, True)
            cost, levels = plan.cost, [*plan.base_stock]
        else:
            best = plan_rationing(net)
            cost, levels = best.cost, [*best.reserve[1:], *best.base_stock]
        case = f"{row['case']} {row['policy']}"
        yield _check("Rationing", row, case, "cost", cost)
        yield from _levels("Rationing", case, row["levels"], levels)


def _dynamic() -> Iterator[Check]:
    for row in read_table(__package__, "dynamic_control.csv"):
        cost, case = solve_exactly(network_of(table_case(row)))[0], f"{row['case']} links {row['links']}"
        yield _check("Dynamic control", row, case, "optimal cost", cost, "optimal_cost")


def _split(load: float, share: float, central: bool) -> StaticPlan:
    """Two equal products and plants; each product sends `share` to the other's plant."""
    net = network_of(make_case([load, load], [1, 1], 1, 9))
    return evaluate_plan(net, load * np.array([1 - share, share, share, 1 - share]), central)


def _pooled(*ratios: float) -> formulas.Measures:
    """A base stock of 5 against the sum of geometric laws."""
    law = formulas.convolve([(1 - r) * r ** np.arange(5) for r in ratios])
    return formulas.measures_of(law, sum(r / (1 - r) for r in ratios), 5)


def _general() -> tuple[float, float]:
    """The ratio and the weight at ρ = 0.8 and σ = 0.7, for a share of 0.4."""
    ratios, weight = formulas.general_service([0.32, 0.48], 1.0, math.sqrt(1 / 6))
    return ratios[0], weight


def _pooling_gain(load: float) -> float:
    return 4 * formulas.relaxed_cost(load / (2 - load), 1, 9) - 2 * formulas.relaxed_cost(load, 1, 9)


_OURS: dict[str, list[Callable[[], float]]] = {
    "eq 9": [lambda: _split(0.8, 0, False).base_stock[0]],
    "eq 14": [lambda: _split(0.8, 0.5, True).base_stock[0]],
    "Lemma 2": [lambda: _pooled(0.5, 0.7).backlog, lambda: _pooled(*0.7 + 1e-6 * np.arange(4)).backlog],
    "eq 22": [lambda: formulas.entry_demands([4, 1])[1]],
    "eq 23": [lambda: _pooled(0.5, 0.7).inventory],
    "eq 24": [lambda: _pooled(0.5, 0.7).backlog],
    "eq 24 equal case": [lambda: _pooled(0.7, 0.7).backlog],
    "eq 26": [lambda: formulas.relaxed_rationing_cost([0.45, 0.45], 1, 1, [100, 10])],
    "eq 37": [lambda: _split(0.8, 0.5, True).cost],
    "eq 41": [lambda: 1 - formulas.measures(_general()[0], 1, _general()[1]).stockout],
    "eq 44": [lambda: formulas.relaxed_cost(_general()[0], 1, 9, _general()[1])],
    "Observation 2": [lambda: _pooling_gain(1 - 1e-5)],
}


def _formulas() -> Iterator[Check]:
    """Here `printed` is what the formula gives as the paper prints it."""
    ours = {item: iter(functions) for item, functions in _OURS.items()}
    for row in read_table(__package__, "formula_checks.csv"):
        item, printed = row["item"], row["printed_formula_gives"]
        yield Check(
            table="Formulas",
            case=f"{item}: {row['parameters']}",
            metric=row["metric"],
            printed=math.nan if printed[0].isalpha() else float(printed),
            expected=float(row["recomputed"]),
            ours=float(next(ours[item])()),
            tolerance=float(row["abs_tolerance"]),
            misprint=_MISPRINTS.get(item),
        )
