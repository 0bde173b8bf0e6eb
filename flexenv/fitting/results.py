"""What a fit found, as a report, as plain data and as commented TOML."""

import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexenv.core.errors import printable
from flexenv.core.scenario import Scenario
from flexenv.fitting.history import History
from flexenv.io.formatting import format_number, format_table
from flexenv.io.saving import scenario_toml

FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A scenario made from a history. It prints what was read and chosen.

    Attributes:
        replaced: The template's product that each of the history's stands for.
        reasons: What each product's demand became, and why.
        notes: What else was chosen and changed, as sentences.
    """

    scenario: Scenario
    history: History
    replaced: tuple[str, ...]
    reasons: tuple[str, ...]
    notes: tuple[str, ...]

    def to_toml(self) -> str:
        """Return the scenario as TOML, with the report in its comments."""
        sentences = [f"Fitted to {Path(self.history.source).name}.", *self.history.notes, *self.notes]
        heading = [
            line for sentence in sentences for line in textwrap.wrap(sentence, 108, subsequent_indent="  ")
        ]
        notes = {
            f"products.{i}": f"In place of {old}: {why}."
            for i, (old, why) in enumerate(zip(self.replaced, self.reasons, strict=True))
        }
        return scenario_toml(self.scenario, heading, notes)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, as `flexenv fit --json` prints it. `mean` and `sd` are those of the data."""
        history, settings = self.history, self.scenario.to_dict()
        figures = zip(
            history.products, history.demand.T, self.replaced, self.reasons, settings["products"], strict=True
        )
        return {
            "version": FORMAT_VERSION,
            "periods": len(history.periods),
            "unit": history.calendar.unit,
            "first": history.calendar.label(history.periods[0]),
            "last": history.calendar.label(history.periods[-1]),
            "products": [
                {"name": name, "mean": float(values.mean()), "sd": float(values.std(ddof=1))}
                | {"replaces": old, "demand": product.get("demand"), "reason": why}
                for name, values, old, why, product in figures
            ],
            "notes": [*history.notes, *self.notes],
            "settings": settings,
        }

    def __repr__(self) -> str:
        products = self.to_dict()["products"]
        rows = [
            [p["name"], p["replaces"], format_number(p["mean"], 6), format_number(p["sd"], 5)]
            for p in products
        ]
        parts = [
            printable("\n".join([f"{self.history.source}:", *self.history.notes])),
            format_table([["product", "in place of", "mean", "sd"], *rows], left=2),
            printable("\n".join(f"{product['name']}: {product['reason']}." for product in products)),
            printable("\n".join(self.notes)),
        ]
        return "\n\n".join(filter(None, parts))
