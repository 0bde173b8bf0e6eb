"""The fields of a MakeToStock scenario. `docs/make-to-stock.md` explains each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexenv.core.fields import (
    ANY_CASE,
    Amount,
    Count,
    FieldError,
    Model,
    Name,
    PositiveCount,
    check_links,
    index_names,
)
from flexenv.core.phase_type import Variability
from flexenv.core.scenario import Scenario
from flexenv.make_to_stock.balance import Pool, balance

MOST_PRODUCTS, MOST_PLANTS, MOST_LINKS, MOST_CLASSES = 200, 100, 2000, 10
_SHORTEST_CHANGEOVER = 0.01  # of a unit's mean time; the clock must tick as fast as a changeover ends


class Plant(Model):
    name: Name
    rate: Amount
    service_cv: Variability | None = None
    changeover_time: Amount | None = None


class CustomerClass(Model):
    name: Name
    rate: Amount
    backlog_cost: Amount


class Product(Model):
    name: Name
    rate: Amount | None = None
    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Count | None = None
    classes: Annotated[tuple[CustomerClass, ...], Field(min_length=1, max_length=MOST_CLASSES)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.classes is None and self.rate is None:
            raise FieldError("rate", "is missing; give it, or customer classes")
        for key in ("rate", "backlog_cost") if self.classes else ():
            if getattr(self, key) is not None:
                raise FieldError(key, "has no effect on a product with classes; set it on each class")
        index_names("classes", self.classes or ())
        return self

    @property
    def total_rate(self) -> float:
        return sum(group.rate for group in self.classes) if self.classes else self.rate or 0.0


class Link(Model):
    product: Name
    plant: Name
    unit_cost: Amount = 0.0
    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Count | None = None


class MakeToStockScenario(Scenario):
    """Plants that make one unit at a time, products with Poisson demand, and the links between them."""

    plants: Annotated[tuple[Plant, ...], Field(min_length=1, max_length=MOST_PLANTS)]
    products: Annotated[tuple[Product, ...], Field(min_length=1, max_length=MOST_PRODUCTS)]
    links: Annotated[tuple[Link, ...], Field(min_length=1, max_length=MOST_LINKS)]
    stock: Annotated[Literal["central", "plant"], ANY_CASE] = "central"
    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Count | None = None
    service_cv: Variability = 1.0
    changeover_time: Amount = 0.0
    horizon: PositiveCount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        plants, products = index_names("plants", self.plants), index_names("products", self.products)
        check_links("links", self.links, products, plants)
        self._check_stocks(products)
        self._check_changeovers()
        self._check_load(plants)
        return self

    def _check_stocks(self, products: dict[str, int]) -> None:
        for i, link in enumerate(self.links):
            product = self.products[products[link.product]]
            for key in ("holding_cost", "backlog_cost", "initial_stock"):
                if getattr(link, key) is not None and self.stock == "central":
                    raise FieldError(
                        ("links", i, key), "has no effect on central stock; set it on the product"
                    )
            if product.classes and link.backlog_cost is not None:
                raise FieldError(("links", i, "backlog_cost"), "has no effect here; set it on each class")
            for key in ("holding_cost",) if product.classes else ("holding_cost", "backlog_cost"):
                if self.setting(key, product, link) is None:
                    path = ("products", products[link.product], key)
                    raise FieldError(path, "is missing; set it here, or for the whole scenario")
        if self.backlog_cost is not None and all(product.classes for product in self.products):
            raise FieldError("backlog_cost", "has no effect when every product has classes; set it on those")

    def _check_changeovers(self) -> None:
        flexible = False
        for j, plant in enumerate(self.plants):
            time = self.setting("changeover_time", plant) or 0.0
            path = ("changeover_time",) if plant.changeover_time is None else ("plants", j, "changeover_time")
            if sum(link.plant == plant.name for link in self.links) > 1:
                flexible = True
                if 0 < time * plant.rate < _SHORTEST_CHANGEOVER:
                    least = _SHORTEST_CHANGEOVER / plant.rate
                    raise FieldError(
                        path, f"must be 0, or at least {least:.3g}: 1% of a unit's time at {plant.name!r}"
                    )
            elif plant.changeover_time:
                raise FieldError(path, "has no effect on a plant with fewer than two links")
        if self.changeover_time and not flexible:
            raise FieldError("changeover_time", "has no effect unless a plant has two links or more")

    def _check_load(self, plants: dict[str, int]) -> None:
        for i, product in enumerate(self.products):
            rates = [self.plants[plants[k.plant]].rate for k in self.links if k.product == product.name]
            if not rates:
                raise FieldError(("products", i), "has no link to a plant")
            if product.total_rate and not any(rates):
                raise FieldError(
                    ("products", i), "is unstable: its plants' rate is 0, so the load is infinite"
                )
        for pool in self.balanced()[1][:1]:
            if pool.load > 1 - 1e-9:
                wanted, made = (
                    [self.products[i] for i in pool.products],
                    [self.plants[j] for j in pool.plants],
                )
                demand, rate = sum(p.total_rate for p in wanted), sum(p.rate for p in made)
                raise FieldError(
                    "plants",
                    f"the load is {pool.load:.4g}, so the system is unstable; it must be below 1. Demand for "
                    f"{_some([p.name for p in wanted])} arrives at rate {demand:.4g}, "
                    f"and {_some([p.name for p in made])} can make {rate:.4g}",
                )

    def setting(self, key: str, *owners: Model) -> float | None:
        """Return the most specific value that is given, from the last owner back to the scenario."""
        values = (getattr(owner, key) for owner in (*reversed(owners), self))
        return next((value for value in values if value is not None), None)

    def balanced(self) -> tuple[list[float], list[Pool]]:
        """Return the flows that even out the plants' loads, and the pools that result."""
        plants, products = index_names("plants", self.plants), index_names("products", self.products)
        return balance(
            [product.total_rate for product in self.products],
            [plant.rate for plant in self.plants],
            [(products[link.product], plants[link.plant]) for link in self.links],
        )


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
