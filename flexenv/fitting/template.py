"""Put a history's demand into a template scenario."""

from typing import Any

import numpy as np

from flexenv.core.errors import InputError, NotApplicableError, check_whole, printable
from flexenv.core.jit import Array
from flexenv.core.scenario import Scenario
from flexenv.fitting.distributions import fit_correlation, fit_law
from flexenv.fitting.history import History
from flexenv.fitting.results import Fit
from flexenv.fitting.scaling import rename_products, scale_plants
from flexenv.io.formatting import format_number
from flexenv.io.loading import ScenarioSource, load_scenario

_OF_OLD_DEMAND = ("correlation", "autocorrelation", "history_block", "random_start", "holdout", "use_holdout")


def product_names(template: Scenario) -> list[str]:
    """Return the template's products, or raise if they have no demand a period to replace."""
    products = getattr(template, "products", None)
    if not products or "demand" not in type(products[0]).model_fields:
        raise NotApplicableError(
            printable(f"{template.name}: cannot be a template: it needs products that each have a demand law")
        )
    return [product.name for product in products]


def fit_scenario(
    history: History,
    like: ScenarioSource,
    *,
    season: int | None = None,
    replay: bool = False,
    holdout: int | None = None,
) -> Fit:
    """Replace a template's products, in order, by the history's.

    Args:
        season: The periods in a seasonal cycle, or 0 for none. By default a year, or a week of days.
        replay: Keep the history itself in place of fitted laws.
        holdout: With `replay`, the periods at the end to hold out. By default a fifth.
    """
    for key, count in (("season", season), ("holdout", holdout)):
        if count is not None:
            check_whole(key, count, 0)
    template = load_scenario(like)
    old, data = product_names(template), template.to_dict()
    if len(old) != len(history.products):
        raise InputError(
            printable(
                f"{template.name} has {len(old)} products, but {len(history.products)} came from "
                f"{history.source}; "
                "change --products or --like"
            )
        )
    fields = type(template).model_fields
    if replay and "holdout" not in fields:
        raise NotApplicableError(f"replay: {template.problem} scenarios take demand laws, not histories")
    for key, idle in (
        ("holdout", holdout is not None and not replay),
        ("season", season is not None and replay),
    ):
        if idle:
            raise InputError(f"{key}: has no effect {'with' if replay else 'without'} replay")
    before = np.array([_nominal_mean(product) for product in data["products"]])
    for key in _OF_OLD_DEMAND:
        data.pop(key, None)
    for product in data["products"]:
        product.pop("demand", None)
        product.pop("history", None)
    notes: list[str] = []
    if replay:
        reasons, means = _replay(data, history, holdout, notes)
    else:
        reasons, means = (
            _fit_laws(data, history, season, "autocorrelation" in fields, notes),
            history.demand.mean(axis=0),
        )
    scale_plants(data, dict(zip(old, zip(before, means, strict=True), strict=True)), notes)
    notes.append(
        f"A period is a {history.calendar.unit}. Margins, costs and lead times are still the template's."
    )
    renamed = rename_products(data, dict(zip(old, history.products, strict=True)))
    for product, name in zip(renamed["products"], history.products, strict=True):
        product["name"] = name
    try:
        scenario = load_scenario(renamed)
    except InputError as error:
        cause = str(error).replace("scenario: ", "")
        raise InputError(printable(f"{history.source}: does not make a valid scenario: {cause}")) from None
    return Fit(scenario, history, tuple(old), tuple(reasons), tuple(notes))


def _nominal_mean(product: dict[str, Any]) -> float:
    if "history" in product:
        return float(np.mean(product["history"]))
    return float(product["demand"]["mean"] * np.mean(product["demand"].get("season", 1.0)))


def _replay(
    data: dict[str, Any], history: History, holdout: int | None, notes: list[str]
) -> tuple[list[str], Array]:
    periods = len(history.periods)
    holdout = periods // 5 if holdout is None else holdout
    if holdout >= periods:
        raise InputError(
            f"holdout: must be from 0 to {periods - 1}, to leave a period to train on, not {holdout}"
        )
    for product, values in zip(data["products"], history.demand.T, strict=True):
        product["history"] = values.tolist()
    data |= {"holdout": holdout, "random_start": True}
    if holdout:
        start = history.calendar.label(history.periods[-holdout])
        notes.append(
            f"Held out {holdout:,} periods, from {start} on. To score on them, add --set use_holdout=true."
        )
    return ["its history is replayed"] * len(history.products), history.demand[: periods - holdout].mean(
        axis=0
    )


def _fit_laws(
    data: dict[str, Any], history: History, season: int | None, dynamic: bool, notes: list[str]
) -> list[str]:
    if season is not None and not dynamic:
        raise NotApplicableError(f"season: {data['problem']} scenarios have none")
    phases = _phases(history, season, notes) if dynamic else None
    fits = [fit_law(values, phases, dynamic) for values in history.demand.T]
    reasons = []
    for product, (demand, reason, _) in zip(data["products"], fits, strict=True):
        product["demand"] = demand
        parts = [f"{demand['distribution']}, since {reason}"]
        if "season" in demand:
            parts.append(
                f"seasonal, from {min(demand['season']):.2f} to {max(demand['season']):.2f} times its mean"
            )
        elif phases is not None:
            parts.append("no clear season")
        if dynamic:
            memory = demand.get("autocorrelation")
            parts.append("no clear autocorrelation" if memory is None else f"autocorrelation {memory:.2f}")
        reasons.append("; ".join(parts))
    if correlation := fit_correlation(fits):
        data["correlation"] = correlation
        pairs = (
            np.array(correlation)[np.triu_indices(len(fits), 1)] if len(fits) > 2 else np.array([correlation])
        )
        span = f"{pairs.min():.2f}" + (f" to {pairs.max():.2f}" if len(pairs) > 1 else "")
        notes.append(f"The correlation between products is {span}.")
    if any("season" in fit.demand for fit in fits):
        data["random_start"] = True
    halves = [half.mean(axis=0) for half in np.array_split(history.demand, 2)]
    for name, values, early, late in zip(history.products, history.demand.T, *halves, strict=True):
        if abs(late - early) > max(0.25 * values.mean(), 6 * values.std() / len(values) ** 0.5):
            trend = f"{format_number(early)} in the first half and {format_number(late)} in the second"
            notes.append(f"{name} averages {trend}. A fitted law has no trend; --replay keeps it.")
    return reasons


def _phases(history: History, season: int | None, notes: list[str]) -> Array | None:
    """Each period's place in the cycle. Places that never occur, like skipped weekends, do not count."""
    cycle = history.calendar.cycle if season is None else season
    periods = len(history.periods)
    if season is not None and season != 0 and not 2 <= season <= min(periods // 2, 10_000):
        raise InputError(f"season: must be 0, or from 2 to half of the {periods:,} periods, not {season}")
    if not cycle:
        return None
    places, phases = np.unique(history.periods % cycle, return_inverse=True)
    if len(places) < 2 or periods < 2 * len(places) or history.periods[-1] + 1 < 2 * cycle:
        notes.append(
            f"A season of {cycle} {history.calendar.unit}s needs two cycles of data, so none was fitted."
        )
        return None
    notes.append(f"Looked for a season of {len(places)} {history.calendar.unit}s, starting as the data do.")
    return phases
