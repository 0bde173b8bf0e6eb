"""The fields of an Allocation scenario. `docs/allocation.md` explains each."""

import statistics
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from flexenv.allocation.limits import MAX_LINKS, MAX_NAMES, MAX_REGIMES, Sizes, check_needs, check_sizes
from flexenv.core.demand import Correlation, Demand, ForecastError, check_correlation
from flexenv.core.fields import (
    ANY_CASE,
    NUMERIC,
    Amount,
    Amounts,
    Count,
    FieldError,
    Model,
    Name,
    PositiveCount,
    check_known,
    check_links,
    index_names,
)
from flexenv.core.scenario import Scenario

LeadTime = Annotated[int, Field(ge=0, le=1000), NUMERIC]
Autocorrelation = Annotated[float, Field(gt=-1, lt=1), NUMERIC]
_Periods = Annotated[float, Field(ge=1, le=10**6), NUMERIC]  # a mean number of them
_WaitingShare = Annotated[
    float,
    Field(ge=0, le=1),
    BeforeValidator(lambda value: float(value) if isinstance(value, bool) else value),
]


class StockSettings(Model):
    """Settings of a stock of components. The most specific one that is given applies."""

    lead_time: LeadTime | None = None
    holding_cost: Amount | None = None
    initial_stock: Amount | None = None
    max_level: Amount | None = None
    late_probability: Annotated[float, Field(ge=0, le=0.99), NUMERIC] | None = None

    def stock_settings(self) -> dict[str, float]:
        return {key: value for key in StockSettings.model_fields if (value := getattr(self, key)) is not None}


class Outages(Model):
    """How long a plant or a supplier stays up and down: the means of geometric times, in periods."""

    time_to_failure: _Periods
    time_to_repair: _Periods


class Regime(Model):
    """A hidden state of the market, which lasts `duration` periods on average and scales mean demands."""

    name: Name
    duration: _Periods
    factors: Amounts = Field(default_factory=dict, validate_default=True)


class Plant(Model):
    name: Name
    capacity: Amount
    plant_outages: Outages | None = None


class Component(StockSettings):
    name: Name
    supplier_outages: Outages | None = None


class Region(Model):
    name: Name
    share: Amount = 1.0
    distance: Amounts


class PeriodDemand(Demand):
    """A distribution that may vary with the season and remember the last period."""

    season: Annotated[tuple[Amount, ...], Field(min_length=1, max_length=10_000)] | None = None
    autocorrelation: Autocorrelation | None = None


class Product(StockSettings):
    name: Name
    margin: Amount = 1.0
    backlog_cost: Amount | None = None
    demand: PeriodDemand | None = None
    history: Annotated[tuple[Amount, ...], Field(min_length=1)] | None = None
    components: Amounts | None = None
    supplier_outages: Outages | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.demand is None and self.history is None:
            raise FieldError("demand", "is missing; give a distribution, or a history to replay")
        if self.demand is not None and self.history is not None:
            raise FieldError("history", "replaces demand; give only one of them")
        if self.components is not None and (self.stock_settings() or self.supplier_outages):
            key = next(iter(self.stock_settings()), "supplier_outages")
            raise FieldError(key, "has no effect on a product with components; set it on a component")
        return self

    def distribution(self, holdout: int) -> PeriodDemand:
        """That of demand, or a normal one with the mean and sd of the history before its held-out end."""
        if self.demand is not None:
            return self.demand
        values = (self.history or ())[: -holdout or None]
        mean = statistics.fmean(values)
        sd = statistics.fmean((value - mean) ** 2 for value in values) ** 0.5
        return PeriodDemand(distribution="normal", mean=mean, sd=sd)


class Link(StockSettings):
    product: Name
    plant: Name
    home: bool = False
    unit_cost: Amount = 0.0


def _read_prices(value: object) -> object:
    return TypeAdapter(Amounts if isinstance(value, Mapping) else Amount).validate_python(value)


# One price for all, or a table of them by name.
_Prices = Annotated[
    float | Mapping[str, float],
    PlainValidator(_read_prices),
    PlainSerializer(lambda value: dict(value) if isinstance(value, Mapping) else value),
]


class StudyTerms(Model):
    """What `flexenv study` may buy, and the prices a period. They are no part of the reward."""

    link_price: _Prices
    capacity_price: _Prices | None = None
    max_capacity: _Prices | None = None


class AllocationScenario(Scenario, StockSettings):
    """Plants, products, and the links that say which plant can build which product."""

    _labels = frozenset({"name", "today"})

    plants: Annotated[tuple[Plant, ...], Field(min_length=1, max_length=MAX_NAMES)]
    products: Annotated[tuple[Product, ...], Field(min_length=1, max_length=MAX_NAMES)]
    links: Annotated[tuple[Link, ...], Field(min_length=1, max_length=MAX_LINKS)]
    components: Annotated[tuple[Component, ...], Field(max_length=MAX_NAMES)] = ()
    regions: Annotated[tuple[Region, ...], Field(max_length=MAX_NAMES)] = ()
    stock: Annotated[Literal["plant", "central"], ANY_CASE] = "plant"
    horizon: PositiveCount = 200
    distance_cost: Amount = 0.0
    change_cost: Amount = 0.0
    backlog: _WaitingShare | None = None
    backlog_cost: Amount | None = None
    correlation: Correlation = 0.0
    autocorrelation: Autocorrelation = 0.0
    forecast_error: ForecastError = 0.0
    regimes: Annotated[tuple[Regime, ...], Field(max_length=MAX_REGIMES)] = ()
    demand_window: Annotated[int, Field(ge=0, le=1000), NUMERIC] = 12
    plant_outages: Outages | None = None
    supplier_outages: Outages | None = None
    history_block: PositiveCount | None = None
    holdout: Count = 0
    use_holdout: bool = False
    random_start: bool = False
    today: Count = 0  # the place in the season at which `flexenv decide` stands
    study: StudyTerms | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        plants = index_names("plants", self.plants)
        products = index_names("products", self.products)
        check_links("links", self.links, products, plants)
        self._check_sizes()
        check_correlation(self.correlation, len(products))
        self._check_components(products)
        self._check_stocks(products)
        self._check_regions(plants)
        self._check_backlog()
        self._check_series()
        self._check_regimes(products)
        self._check_prices(plants)
        return self

    def _check_sizes(self) -> None:
        bills = {product.name: product.components or (product.name,) for product in self.products}
        check_needs(sum(len(bills[link.product]) for link in self.links))
        is_central = self.stock == "central"
        stocks = {(name, is_central or link.plant) for link in self.links for name in bills[link.product]}
        owners = (self, *self.products, *self.components, *self.links)
        series = [
            product.history or (product.demand and product.demand.season) or () for product in self.products
        ]
        sizes = Sizes(
            products=len(self.products),
            links=len(self.links),
            regions=len(self.regions),
            stocks=len(stocks),
            longest_lead_time=max(owner.lead_time or 0 for owner in owners),
            longest_series=max(map(len, series)),
            demand_window=self.demand_window if self.regimes else 0,
        )
        check_sizes(sizes)

    def _check_components(self, products: dict[str, int]) -> None:
        components = index_names("components", self.components)
        used: set[str] = set()
        for i, product in enumerate(self.products):
            if product.components is None and product.name in components:
                path = ("components", components[product.name], "name")
                raise FieldError(path, f"is taken by the component of the product {product.name!r}")
            for name in product.components or ():
                check_known(("products", i, "components", name), "component", name, components)
                used.add(name)
        unused = components.keys() - used
        if unused:
            raise FieldError(("components", components[min(unused)]), "is in no product's components")

    def _check_stocks(self, products: dict[str, int]) -> None:
        for i, link in enumerate(self.links):
            if not link.stock_settings():
                continue
            path = ("links", i, next(iter(link.stock_settings())))
            if self.products[products[link.product]].components is not None:
                raise FieldError(path, "has no effect here; set it on a component")
            if self.stock == "central":
                raise FieldError(path, "has no effect on central stock; set it on the product")
        components = {component.name: component for component in self.components}
        for link in self.links:
            product = self.products[products[link.product]]
            if product.components is None:
                self._check_required(product.name, product, link)
            for name in product.components or ():
                self._check_required(name, components[name])

    def _check_required(self, name: str, *owners: StockSettings) -> None:
        """A stock needs a lead time and, unless that is 0, a holding cost."""
        given = self.settings_of(*owners)
        missing = [key for key in ("lead_time", "holding_cost") if key not in given]
        if missing and given.get("lead_time") != 0:
            raise FieldError(missing[0], f"is missing; set it here, or on {name!r}")

    def _check_regions(self, plants: dict[str, int]) -> None:
        index_names("regions", self.regions)
        for i, region in enumerate(self.regions):
            for name in region.distance:
                check_known(("regions", i, "distance", name), "plant", name, plants)
            missing = plants.keys() - region.distance.keys()
            if missing:
                raise FieldError(("regions", i, "distance"), f"lacks the plant {min(missing)!r}")
        if self.regions and not any(region.share for region in self.regions):
            raise FieldError("regions", "needs a region whose share is more than 0")
        if self.distance_cost and not self.regions:
            raise FieldError("distance_cost", "has no effect without regions")

    def _check_backlog(self) -> None:
        for i, product in enumerate(self.products):
            given = product.backlog_cost is not None or self.backlog_cost is not None
            if self.backlog and not given:
                raise FieldError("backlog_cost", f"is missing; set it here, or on {product.name!r}")
            if self.backlog is None and given:
                path = "backlog_cost" if product.backlog_cost is None else ("products", i, "backlog_cost")
                raise FieldError(path, "has no effect unless backlog is set, such as backlog = true")

    def _check_series(self) -> None:
        histories = {i: p.history for i, p in enumerate(self.products) if p.history}
        seasons = {i: p.demand.season for i, p in enumerate(self.products) if p.demand and p.demand.season}
        for field, series in ((("history",), histories), (("demand", "season"), seasons)):
            first = len(next(iter(series.values()), ()))
            for i, values in series.items():
                if len(values) != first:
                    reason = f"has {len(values)} values, but an earlier product's has {first}"
                    raise FieldError(("products", i, *field), reason)
        for key in ("correlation", "autocorrelation"):
            if histories and getattr(self, key) != 0:
                raise FieldError(key, "has no effect on a history, which brings its own")
        for key in ("history_block", "holdout"):
            if getattr(self, key) and not histories:
                raise FieldError(key, "has no effect unless a product has a history")
        if any(self.holdout >= len(values) for values in histories.values()):
            raise FieldError("holdout", "must be less than the length of the history")
        if self.use_holdout and not self.holdout:
            raise FieldError("use_holdout", "has no effect unless holdout is set")
        if self.random_start and not (histories or seasons):
            raise FieldError("random_start", "has no effect without a season or a history")

    def _check_regimes(self, products: dict[str, int]) -> None:
        if not self.regimes:
            if self.demand_window != type(self).model_fields["demand_window"].default:
                raise FieldError("demand_window", "has no effect without regimes")
            return
        if len(self.regimes) == 1:
            raise FieldError("regimes", "needs two or more, for demand to move between")
        index_names("regimes", self.regimes)
        for i, regime in enumerate(self.regimes):
            for name in regime.factors:
                check_known(("regimes", i, "factors", name), "product", name, products)
        if any(product.history for product in self.products):
            raise FieldError("regimes", "cannot be combined with a history, which brings its own")
        if self.autocorrelation or any(p.demand and p.demand.autocorrelation for p in self.products):
            cause = "cannot be combined with autocorrelation, whose observed shock would give the regime away"
            raise FieldError("regimes", cause)

    def _check_prices(self, plants: dict[str, int]) -> None:
        if self.study is None:
            return
        new = {f"{link.product}@{link.plant}": k for k, link in enumerate(self.links) if not link.home}
        for key, prices in self.study:
            kind, known = ("new link", new) if key == "link_price" else ("plant", plants)
            for name in prices if isinstance(prices, Mapping) else ():
                check_known(("study", key, name), kind, name, known)
        if self.study.max_capacity is not None and self.study.capacity_price is None:
            raise FieldError(("study", "max_capacity"), "has no effect without capacity_price")
        if isinstance(self.study.link_price, Mapping):
            unpriced = [name for name in new if name not in self.study.link_price]
            if unpriced:
                raise FieldError(("study", "link_price"), f"lacks the link {unpriced[0]!r}")

    def for_planning(self) -> Self:
        return self.model_copy(update={"use_holdout": False}) if self.use_holdout else self

    def settings_of(self, *owners: StockSettings) -> dict[str, float]:
        """Merge stock settings, from the scenario's to those of the most specific owner."""
        return {key: value for owner in (self, *owners) for key, value in owner.stock_settings().items()}
