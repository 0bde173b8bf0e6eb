"""The fields of a MakeToStock scenario. `docs/make-to-stock.md` explains each."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexenv.core.fields import (
    ANY_CASE,
    Amount,
    Count,
    FieldError,
    Model,
    Name,
    Positive,
    PositiveCount,
    check_links,
    index_names,
)
from flexenv.core.scenario import Scenario
from flexenv.distributions.phase_type import Variability
from flexenv.make_to_stock.balance import Edge, Pool, balance

MAX_PRODUCTS = 200
MAX_PLANTS = 100
MAX_LINKS = 2000
MAX_CLASSES = 10
FULL_LOAD = 1 - 1e-9  # a load from here up counts as unstable
_SHORTEST_CHANGEOVER = 0.01  # of a unit's mean time; the clock must tick as fast as a changeover ends


class Plant(Model):
    """Makes one unit at a time, at `rate` units per unit of time."""

    name: Name
    rate: Amount
    service_cv: Variability | None = None
    changeover_time: Amount | None = None


class CustomerClass(Model):
    """A stream of Poisson orders for one product, with its own cost of waiting."""

    name: Name
    rate: Amount
    backlog_cost: Amount


class Product(Model):
    """Has either one demand `rate`, or `classes` of customers."""

    name: Name
    rate: Amount | None = None
    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Count | None = None
    classes: Annotated[tuple[CustomerClass, ...], Field(min_length=1, max_length=MAX_CLASSES)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.classes is None and self.rate is None:
            raise FieldError("rate", "is missing; give it, or customer classes")
        for key in ("rate", "backlog_cost"):
            if self.classes and getattr(self, key) is not None:
                raise FieldError(key, "has no effect on a product with classes; set it on each class")
        index_names("classes", self.classes or ())
        return self

    @property
    def total_rate(self) -> float:
        """Orders per unit of time, all classes together."""
        if self.classes:
            return sum(each.rate for each in self.classes)
        return self.rate or 0.0


class Link(Model):
    """Says that a plant can make a product. `rate` and `service_cv` replace the plant's for that product."""

    product: Name
    plant: Name
    unit_cost: Amount = 0.0
    rate: Positive | None = None
    service_cv: Variability | None = None
    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Count | None = None


class MakeToStockScenario(Scenario):
    """Plants that make one unit at a time, products with Poisson demand, and the links between them."""

    plants: Annotated[tuple[Plant, ...], Field(min_length=1, max_length=MAX_PLANTS)]
    products: Annotated[tuple[Product, ...], Field(min_length=1, max_length=MAX_PRODUCTS)]
    links: Annotated[tuple[Link, ...], Field(min_length=1, max_length=MAX_LINKS)]
    stock: Annotated[Literal["central", "plant"], ANY_CASE] = "central"
    holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Count | None = None
    service_cv: Variability = 1.0
    changeover_time: Amount = 0.0
    committed_changeovers: bool = False
    horizon: PositiveCount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        plants = index_names("plants", self.plants)
        products = index_names("products", self.products)
        check_links("links", self.links, products, plants)
        self._check_stocks(products)
        self._check_changeovers()
        self._check_supply()
        self._check_load()
        return self

    def _check_stocks(self, products: dict[str, int]) -> None:
        for k, link in enumerate(self.links):
            product = self.products[products[link.product]]
            for key in ("holding_cost", "backlog_cost", "initial_stock"):
                if getattr(link, key) is not None and self.stock == "central":
                    raise FieldError(
                        ("links", k, key), "has no effect on central stock; set it on the product"
                    )
            if product.classes and link.backlog_cost is not None:
                raise FieldError(("links", k, "backlog_cost"), "has no effect here; set it on each class")
            needed = ("holding_cost",) if product.classes else ("holding_cost", "backlog_cost")
            for key in needed:
                if self.setting(key, product, link) is None:
                    path = ("products", products[link.product], key)
                    raise FieldError(path, "is missing; set it here, or for the whole scenario")
        if self.backlog_cost is not None and all(product.classes for product in self.products):
            raise FieldError("backlog_cost", "has no effect when every product has classes; set it on those")

    def _check_changeovers(self) -> None:
        link_counts = Counter(link.plant for link in self.links)
        any_changeover = False
        for j, plant in enumerate(self.plants):
            path = ("changeover_time",) if plant.changeover_time is None else ("plants", j, "changeover_time")
            if link_counts[plant.name] < 2:
                if plant.changeover_time:
                    raise FieldError(path, "has no effect on a plant with fewer than two links")
                continue
            time = self.setting("changeover_time", plant) or 0.0
            if 0 < time * plant.rate < _SHORTEST_CHANGEOVER:
                least = _SHORTEST_CHANGEOVER / plant.rate
                cause = f"must be 0, or at least {least:.3g}: 1% of a unit's time at {plant.name!r}"
                raise FieldError(path, cause)
            any_changeover |= time * plant.rate > 0
        if self.changeover_time and max(link_counts.values()) < 2:
            raise FieldError("changeover_time", "has no effect unless a plant has two links or more")
        if self.committed_changeovers and not any_changeover:
            raise FieldError("committed_changeovers", "has no effect unless a plant has a changeover_time")

    def _check_supply(self) -> None:
        link_rates = self.link_rates()
        for i, product in enumerate(self.products):
            rates = [
                rate
                for link, rate in zip(self.links, link_rates, strict=True)
                if link.product == product.name
            ]
            if not rates:
                raise FieldError(("products", i), "has no link to a plant")
            if product.total_rate and not any(rates):
                raise FieldError(
                    ("products", i), "is unstable: its plants' rate is 0, so the load is infinite"
                )

    def _check_load(self) -> None:
        _, pools = self.balanced()
        if not pools or pools[0].load <= FULL_LOAD:
            return
        busiest = pools[0]
        demand = sum(self.products[i].total_rate for i in busiest.products)
        products = _list_some([self.products[i].name for i in busiest.products])
        plants = _list_some([self.plants[j].name for j in busiest.plants])
        raise FieldError(
            "plants",
            f"the load is {busiest.load:.4g}, so the system is unstable; it must be below 1. Demand for "
            f"{products} arrives at rate {demand:.4g}, and {plants} can make {demand / busiest.load:.4g}",
        )

    def setting(self, key: str, *owners: Model) -> float | None:
        """Return the most specific value that is given, from the last owner back to the scenario."""
        values = (getattr(owner, key) for owner in (*reversed(owners), self))
        return next((value for value in values if value is not None), None)

    def link_rates(self) -> list[float]:
        """Return the units per unit of time that each link makes. A plant whose rate is 0 is closed."""
        rates = {plant.name: plant.rate for plant in self.plants}
        return [(link.rate or rates[link.plant]) if rates[link.plant] else 0.0 for link in self.links]

    def link_cvs(self) -> list[float]:
        """Return the coefficient of variation of a unit's time on each link."""
        plants = {plant.name: plant for plant in self.plants}
        return [link.service_cv or plants[link.plant].service_cv or self.service_cv for link in self.links]

    def balanced(self) -> tuple[list[float], list[Pool]]:
        """Return the flows that even out the plants' loads, and the pools that result."""
        plants = index_names("plants", self.plants)
        products = index_names("products", self.products)
        edges = [
            Edge(products[link.product], plants[link.plant], rate)
            for link, rate in zip(self.links, self.link_rates(), strict=True)
        ]
        return balance([product.total_rate for product in self.products], edges)


def _list_some(names: list[str]) -> str:
    listed = ", ".join(map(repr, names[:6]))
    return f"{listed} and {len(names) - 6} more" if len(names) > 6 else listed
