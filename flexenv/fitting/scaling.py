"""Carry a template over to other products: their names, and capacities to suit their demand."""

from typing import Any

import numpy as np

from flexenv.io.formatting import format_number

_IN_OLD_UNITS = ("initial_stock", "max_level")  # dropped, so that their defaults follow the new demand


def scale_plants(data: dict[str, Any], means: dict[str, tuple[float, float]], notes: list[str]) -> None:
    """Keep each plant as loaded by its home products as it was. `means` are the old and the new."""

    def ratio(products: list[str], otherwise: float) -> float:
        before, after = np.sum([means[name] for name in products] or [(0, 0)], axis=0)
        return float(after / before) if before > 0 else otherwise

    overall, changes = ratio(list(means), 1.0), []
    homes: dict[str, list[str]] = {}
    for link in data.get("links", ()):
        homes.setdefault(link["plant"], []).extend([link["product"]] if link.get("home") else [])
    limits = data.get("study", {}).get("max_capacity")
    if limits is not None and not isinstance(limits, dict):
        limits = data["study"]["max_capacity"] = {plant["name"]: limits for plant in data["plants"]}
    for plant in data.get("plants", ()):
        factor, before = ratio(homes.get(plant["name"], []), overall), plant["capacity"]
        plant["capacity"] = _rounded(factor * before)
        changes.append(f"{plant['name']} from {format_number(before)} to {format_number(plant['capacity'])}")
        if plant["name"] in (limits or ()):
            limits[plant["name"]] = _rounded(factor * limits[plant["name"]])
    if changes:
        listed = "; ".join(changes[:8]) + "; ..." * (len(changes) > 8)
        notes.append(f"Scaled the capacities to the data, to keep each plant's load: {listed}.")
    owners = [
        data,
        *(
            entry
            for value in data.values()
            if isinstance(value, list)
            for entry in value
            if isinstance(entry, dict)
        ),
    ]
    if dropped := sorted(
        {key for owner in owners for key in _IN_OLD_UNITS if owner.pop(key, None) is not None}
    ):
        notes.append(f"Dropped the template's {' and '.join(dropped)}, whose defaults follow the demand.")


def _rounded(capacity: float) -> float:
    """Whole numbers where that changes little, so that a discrete scenario stays discrete."""
    return float(round(capacity)) if capacity >= 20 else float(f"{capacity:.3g}")


def rename_products(value: Any, names: dict[str, str]) -> Any:
    """Rename products wherever they are referred to: under the key `product`, and in `product@plant`."""
    if isinstance(value, list):
        return (
            [rename_products(item, names) for item in value]
            if value and isinstance(value[0], dict)
            else value
        )
    if not isinstance(value, dict):
        return value
    renamed = {}
    for key, item in value.items():
        product, at, plant = key.rpartition("@")
        new_key = f"{names[product]}@{plant}" if at and product in names else key
        renamed[new_key] = names[item] if key == "product" else rename_products(item, names)
    return renamed
