"""What a fit found, as a report, as plain data and as commented TOML."""

import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexenv.core.demand import Demand
from flexenv.core.errors import printable
from flexenv.core.scenario import Scenario
from flexenv.core.types import JsonDict
from flexenv.fitting.distributions import moments
from flexenv.fitting.history import History
from flexenv.forecasting.backtest import Accuracy
from flexenv.io.formatting import format_number, format_table
from flexenv.io.saving import scenario_toml

FORMAT_VERSION = 1
_MAX_PRODUCTS_SHOWN = 30


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A scenario made from a history. It prints what was read and chosen.

    Attributes:
        scenario: The result.
        history: The products that were fitted, in the scenario's order.
        replaced: The template's product that each of those stands for.
        reasons: What each product's demand became, and why.
        notes: What else was chosen and changed, as sentences.
        backtest: With `recent`, the errors of the `forecast`, of the `naive` one and of the `mean`.
    """

    scenario: Scenario
    history: History
    replaced: tuple[str, ...]
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    backtest: Accuracy | None = None

    def to_toml(self) -> str:
        """Write the scenario as TOML.

        Returns:
            Text to save, with the report in its comments.

        Example:
            >>> from flexenv.fitting import fit_scenario
            >>> from flexenv.fitting.periods import Calendar
            >>> sales = np.array([[11.0], [14.0], [8.0]])
            >>> history = History("sales", ("Van",), sales, Calendar("number", 1, 1), np.arange(3), ())
            >>> fit_scenario(history, "lost-sales").to_toml().splitlines()[0]
            '# Fitted to sales.'
        """
        sentences = [f"Fitted to {Path(self.history.source).name}.", *self.history.notes, *self.notes]
        heading = [line for each in sentences for line in textwrap.wrap(each, 108, subsequent_indent="  ")]
        positions = {product["name"]: k for k, product in enumerate(self.scenario.to_dict()["products"])}
        notes = {}
        for name, old, reason in zip(self.history.products, self.replaced, self.reasons, strict=True):
            lead = name if name == old else f"In place of {old}"
            notes[f"products.{positions.get(name)}"] = f"{lead}: {reason}."
        return scenario_toml(self.scenario, heading, notes)

    def to_dict(self) -> JsonDict:
        """Report the fit as `flexenv fit --json` does.

        Returns:
            Plain data. A product's `mean` and `sd` are those of the data, and its `fitted_mean` and
            `fitted_sd` those of the demand that the scenario draws. `next_mean` is that of the period
            after the history, in its season.

        Example:
            >>> from flexenv.fitting import fit_scenario
            >>> from flexenv.fitting.periods import Calendar
            >>> sales = np.array([[11.0], [14.0], [8.0]])
            >>> history = History("sales", ("Van",), sales, Calendar("number", 1, 1), np.arange(3), ())
            >>> fit_scenario(history, "lost-sales").to_dict()["products"][0]["sd"]
            3.0
        """
        history = self.history
        settings = self.scenario.to_dict()
        by_name = {product["name"]: product for product in settings["products"]}
        products = []
        for column, name in enumerate(history.products):
            fitted_mean, fitted_sd = _drawn_moments(by_name[name], settings.get("holdout", 0))
            products.append(
                {
                    "name": name,
                    "mean": float(history.demand[:, column].mean()),
                    "sd": float(history.demand[:, column].std(ddof=1)),
                    "fitted_mean": fitted_mean,
                    "fitted_sd": fitted_sd,
                    "next_mean": _next_mean(by_name[name], settings.get("today", 0), fitted_mean),
                    "replaces": self.replaced[column],
                    "demand": by_name[name].get("demand"),
                    "reason": self.reasons[column],
                }
            )
        return {
            "version": FORMAT_VERSION,
            "periods": len(history.periods),
            "unit": history.calendar.unit,
            "first": history.calendar.label(history.periods[0]),
            "last": history.calendar.label(history.periods[-1]),
            "products": products,
            "backtest": None if self.backtest is None else self.backtest._asdict(),
            "notes": [*history.notes, *self.notes],
            "settings": settings,
        }

    def __repr__(self) -> str:
        products = self.to_dict()["products"]
        notes = list(self.notes)
        if len(products) > _MAX_PRODUCTS_SHOWN:
            notes.insert(0, f"These are the 10 largest of {len(products):,} products; the file has them all.")
            products = sorted(products, key=lambda product: -product["mean"])[:10]
        parts = [
            printable("\n".join([f"{self.history.source}:", *self.history.notes])),
            self._table(products),
            printable("\n".join(f"{product['name']}: {product['reason']}." for product in products)),
            printable("\n".join(notes)),
        ]
        return "\n\n".join(filter(None, parts))

    def _table(self, products: list[JsonDict]) -> str:
        labels = {"name": "product"}
        if self.replaced != self.history.products:
            labels["replaces"] = "in place of"
        figures = {"mean": "mean", "sd": "sd", "fitted_mean": "fitted mean", "fitted_sd": "fitted sd"}
        if self.backtest is not None:
            figures["next_mean"] = f"next {self.history.calendar.unit}"
        rows = [[*labels.values(), *figures.values()]]
        for product in products:
            numbers = [format_number(product[key], 6 if key.endswith("mean") else 5) for key in figures]
            rows.append([*(product[key] for key in labels), *numbers])
        return format_table(rows, left=len(labels))


def _drawn_moments(product: JsonDict, holdout: int) -> tuple[float, float]:
    if "history" in product:
        values = np.array(product["history"][: -holdout or None])
        return float(values.mean()), float(values.std())
    fields = product["demand"]
    demand = Demand.model_validate({key: fields[key] for key in Demand.model_fields if key in fields})
    return moments(demand, fields.get("season", (1.0,)))


def _next_mean(product: JsonDict, today: int, mean: float) -> float:
    season = product.get("demand", {}).get("season", (1.0,))
    return float(mean * season[(today + 1) % len(season)] / np.mean(season))
