"""The scenario that a fit keeps the plants, links and costs of, and how its products meet the data's."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from flexenv.allocation.generators import make_network
from flexenv.core.errors import InputError, NotApplicableError, ScenarioError, hint, printable
from flexenv.core.problem import shipped_scenarios
from flexenv.core.scenario import Scenario
from flexenv.core.types import JsonDict
from flexenv.fitting.history import History
from flexenv.fitting.scaling import rename_products
from flexenv.io.annotations import listed_models
from flexenv.io.cells import fold, list_some
from flexenv.io.draft import Draft, read_draft
from flexenv.io.loading import ScenarioSource, finish_draft
from flexenv.io.overrides import UnknownEntryError

NetworkKind = Literal["dedicated", "chain", "full"]
NETWORK_KINDS: tuple[NetworkKind, ...] = ("dedicated", "chain", "full")
_STAND_IN_DEMAND = {"distribution": "normal", "mean": 1, "sd": 1}  # lets a template be validated


@dataclass(frozen=True)
class Template:
    """A validated template.

    Attributes:
        scenario: With stand-in demand for the products that have none.
        without_demand: Their names.
        overrides: The user's, which have been applied.
        later_overrides: Those that name entries which only the fitted scenario may have.
    """

    scenario: Scenario
    without_demand: frozenset[str]
    overrides: Mapping[str, object]
    later_overrides: Mapping[str, object]

    @property
    def products(self) -> list[str]:
        return [product["name"] for product in self.scenario.to_dict()["products"]]


def network_kind(like: object) -> NetworkKind | None:
    """Return the kind of network that `like` asks to be generated, if it does."""
    return next((kind for kind in NETWORK_KINDS if isinstance(like, str) and like.lower() == kind), None)


def read_template(like: ScenarioSource, overrides: Mapping[str, object]) -> Template:
    """Read a scenario whose products may lack `demand`."""
    draft = read_draft(like, overrides)
    product_model = listed_models(draft.model).get("products")
    if product_model is None or "demand" not in product_model.model_fields or draft.data.get("generator"):
        cause = "cannot be a template: it needs products that each have a demand distribution"
        raise NotApplicableError(printable(f"{draft.source}: {cause}"))
    if "products" in overrides:
        draft.override("products", overrides["products"])
    lacking = _stand_in_demand(draft)
    rest = {path: value for path, value in overrides.items() if path != "products"}
    later = _later_overrides(draft, rest)
    now = {path: value for path, value in rest.items() if path not in later}
    scenario = finish_draft(draft, now)
    names = [product["name"] for product in scenario.to_dict()["products"]]
    return Template(scenario, frozenset(names[position] for position in lacking), now, later)


def generate_template(
    kind: NetworkKind, products: Sequence[str], overrides: Mapping[str, object]
) -> Template:
    """Return a network with a home plant for each product, at a load of 1 and margins of 1."""
    try:
        network = make_network(kind, len(products)).to_dict()
    except InputError as error:
        raise InputError(
            f"like: a {kind} network of {len(products):,} products is too large: {error}"
        ) from None
    old_names = [product["name"] for product in network["products"]]
    network = rename_products(network, dict(zip(old_names, products, strict=True)))
    network["products"] = [{"name": name, "margin": 1} for name in products]
    for plant in network["plants"]:
        plant["capacity"] = _STAND_IN_DEMAND["mean"]
    return read_template(network, overrides)


def _stand_in_demand(draft: Draft) -> list[int]:
    """Give demand to each product that has none, and return their positions."""
    products = draft.data.get("products")
    lacking = []
    for position, product in enumerate(products if isinstance(products, list) else ()):
        if not isinstance(product, dict) or product.get("history"):
            continue
        demand = product.get("demand") or {}
        if isinstance(demand, dict) and demand.keys() <= {"distribution"}:  # only its figures were cleared
            product["demand"] = dict(_STAND_IN_DEMAND)
            lacking.append(position)
    return lacking


def _later_overrides(draft: Draft, overrides: Mapping[str, object]) -> dict[str, object]:
    trial = copy.deepcopy(draft)
    later = {}
    for path, value in overrides.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                trial.override(path, value)
        except ScenarioError as error:
            if isinstance(error.__cause__, UnknownEntryError) and not path.startswith("plants."):
                later[path] = value
    return later


def match_products(template: Template, history: History, keep_capacity: bool) -> list[int | None]:
    """Return, for each of the template's products, its column of the history, or None to keep its demand.

    A name that is in both always matches. A user's own network, which lacks some demand or keeps its
    capacities, matches by name alone. Otherwise the remaining products stand in for each other in order.
    """
    names = template.products
    columns = {fold(name): column for column, name in enumerate(history.products)}
    matches = [columns.pop(fold(name), None) for name in names]
    unmatched = [name for name, match in zip(names, matches, strict=True) if match is None]
    if template.without_demand or (keep_capacity and len(unmatched) < len(names)):
        _check_unmatched(template, history, unmatched)
        return matches
    if len(names) != len(history.products):
        raise InputError(printable(_count_mismatch(template, history)))
    spare_columns = iter(columns.values())
    return [next(spare_columns) if match is None else match for match in matches]


def _check_unmatched(template: Template, history: History, unmatched: list[str]) -> None:
    lacking = [name for name in unmatched if name in template.without_demand]
    if lacking:
        more = f" (nor {len(lacking) - 1:,} more of its products)" if len(lacking) > 1 else ""
        cause = f"has no product {lacking[0]!r} of {template.scenario.name}{more}"
        advice = (
            f"{hint(lacking[0], history.products)} (a product without sales needs demand in the template)"
        )
        raise InputError(printable(f"{history.source}: {cause}; {advice}"))
    if unmatched:
        notice = f"has no sales of {list_some(unmatched)}, so the template's demand was kept"
        warnings.warn(printable(f"{history.source}: {notice}"), stacklevel=4)


def _count_mismatch(template: Template, history: History) -> str:
    count = len(history.products)
    suitable = [name for name in shipped_scenarios() if _product_count(name) == count][:2]
    options = " or ".join(
        f"--like {name}" for name in [*suitable, "dedicated", "chain"][: 3 if count > 1 else 2]
    )
    return (
        f"{template.scenario.name} has {len(template.products)} products, but {count} came from "
        f"{history.source}; change --products, or try {options}"
    )


def _product_count(shipped: str) -> int | None:
    products: list[JsonDict] = read_draft(shipped, {}).data.get("products") or []
    has_demand = isinstance(products, list) and all("demand" in product for product in products)
    return len(products) if has_demand else None
