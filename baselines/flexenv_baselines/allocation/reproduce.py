"""Tables 1, 8 to 12 and 23 to 26 of the paper. Theory comes from `formulas`, simulation from `step`."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from flexenv import Scenario, load_scenario
from flexenv.allocation.network import network_of
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.core.totals import Totals
from flexenv_baselines.allocation import formulas
from flexenv_baselines.core.api import make_policy
from flexenv_baselines.core.paper_check import Check, read_table

BLIND_DISTANCE = 5 / 8  # from a plant to a random customer: what the paper's Dedicated policy pays

_TABLES = (1, 8, 9, 10, 11, 12, 23, 24, 25, 26)
_FAMILIES = {"FullyFlexible": ("symp", "symd", "profitp", "profitd"), "Profit": ("profitp", "profitd")}
_LINKS = {"11": 0, "22": 1, "12": 2, "21": 3}  # product, then plant
_LANES, _WARMUP, _PERIODS = 1024, 20, 250


def reproduce() -> list[Check]:
    return [check for table in _TABLES for check in _check_table(table)]


def _check_table(table: int) -> Iterator[Check]:
    for row in read_table(__package__, f"table_{table:02}.csv"):
        means, cv = (float(row["mean_1"]), float(row["mean_2"])), float(row["cv"])
        case = f"means {row['mean_1']}, {row['mean_2']}; cv {row['cv']}"
        case += f"; lead time {row['lead_time']}" if table == 1 and row["lead_time"] else ""
        expected = float(row["recomputed"])
        values = [
            _value(_scenario(means, cv, int(row["lead_time"] or 2), policy), policy, row["metric"])
            for policy in _FAMILIES.get(row["policy"], (row["policy"].lower(),))
        ]
        yield Check(
            table=f"Table {table}",
            case=case,
            metric=f"{row['policy']} {row['metric']}",
            printed=float(row["printed"]),
            expected=expected,
            ours=max(values, key=lambda value: abs(value - expected)),  # a family is as good as its worst
            tolerance=float(row["tolerance"]),
            misprint=_misprint(table, row) if row["status"] == "erratum" else None,
        )


def _misprint(table: int, row: dict[str, str]) -> str:
    if row["policy"] == "Profit" and row["metric"].startswith("supplier_sd_1"):
        return "The first product's supplier sd is printed as that of its demand, without the cap at 2C."
    if (
        table == 25
        and row["policy"] == "ProfitP"
        and float(row["mean_1"]) >= 110
        and float(row["mean_2"]) >= 100
    ):
        return "ProfitP's inventory is far off where both plants are overloaded."
    kind = "supplier sd" if "supplier" in row["metric"] else "inventory"
    return f"The {kind} of a fully flexible policy does not follow from the paper's own formulas."


def _scenario(means: tuple[float, float], cv: float, lead_time: int, policy: str) -> Scenario:
    return _load(
        "two-plant-regions" if policy == "symdl" else "two-plant", means, cv, lead_time, policy == "fixed"
    )


@functools.cache
def _load(name: str, means: tuple[float, float], cv: float, lead_time: int, central: bool) -> Scenario:
    changes: dict[str, Any] = {"lead_time": lead_time, "stock": "central" if central else "plant"}
    for i, mean in enumerate(means):
        changes |= {f"products.{i}.demand.mean": mean, f"products.{i}.demand.sd": cv * mean}
    return load_scenario(name, changes)


def _value(scenario: Scenario, policy: str, metric: str) -> float:
    if metric == "unit_distance_reduction_bound_pct":
        return 100 * (1 - formulas.outbound_bound(scenario) / BLIND_DISTANCE)
    if metric.endswith("_increase_pct"):
        measure = metric.removesuffix("_increase_pct")
        dedicated = _theory(
            load_scenario(scenario, stock="plant") if policy == "fixed" else scenario, "dedicated"
        )
        return 100 * (_theory(scenario, policy)[measure] / dedicated[measure] - 1)
    if metric == "sales_sim_ample":
        return _simulation(load_scenario(scenario, lead_time=0), policy)["sales"]
    if metric == "stockout_value":
        return _value(scenario, policy, "sales_sim_ample") - _simulation(scenario, policy)["sales"]
    if metric.endswith("_sim") or metric.startswith("stockout_rate"):
        return _simulation(scenario, policy)[metric.removesuffix("_sim")]
    return _theory(scenario, policy)[metric.removesuffix("_theory")]


@functools.cache
def _theory(scenario: Scenario, policy: str) -> dict[str, float]:
    moments = formulas.production_moments(scenario, policy)
    suppliers = {f"supplier_sd_{i + 1}": float(sd) for i, sd in enumerate(moments.supplier_sd)}
    return {"sales": moments.sales, "inventory": formulas.expected_inventory(scenario, policy), **suppliers}


@functools.cache
def _simulation(scenario: Any, name: str) -> dict[str, float]:
    """A link is out of stock when it ends a period with none and below capacity, having held some."""
    policy, simulator = make_policy(name, scenario), AllocationSimulator(scenario, _LANES)
    net, totals, outs = network_of(scenario), Totals(simulator.record, _LANES), np.zeros(len(_LINKS))
    simulator.seed(0)
    observations = simulator.reset()
    for period in range(_WARMUP + _PERIODS):
        observations, rewards, _, records = simulator.step(policy.predict(observations)[0])
        if period >= _WARMUP:
            totals.add(rewards, records)
            left, built = (simulator.record.take(records, block) for block in ("leftover", "production"))
            outs += ((left == 0) & (built < net.capacity[net.link_plant] - 1e-3)).mean(axis=0) / _PERIODS
    totals.count = _PERIODS
    outs *= totals.mean("production").any(axis=0)
    return (
        {metric: float(totals.mean(metric).mean()) for metric in ("sales", "inventory")}
        | {
            f"supplier_sd_{i + 1}": float(sd)
            for i, sd in enumerate(totals.sd("supplier_orders").mean(axis=0))
        }
        | {f"stockout_rate_{link}": float(outs[index]) for link, index in _LINKS.items()}
    )
