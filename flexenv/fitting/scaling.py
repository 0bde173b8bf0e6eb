"""Carry a template over to other products: their names, and capacities to suit their demand."""

from collections.abc import Iterator, Mapping, Sequence

from flexenv.core.types import JsonDict
from flexenv.io.cells import list_some
from flexenv.io.formatting import format_number

_IN_OLD_UNITS = ("initial_stock", "max_level")  # dropped, so that their defaults follow the new demand


def scale_plants(data: JsonDict, old_means: Mapping[str, float], new_means: Mapping[str, float]) -> None:
    """Keep each plant as loaded by its home products as it was. One without any follows the total."""

    def growth(products: Sequence[str], otherwise: float) -> float:
        old_total = sum(old_means[name] for name in products)
        return sum(new_means[name] for name in products) / old_total if old_total > 0 else otherwise

    overall = growth(list(old_means), otherwise=1.0)
    home_products: dict[str, list[str]] = {}
    for link in data.get("links", ()):
        if link.get("home"):
            home_products.setdefault(link["plant"], []).append(link["product"])
    max_capacity = _max_capacity_by_plant(data)
    for plant in data.get("plants", ()):
        factor = growth(home_products.get(plant["name"], []), otherwise=overall)
        plant["capacity"] = _rounded(factor * plant["capacity"])
        if plant["name"] in max_capacity:
            max_capacity[plant["name"]] = _rounded(factor * max_capacity[plant["name"]])


def describe_capacities(old: JsonDict, new: JsonDict) -> str:
    """List the plants whose capacities differ between two scenarios."""
    changes = [
        f"{before['name']} from {format_number(before['capacity'])} to {format_number(after['capacity'])}"
        for before, after in zip(old.get("plants", ()), new.get("plants", ()), strict=False)
        if before["capacity"] != after["capacity"]
    ]
    return list_some(changes)


def drop_stock_sizes(data: JsonDict) -> None:
    """Remove the settings that are amounts of the old products."""
    for owner in _owners(data):
        for key in _IN_OLD_UNITS:
            owner.pop(key, None)


def stock_sizes_in(data: JsonDict) -> set[str]:
    """Return which of the settings that `drop_stock_sizes` removes a scenario has."""
    return {key for owner in _owners(data) for key in _IN_OLD_UNITS if key in owner}


def longest_lead_time(data: JsonDict) -> int:
    return max(int(owner.get("lead_time", 0)) for owner in _owners(data))


def _owners(data: JsonDict) -> Iterator[JsonDict]:
    """Yield the scenario, and each entry of its lists."""
    yield data
    for value in data.values():
        if isinstance(value, list):
            yield from (entry for entry in value if isinstance(entry, dict))


def _max_capacity_by_plant(data: JsonDict) -> dict[str, float]:
    """Return the study's limits as a table that is part of `data`."""
    study = data.get("study", {})
    if isinstance(study.get("max_capacity"), int | float):
        study["max_capacity"] = {plant["name"]: study["max_capacity"] for plant in data["plants"]}
    limits: dict[str, float] = study.get("max_capacity", {})
    return limits


def _rounded(capacity: float) -> float:
    """Whole numbers where that changes little, so that a discrete scenario stays discrete."""
    return float(round(capacity)) if capacity >= 20 else float(f"{capacity:.3g}")


def rename_products(data: JsonDict, names: Mapping[str, str]) -> JsonDict:
    """Rename products where others refer to them: under the key `product`, and in keys `product@plant`."""
    renamed: JsonDict = {}
    for key, value in data.items():
        product, at_sign, plant = key.rpartition("@")
        new_key = f"{names[product]}@{plant}" if at_sign and product in names else key
        if isinstance(value, dict):
            renamed[new_key] = rename_products(value, names)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            renamed[new_key] = [rename_products(entry, names) for entry in value]
        else:
            renamed[new_key] = names[value] if key == "product" and isinstance(value, str) else value
    return renamed
