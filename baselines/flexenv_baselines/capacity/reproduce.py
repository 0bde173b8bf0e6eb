"""The paper's two examples and its Appendices A, B.5 and C, and optima under its service levels."""

import functools
from collections.abc import Iterator

import numpy as np

from flexenv import load_scenario
from flexenv.capacity.network import network_of
from flexenv.core.jit import Array
from flexenv_baselines.capacity.economics import Model, pdppf
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import SampleModel, draw_sample
from flexenv_baselines.capacity.policies import read_service
from flexenv_baselines.core.paper_check import Check, read_table

_STRATEGIES = {"1": "dedicated", "2": "postponed", "3": "flexible"}
_SETTINGS = ("mean", "sd", "price", "cost", "salvage", "capacity_cost", "corr")
_EXACT = 0.002  # the recomputed values have four decimals, and the settings beside them seven digits
_DRAWS = 10_000  # as in the paper
_MISPRINTS = {
    "examples": "Equations 6 and 7 let the low-margin product's output go negative.",
    "appendix_a": "The printed profit is far outside its sampling error.",
    "appendix_b5_pdppf": "The printed index is far from those of the same case at other variances.",
    "appendix_c": "The printed figure fits charging every shortage to one product, not serving by margin.",
}


def reproduce() -> list[Check]:
    return [check for name in _MISPRINTS for check in _printed(name)] + list(_service_levels())


def _printed(name: str) -> Iterator[Check]:
    for row in read_table(__package__, f"{name}.csv"):
        is_sampled, metric = row.get("source") == "simulated", row["metric"].replace("_", " ")
        if "strategy" in row:
            metric = f"{_STRATEGIES[row['strategy']]} {metric}"
        metric += f" of product {row['product']}" if row.get("product") else ""
        yield Check(
            table=f"Example {row['example']}" if "example" in row else f"Appendix {row.get('table', 'B.5')}",
            case=_case(row),
            metric=metric + ", by saa" * is_sampled,
            printed=float(row["printed"]),
            expected=float(row["recomputed"]),
            ours=_value(row, is_sampled),
            tolerance=float(row["tolerance"]) if is_sampled else _EXACT,
            misprint=_MISPRINTS[name] if row["status"] == "erratum" else None,
        )


def _service_levels() -> Iterator[Check]:
    for row in read_table(__package__, "service_levels.csv"):
        model, _ = _solved(_settings(row), row["strategy"])
        per_product = row["per_product"] == "true"
        investment = model.best(read_service(model.net, float(row["service_level"]), per_product))
        scope = "each" if per_product else "on average"
        case = f"price {_list(row['price'])}; level {row['service_level']} {scope}"
        for key, ours in (("total_capacity", float(investment.sum())), ("profit", model.profit(investment))):
            metric = f"{_STRATEGIES[row['strategy']]} {key.replace('_', ' ')}"
            yield Check("Service levels", case, metric, None, float(row[key]), ours, 0.005 + _EXACT)


def _value(row: dict[str, str], is_sampled: bool) -> float:
    settings = _settings(row)
    if row["metric"] == "pdppf":
        solved = (_solved(settings, strategy) for strategy in _STRATEGIES)
        return pdppf(*(model.profit(investment) for model, investment in solved)) or np.nan
    if row.get("product"):  # a dedicated plant stands alone
        settings = tuple(v.split(";")[int(row["product"]) - 1] if ";" in v else v for v in settings)
    model, investment = _solved(settings, row["strategy"], is_sampled)
    if row["metric"] == "unmet_percent_over_one_unit":
        return 100 * float(1 - model.levels(investment + 1).mean())
    return model.profit(investment) if row["metric"] == "profit" else float(investment.sum())


def _settings(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(row[key] for key in _SETTINGS)


@functools.cache
def _solved(settings: tuple[str, ...], strategy: str, is_sampled: bool = False) -> tuple[Model, Array]:
    *lists, capacity_cost, correlation = settings
    products = [
        {"name": k, "price": price, "unit_cost": cost, "salvage": salvage}
        | {"demand": {"distribution": "normal", "mean": mean, "sd": sd}}
        for k, (mean, sd, price, cost, salvage) in enumerate(zip(*(v.split(";") for v in lists), strict=True))
    ]
    fields = {"strategy": _STRATEGIES[strategy], "capacity_cost": capacity_cost, "correlation": correlation}
    net = network_of(load_scenario({"problem": "capacity", "products": products, **fields}))
    model = SampleModel(net, draw_sample(net, _DRAWS, 0)) if is_sampled else NormalModel(net)
    return model, model.best()


def _case(row: dict[str, str]) -> str:
    words = {"mean": "mean", "sd": "sd", "price": "price", "capacity_cost": "c", "corr": "ρ"}
    return "; ".join(f"{word} {_list(row[key])}" for key, word in words.items())


def _list(values: str) -> str:
    numbers = [f"{float(value):.4g}" for value in values.split(";")]
    return numbers[0] if len(set(numbers)) == 1 else "/".join(numbers)
