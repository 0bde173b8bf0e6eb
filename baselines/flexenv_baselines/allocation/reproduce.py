"""Tables 1, 8 to 12 and 23 to 26 of the paper. Theory comes from `formulas`, simulation from `step`."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexenv import Scenario, load_scenario, make_view
from flexenv.core.problem import PROBLEMS
from flexenv.core.totals import Totals
from flexenv_baselines.allocation import formulas
from flexenv_baselines.core.api import make_policy
from flexenv_baselines.core.paper_check import Check, TableRow, known_misprint, read_table

BLIND_DISTANCE = 5 / 8  # from a plant to a random customer: what the paper's Dedicated policy pays

_TABLES = (1, 8, 9, 10, 11, 12, 23, 24, 25, 26)
_FAMILIES = {"FullyFlexible": ("symp", "symd", "profitp", "profitd"), "Profit": ("profitp", "profitd")}
_LINKS = {"11": 0, "22": 1, "12": 2, "21": 3}  # the paper's subscripts: product, then plant
_LANES = 1024
_WARMUP = 20
_PERIODS = 250


class _Case(NamedTuple):
    """A row's settings of the two-plant system."""

    means: tuple[float, float]
    cv: float
    lead_time: int

    @classmethod
    def of(cls, row: TableRow) -> "_Case":
        return cls((float(row["mean_1"]), float(row["mean_2"])), float(row["cv"]), int(row["lead_time"] or 2))


def reproduce() -> list[Check]:
    """Compute every number of the tables."""
    return [check for table in _TABLES for check in _check_table(table)]


def _check_table(table: int) -> Iterator[Check]:
    for row in read_table(__package__, f"table_{table:02}.csv"):
        label = f"means {row['mean_1']}, {row['mean_2']}; cv {row['cv']}"
        if table == 1 and row["lead_time"]:
            label += f"; lead time {row['lead_time']}"
        expected = float(row["recomputed"])
        policies = _FAMILIES.get(row["policy"], (row["policy"].lower(),))
        values = [_our_value(_Case.of(row), policy, row["metric"]) for policy in policies]
        yield Check(
            table=f"Table {table}",
            case=label,
            metric=f"{row['policy']} {row['metric']}",
            printed=float(row["printed"]),
            expected=expected,
            ours=max(values, key=lambda value: abs(value - expected)),  # a family is as good as its worst
            tolerance=float(row["tolerance"]),
            misprint=known_misprint(row, _misprint_reason(table, row)),
        )


def _misprint_reason(table: int, row: TableRow) -> str:
    if row["policy"] == "Profit" and row["metric"].startswith("supplier_sd_1"):
        return "The first product's supplier sd is printed as that of its demand, without the cap at 2C."
    both_overloaded = float(row["mean_1"]) >= 110 and float(row["mean_2"]) >= 100
    if table == 25 and row["policy"] == "ProfitP" and both_overloaded:
        return "ProfitP's inventory is far off where both plants are overloaded."
    kind = "supplier sd" if "supplier" in row["metric"] else "inventory"
    return f"The {kind} of a fully flexible policy does not follow from the paper's own formulas."


def _our_value(case: _Case, policy: str, metric: str) -> float:
    if metric == "unit_distance_reduction_bound_pct":
        return 100 * (1 - formulas.outbound_bound(_scenario(case, policy)) / BLIND_DISTANCE)
    if metric.endswith("_increase_pct"):
        figure = metric.removesuffix("_increase_pct")
        return 100 * (_theory(case, policy)[figure] / _theory(case, "dedicated")[figure] - 1)
    if metric == "sales_sim_ample":
        return _simulation(case._replace(lead_time=0), policy)["sales"]
    if metric == "stockout_value":
        return _our_value(case, policy, "sales_sim_ample") - _simulation(case, policy)["sales"]
    if metric.endswith("_sim") or metric.startswith("stockout_rate"):
        return _simulation(case, policy)[metric.removesuffix("_sim")]
    return _theory(case, policy)[metric.removesuffix("_theory")]


def _scenario(case: _Case, policy: str) -> Scenario:
    """SymDL needs regions, and the paper's Fixed policy keeps one stock for both plants."""
    changes: dict[str, object] = {
        "lead_time": case.lead_time,
        "stock": "central" if policy == "fixed" else "plant",
    }
    for product, mean in enumerate(case.means):
        changes[f"products.{product}.demand.mean"] = mean
        changes[f"products.{product}.demand.sd"] = case.cv * mean
    return load_scenario(_shipped("two-plant-regions" if policy == "symdl" else "two-plant"), changes)


@functools.cache
def _shipped(name: str) -> Scenario:
    return load_scenario(name)


@functools.cache
def _theory(case: _Case, policy: str) -> dict[str, float]:
    scenario = _scenario(case, policy)
    moments = formulas.production_moments(scenario, policy)
    figures = {"sales": moments.sales, "inventory": formulas.expected_inventory(scenario, policy)}
    return figures | {f"supplier_sd_{number}": float(sd) for number, sd in enumerate(moments.supplier_sd, 1)}


@functools.cache
def _simulation(case: _Case, policy_name: str) -> dict[str, float]:
    """A link is out of stock when it ends a period with none and below capacity, if it is ever used."""
    scenario = _scenario(case, policy_name)
    network = make_view(scenario).network
    policy = make_policy(policy_name, scenario)
    simulator = PROBLEMS[scenario.problem].simulator(scenario, _LANES)
    totals = Totals(simulator.record, _LANES)
    stockout_rates = np.zeros(len(_LINKS))
    simulator.seed(0)
    observations = simulator.reset()
    for period in range(_WARMUP + _PERIODS):
        actions, _ = policy.predict(observations)
        observations, rewards, _, records = simulator.step(actions)
        if period >= _WARMUP:
            totals.add(rewards, records)
            is_empty = simulator.record.take(records, "leftover") == 0
            has_capacity = (
                simulator.record.take(records, "production") < network.capacity[network.link_plant] - 1e-3
            )
            stockout_rates += (is_empty & has_capacity).mean(axis=0) / _PERIODS
    totals.count = _PERIODS
    stockout_rates *= totals.mean("production").any(axis=0)

    figures = {metric: float(totals.mean(metric).mean()) for metric in ("sales", "inventory")}
    for number, sd in enumerate(totals.sd("supplier_orders").mean(axis=0), 1):
        figures[f"supplier_sd_{number}"] = float(sd)
    return figures | {f"stockout_rate_{link}": float(stockout_rates[k]) for link, k in _LINKS.items()}
