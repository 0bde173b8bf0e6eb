"""Tables 1 to 5 of the paper, by its own formulas, and exact costs under dynamic control."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from flexenv import load_scenario
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.paper_check import Check, read_table
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement.exact.solve import evaluate_rule, optimise
from flexenv_baselines.postponement.formulas import FinishedStock
from flexenv_baselines.postponement.planning.static_design import Curve, Design, DesignProblem, Shape
from flexenv_baselines.postponement.policies import base_stock_levels as levels
from flexenv_baselines.postponement.policies.staffing import OrdersFirst

_REDESIGN, _WAREHOUSE = Curve("exp", 10.0), 100.0
_AT_PRINTED = "_at_printed_b"
_COLUMNS = ("metric", "printed", "recomputed", "status", "tolerance")
_SHAPES: dict[str, Shape] = {"linear": "linear", "exp": "exp", "log": "log"}


class Case(NamedTuple):
    """A cell of the dynamic-control table that a baseline should meet through `step`."""

    name: str
    scenario: PostponementScenario
    policy: str
    cost: float


def reproduce() -> list[Check]:
    return [*(check for table in range(1, 6) for check in _check_table(table)), *_check_dynamic()]


def dynamic_cases() -> list[Case]:
    return [
        Case(f"{name}, {column.replace('_', ' ')}", scenario, policy, float(row[column]))
        for name, row, shared, fixed in _dynamic_rows()
        for column, scenario, policy in (
            ("static", fixed, "base-stock"),
            ("optimal_fixed_crews", fixed, "optimal"),
            ("optimal_shared", shared, "optimal"),
            ("rule", shared, "shared-workers"),
        )
    ]


def _dynamic_rows() -> Iterator[tuple[str, dict[str, str], PostponementScenario, PostponementScenario]]:
    """Each row with its name, and its scenario with shared workers and with fixed crews."""
    for row in read_table(__package__, "dynamic_control.csv"):
        work, crew = float(row["T"]), int(row["n1"])
        shared = load_scenario(
            "shared-workers", work=work, stage1_work=0.6 * work, workers=int(row["n"]), stage1_workers=crew
        )
        assert isinstance(shared, PostponementScenario)
        yield f"n {row['n']}, T {row['T']}", row, shared, guesses.in_crews(shared, crew)


def _check_dynamic() -> Iterator[Check]:
    for name, row, shared, fixed in _dynamic_rows():
        static, level = levels.best_crews(shared)[0], levels.orders_first_level(shared)
        ours = {
            "b": static.level,
            "n1": static.crew,
            "static": static.result.cost,
            "static_by_formula": guesses.formula_cost(shared, static.crew, static.level),
            "optimal_fixed_crews": optimise(fixed).cost,
            "optimal_shared": optimise(shared).cost,
            "rule": evaluate_rule(shared, OrdersFirst(level, shared.workers), level).cost,
            "rule_b": level,
        }
        for column, value in ours.items():
            expected = float(row[column])
            yield Check(
                "Dynamic control", name, column.replace("_", " "), None, expected, value, 1e-4 * expected
            )


def _check_table(table: int) -> Iterator[Check]:
    rows = read_table(__package__, f"table_{table:02}.csv")
    buffers = {_cell(row): int(row["printed"]) for row in rows if row["metric"] == "b"}
    for row in rows:
        metric = row["metric"].removesuffix(_AT_PRINTED)
        buffer = buffers[_cell(row)] if metric != row["metric"] else None
        value = _stock_value if row.get("system") in ("1", "2") else _design_value
        yield Check(
            table=f"Table {table}",
            case=_case(row),
            metric=row["metric"].replace("_over_", "/").replace("_", " "),
            printed=float(row["printed"]),
            expected=float(row["recomputed"]),
            ours=value(row, metric, buffer),
            tolerance=float(row["tolerance"]),
            misprint=_misprint(table, row) if row["status"] == "erratum" else None,
        )


def _cell(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(value for key, value in row.items() if key not in _COLUMNS)


def _case(row: dict[str, str]) -> str:
    parts = [f"M {row['M']}, system {row['system']}"] if "M" in row else [f"T {row['T']}"]
    parts += [f"n1 {row['n1']}"] if "n1" in row else []
    parts += [f"{row['alpha_level']} α"] if "alpha_level" in row else []
    parts += [f"{row['holding']} h"] if row["holding"] else []
    return ", ".join(parts + (["R and W"] if row.get("redesign_warehouse") == "1" else []))


def _stock_value(row: dict[str, str], metric: str, level: int | None) -> float:
    system = FinishedStock(float(row["lam"]), float(row["T"]), int(row["M"]) if row["system"] == "1" else 1)
    return system.level_for(float(row["alpha"])) if level is None else system.inventory(level)


def _design_value(row: dict[str, str], metric: str, buffer: int | None) -> float:
    charged = row.get("redesign_warehouse") == "1"
    problem = DesignProblem(
        rate=float(row["lam"]),
        work=float(row["T"]),
        workers=int(row.get("n", 2)),
        holding=Curve(_SHAPES[row["holding"]]),
        redesign=_REDESIGN if charged else Curve(scale=0.0),
        warehouse=_WAREHOUSE * charged,
        limit=float(row["alpha"]),
    )
    best = _best(problem, int(row.get("n1", 1)), buffer)
    if metric == "feasible" or best is None:
        return float(best is not None) if metric == "feasible" else float("nan")
    point = best.stage1_work
    return {"b": best.buffer, "t": point, "t_over_T": point / problem.work, "cost": best.cost}[metric]


@functools.cache
def _best(problem: DesignProblem, crew: int, buffer: int | None) -> Design | None:
    return problem.best(crew, buffer)


def _misprint(table: int, row: dict[str, str]) -> str:
    if table == 1:
        return "Table 1's design is not the cheapest under the paper's own formulas."
    if table == 2:
        return "Table 2's buffer is off the optimum, where the cost is nearly flat in it."
    if row["metric"] == "b":
        return "A smaller buffer than Table 4's meets the limit on delay."
    if row["system"] == "2":
        return "System 2's stock does not follow from the law of its jobs in process."
    return "System 3's design is not the cheapest with a whole buffer."
