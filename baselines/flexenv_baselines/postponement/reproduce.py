"""Tables 1 to 5 of the paper, by its own formulas, and exact costs under dynamic control."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

from flexenv import load_scenario
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.paper_check import Check, TableRow, known_misprint, read_table
from flexenv_baselines.postponement import approximations
from flexenv_baselines.postponement.exact.solve import evaluate_rule, optimise
from flexenv_baselines.postponement.formulas import FinishedStock
from flexenv_baselines.postponement.planning.static_design import Curve, Design, DesignProblem, Shape
from flexenv_baselines.postponement.policies import base_stock_levels
from flexenv_baselines.postponement.policies.staffing import OrdersFirst

_TABLES = (1, 2, 3, 4, 5)
_REDESIGN_COST = Curve("exp", 10.0)  # the paper's R, where a table charges it
_WAREHOUSE_COST = 100.0  # and its W
_AT_PRINTED_BUFFER = "_at_printed_b"
_RESULT_COLUMNS = ("metric", "printed", "recomputed", "status", "tolerance")  # the others are settings
_SHAPES: dict[str, Shape] = {"linear": "linear", "exp": "exp", "log": "log"}
_DYNAMIC_TOLERANCE = 1e-4  # of the value


class Case(NamedTuple):
    """A cell of the dynamic-control table that a baseline should meet through `step`."""

    name: str
    scenario: PostponementScenario
    policy: str
    cost: float


class _DynamicRow(NamedTuple):
    """A row of the dynamic-control table, with its system under shared workers and under fixed crews."""

    name: str
    values: TableRow
    shared: PostponementScenario
    fixed: PostponementScenario


def reproduce() -> list[Check]:
    """Compute every number of the tables."""
    printed = [check for table in _TABLES for check in _check_table(table)]
    return [*printed, *_check_dynamic_control()]


def dynamic_cases() -> list[Case]:
    """Return the cells of the dynamic-control table that are some baseline's cost."""
    cases = []
    for row in _dynamic_rows():
        for column, scenario, policy in (
            ("static", row.fixed, "base-stock"),
            ("optimal_fixed_crews", row.fixed, "optimal"),
            ("optimal_shared", row.shared, "optimal"),
            ("rule", row.shared, "shared-workers"),
        ):
            name = f"{row.name}, {column.replace('_', ' ')}"
            cases.append(Case(name, scenario, policy, float(row.values[column])))
    return cases


def _dynamic_rows() -> Iterator[_DynamicRow]:
    for row in read_table(__package__, "dynamic_control.csv"):
        work = float(row["T"])
        crew = int(row["n1"])
        shared = load_scenario(
            "shared-workers", work=work, stage1_work=0.6 * work, workers=int(row["n"]), stage1_workers=crew
        )
        assert isinstance(shared, PostponementScenario)
        yield _DynamicRow(f"n {row['n']}, T {row['T']}", row, shared, approximations.in_crews(shared, crew))


def _check_dynamic_control() -> Iterator[Check]:
    for name, stored, shared, fixed in _dynamic_rows():
        static = base_stock_levels.best_crews(shared)[0]
        rule_level = base_stock_levels.orders_first_level(shared)
        ours = {
            "b": static.level,
            "n1": static.crew,
            "static": static.result.cost,
            "static_by_formula": approximations.formula_cost(shared, static.crew, static.level),
            "optimal_fixed_crews": optimise(fixed).cost,
            "optimal_shared": optimise(shared).cost,
            "rule": evaluate_rule(shared, OrdersFirst(rule_level, shared.workers), rule_level).cost,
            "rule_b": rule_level,
        }
        for column, value in ours.items():
            expected = float(stored[column])
            metric = column.replace("_", " ")
            yield Check("Dynamic control", name, metric, None, expected, value, _DYNAMIC_TOLERANCE * expected)


def _check_table(table: int) -> Iterator[Check]:
    rows = read_table(__package__, f"table_{table:02}.csv")
    printed_buffers = {_settings(row): int(row["printed"]) for row in rows if row["metric"] == "b"}
    for row in rows:
        buffer = printed_buffers[_settings(row)] if row["metric"].endswith(_AT_PRINTED_BUFFER) else None
        makes_to_stock = row.get("system") in ("1", "2")
        yield Check(
            table=f"Table {table}",
            case=_label(row),
            metric=row["metric"].replace("_over_", "/").replace("_", " "),
            printed=float(row["printed"]),
            expected=float(row["recomputed"]),
            ours=_stock_value(row, buffer) if makes_to_stock else _design_value(row, buffer),
            tolerance=float(row["tolerance"]),
            misprint=known_misprint(row, _misprint_reason(table, row)),
        )


def _settings(row: TableRow) -> tuple[str, ...]:
    return tuple(value for key, value in row.items() if key not in _RESULT_COLUMNS)


def _label(row: TableRow) -> str:
    parts = [f"M {row['M']}, system {row['system']}" if "M" in row else f"T {row['T']}"]
    if "n1" in row:
        parts.append(f"n1 {row['n1']}")
    if "alpha_level" in row:
        parts.append(f"{row['alpha_level']} α")
    if row["holding"]:
        parts.append(f"{row['holding']} h")
    if row.get("redesign_warehouse") == "1":
        parts.append("R and W")
    return ", ".join(parts)


def _stock_value(row: TableRow, level: int | None) -> float:
    """Return the base stock that meets the limit on delay, or the inventory at a given one.

    System 1 keeps a stock of each of its M products, and system 2 one stock.
    """
    stocks = int(row["M"]) if row["system"] == "1" else 1
    system = FinishedStock(float(row["lam"]), float(row["T"]), stocks)
    return system.level_for(float(row["alpha"])) if level is None else system.inventory(level)


def _design_value(row: TableRow, buffer: int | None) -> float:
    """Return a figure of the cheapest design, with the given buffer if there is one."""
    is_charged = row.get("redesign_warehouse") == "1"
    problem = DesignProblem(
        rate=float(row["lam"]),
        work=float(row["T"]),
        workers=int(row.get("n", 2)),
        holding=Curve(_SHAPES[row["holding"]]),
        redesign=_REDESIGN_COST if is_charged else Curve(scale=0.0),
        warehouse=_WAREHOUSE_COST if is_charged else 0.0,
        limit=float(row["alpha"]),
    )
    best = _best_design(problem, int(row.get("n1", 1)), buffer)
    metric = row["metric"].removesuffix(_AT_PRINTED_BUFFER)
    if metric == "feasible":
        return float(best is not None)
    if best is None:
        return math.nan
    figures = {
        "b": best.buffer,
        "t": best.stage1_work,
        "t_over_T": best.stage1_work / problem.work,
        "cost": best.cost,
    }
    return figures[metric]


@functools.cache
def _best_design(problem: DesignProblem, crew: int, buffer: int | None) -> Design | None:
    return problem.best(crew, buffer)


def _misprint_reason(table: int, row: TableRow) -> str:
    if table == 1:
        return "Table 1's design is not the cheapest under the paper's own formulas."
    if table == 2:
        return "Table 2's buffer is off the optimum, where the cost is nearly flat in it."
    if row["metric"] == "b":
        return "A smaller buffer than Table 4's meets the limit on delay."
    if row.get("system") == "2":
        return "System 2's stock does not follow from the distribution of its jobs in process."
    return "System 3's design is not the cheapest with a whole buffer."
