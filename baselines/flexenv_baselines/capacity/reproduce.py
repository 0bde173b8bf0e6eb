"""The paper's two examples and its Appendices A, B.5 and C, and optima under its service levels."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexenv import load_scenario
from flexenv.capacity.network import network_of
from flexenv.core.types import Array
from flexenv_baselines.capacity.economics import ProfitModel, pdppf, read_service
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import SampleModel, draw_sample
from flexenv_baselines.core.paper_check import Check, TableRow, known_misprint, read_table

_STRATEGIES = {"1": "dedicated", "2": "postponed", "3": "flexible"}
_EXACT = 0.002  # the recomputed values have four decimals, and the settings beside them seven digits
_DRAWS = 10_000  # as in the paper
_MISPRINTS = {
    "examples": "Equations 6 and 7 let the low-margin product's output go negative.",
    "appendix_a": "The printed profit is far outside its sampling error.",
    "appendix_b5_pdppf": "The printed index is far from those of the same case at other variances.",
    "appendix_c": "The printed figure fits charging every shortage to one product, not serving by margin.",
}


class _Case(NamedTuple):
    """A row's settings. The first five have a value for each product, joined by semicolons."""

    mean: str
    sd: str
    price: str
    cost: str
    salvage: str
    capacity_cost: str
    corr: str

    @classmethod
    def of(cls, row: TableRow) -> "_Case":
        return cls(*(row[key] for key in cls._fields))

    def only(self, product: int) -> "_Case":
        """Return one product alone, as its dedicated plant stands."""
        return _Case(*(values.split(";")[product] if ";" in values else values for values in self))

    def __str__(self) -> str:
        parts = {
            "mean": self.mean,
            "sd": self.sd,
            "price": self.price,
            "c": self.capacity_cost,
            "ρ": self.corr,
        }
        return "; ".join(f"{word} {_briefly(values)}" for word, values in parts.items())


def reproduce() -> list[Check]:
    """Compute every number of the tables."""
    printed = [check for table in _MISPRINTS for check in _check_table(table)]
    return [*printed, *_check_service_levels()]


def _check_table(table: str) -> Iterator[Check]:
    for row in read_table(__package__, f"{table}.csv"):
        is_sampled = row.get("source") == "simulated"
        metric = row["metric"].replace("_", " ")
        if "strategy" in row:
            metric = f"{_STRATEGIES[row['strategy']]} {metric}"
        if row.get("product"):
            metric += f" of product {row['product']}"
        yield Check(
            table=f"Example {row['example']}" if "example" in row else f"Appendix {row.get('table', 'B.5')}",
            case=str(_Case.of(row)),
            metric=f"{metric}, by saa" if is_sampled else metric,
            printed=float(row["printed"]),
            expected=float(row["recomputed"]),
            ours=_our_value(row, is_sampled),
            tolerance=float(row["tolerance"]) if is_sampled else _EXACT,
            misprint=known_misprint(row, _MISPRINTS[table]),
            precision=float(row["tolerance"]),
        )


def _check_service_levels() -> Iterator[Check]:
    for row in read_table(__package__, "service_levels.csv"):
        model, _ = _solved(_Case.of(row), row["strategy"])
        per_product = row["per_product"] == "true"
        investment = model.best(read_service(model.network, float(row["service_level"]), per_product))
        scope = "each" if per_product else "on average"
        case = f"price {_briefly(row['price'])}; level {row['service_level']} {scope}"
        for key, ours in (("total_capacity", float(investment.sum())), ("profit", model.profit(investment))):
            metric = f"{_STRATEGIES[row['strategy']]} {key.replace('_', ' ')}"
            yield Check("Service levels", case, metric, None, float(row[key]), ours, 0.005 + _EXACT)


def _our_value(row: TableRow, is_sampled: bool) -> float:
    case = _Case.of(row)
    if row["metric"] == "pdppf":
        solved = (_solved(case, strategy) for strategy in _STRATEGIES)
        return pdppf(*(model.profit(investment) for model, investment in solved)) or np.nan
    if row.get("product"):
        case = case.only(int(row["product"]) - 1)
    model, investment = _solved(case, row["strategy"], is_sampled)
    if row["metric"] == "unmet_percent_over_one_unit":
        return 100 * float(1 - model.service_levels(investment + 1).mean())
    return model.profit(investment) if row["metric"] == "profit" else float(investment.sum())


@functools.cache
def _solved(case: _Case, strategy: str, is_sampled: bool = False) -> tuple[ProfitModel, Array]:
    """Return a case's model and its best investment."""
    columns = (values.split(";") for values in (case.mean, case.sd, case.price, case.cost, case.salvage))
    products = [
        {
            "name": number,
            "price": price,
            "unit_cost": cost,
            "salvage": salvage,
            "demand": {"distribution": "normal", "mean": mean, "sd": sd},
        }
        for number, (mean, sd, price, cost, salvage) in enumerate(zip(*columns, strict=True))
    ]
    scenario = {
        "problem": "capacity",
        "strategy": _STRATEGIES[strategy],
        "capacity_cost": case.capacity_cost,
        "correlation": case.corr if len(products) > 1 else 0,
        "products": products,
    }
    network = network_of(load_scenario(scenario))
    model = SampleModel(network, draw_sample(network, _DRAWS, 0)) if is_sampled else NormalModel(network)
    return model, model.best()


def _briefly(values: str) -> str:
    numbers = [f"{float(value):.4g}" for value in values.split(";")]
    return numbers[0] if len(set(numbers)) == 1 else "/".join(numbers)
