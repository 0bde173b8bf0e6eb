"""Put a history's demand into a template scenario."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from flexenv.core.errors import InputError, NotApplicableError, check_whole, printable
from flexenv.core.scenario import Scenario
from flexenv.core.types import JsonDict
from flexenv.fitting import scaling
from flexenv.fitting.history import History
from flexenv.fitting.methods import DemandModel, fit_recent_history, fit_whole_history, replay_history
from flexenv.fitting.results import Fit
from flexenv.fitting.template import Template, generate_template, match_products, network_kind, read_template
from flexenv.io.cells import list_some
from flexenv.io.draft import Draft
from flexenv.io.loading import ScenarioSource, finish_draft

_OF_OLD_DEMAND = (
    "correlation",
    "autocorrelation",
    "history_block",
    "random_start",
    "holdout",
    "use_holdout",
    "today",
)
_USUAL_LOADS = (0.3, 3.0)  # days taken for weeks, or weeks for months, put a load outside these


def fit_scenario(
    history: History,
    like: ScenarioSource | Template,
    *,
    season: int | None = None,
    replay: bool = False,
    holdout: int | None = None,
    recent: bool = False,
    keep_capacity: bool = False,
    overrides: Mapping[str, object] | None = None,
) -> Fit:
    """Give a template's products the history's demand.

    Products match by name. If the template's products all have demand, the others replace them in order.

    Args:
        history: From `read_history`.
        like: The template: any scenario whose products have, or only lack, `demand`. "dedicated", "chain" or
            "full" generates such a network for all the history's products.
        season: The periods in a seasonal cycle, or 0 for none. By default a year, or a week of days.
        replay: Keep the history itself in place of fitted distributions.
        holdout: With `replay`, the periods at the end to hold out. By default a fifth.
        recent: Fit demand as it is now, by a forecast, rather than as it was on average.
        keep_capacity: Leave the capacities as they are, rather than keep each plant's load. A template with
            a product that lacks demand always keeps them.
        overrides: As in `flexenv.load_scenario`. What they set is neither fitted nor scaled.

    Returns:
        The scenario, with a report.

    Example:
        >>> from flexenv.fitting.periods import Calendar
        >>> sales = np.array([[11.0], [14.0], [9.0], [14.0]])
        >>> history = History("sales", ("Van",), sales, Calendar("number", 1, 1), np.arange(4), ())
        >>> fit_scenario(history, like="dedicated").scenario.plants[0].capacity
        12.0
    """
    _check_options(season, replay, holdout, recent)
    kind = network_kind(like)
    if kind is not None and keep_capacity:
        raise InputError("keep_capacity: a generated network has none to keep; set plants.*.capacity")
    if kind is not None:
        template = generate_template(kind, history.products, overrides or {})
    else:
        template = like if isinstance(like, Template) else read_template(like, overrides or {})
    columns = match_products(template, history, keep_capacity)
    positions = [position for position, column in enumerate(columns) if column is not None]
    history = _select(history, [column for column in columns if column is not None])

    old = template.scenario.to_dict()
    model = _model_demand(template.scenario, history, season, replay, holdout, recent)
    data = _with_demand(template.scenario.to_dict(), positions, model)
    is_own_network = kind is None and (keep_capacity or bool(template.without_demand))
    if not is_own_network:
        _resize(data, old, model, history, is_ample=kind is not None and recent)
    old_names = [old["products"][position]["name"] for position in positions]
    new_names = old_names if template.without_demand else history.products
    scenario = _finish(template, data, dict(zip(old_names, new_names, strict=True)), history.source)

    new = scenario.to_dict()
    notes = [
        *model.notes,
        *_size_notes(old, new, is_generated=kind is not None, recent=recent),
    ]
    whose = "the template's" if kind is None else "placeholders, unless they were set"
    unit = history.calendar.unit
    period = "one step of the history" if unit == "period" else f"a {unit}"
    notes.append(f"A period is {period}. Margins, costs and lead times are still {whose}.")
    if is_own_network and len(positions) == len(old["products"]):
        notes += _load_notes(new, float(model.means.sum()), unit)
    history = dataclasses.replace(history, products=tuple(new_names))
    return Fit(scenario, history, tuple(old_names), tuple(model.reasons), tuple(notes), model.accuracy)


def _check_options(season: int | None, replay: bool, holdout: int | None, recent: bool) -> None:
    if season is not None:
        check_whole("season", season, 0)
    if holdout is not None:
        check_whole("holdout", holdout, 0)
    if holdout is not None and not replay:
        raise InputError("holdout: has no effect without replay")
    if replay and (recent or season is not None):
        raise InputError(f"{'recent' if recent else 'season'}: has no effect with replay")


def _select(history: History, columns: list[int]) -> History:
    """Keep some products, in the template's order."""
    notes = history.notes
    if others := [history.products[k] for k in sorted(set(range(len(history.products))) - set(columns))]:
        notes += (f"Left out the products that the template lacks: {list_some(others)}.",)
    products = tuple(history.products[column] for column in columns)
    return dataclasses.replace(history, products=products, demand=history.demand[:, columns], notes=notes)


def _model_demand(
    template: Scenario, history: History, season: int | None, replay: bool, holdout: int | None, recent: bool
) -> DemandModel:
    fields = type(template).model_fields
    is_dynamic = "autocorrelation" in fields
    if replay and "holdout" not in fields:
        raise NotApplicableError(f"replay: {template.problem} scenarios take distributions, not histories")
    if season is not None and not is_dynamic:
        raise NotApplicableError(f"season: {template.problem} scenarios have none")
    if replay:
        return replay_history(history, holdout)
    if recent:
        horizon = max(scaling.longest_lead_time(template.to_dict()), 1)
        return fit_recent_history(history, season, is_dynamic, horizon)
    return fit_whole_history(history, season, is_dynamic)


def _with_demand(data: JsonDict, positions: Sequence[int], model: DemandModel) -> JsonDict:
    """Replace the demand of the products at `positions`. The others keep theirs, and are independent."""
    for key in _OF_OLD_DEMAND:
        data.pop(key, None)
    for position, fields in zip(positions, model.products, strict=True):
        product = data["products"][position]
        product.pop("demand", None)
        product.pop("history", None)
        product |= fields
    data |= model.settings
    if "correlation" in data and len(positions) < len(data["products"]):
        matrix = np.zeros((len(data["products"]),) * 2)
        matrix[np.ix_(positions, positions)] = data["correlation"]
        np.fill_diagonal(matrix, 1.0)
        data["correlation"] = matrix.tolist()
    return data


def _resize(data: JsonDict, old: JsonDict, model: DemandModel, history: History, is_ample: bool) -> None:
    """Scale the capacities to the new mean demands, or if `is_ample` to twice the largest."""
    names = [product["name"] for product in old["products"]]
    sizes = [math.ceil(2 * peak) for peak in history.demand.max(axis=0)] if is_ample else model.means.tolist()
    old_means = {product["name"]: _nominal_mean(product) for product in old["products"]}
    scaling.scale_plants(data, old_means, dict(zip(names, sizes, strict=True)))
    scaling.drop_stock_sizes(data)


def _nominal_mean(product: JsonDict) -> float:
    if "history" in product:
        return float(np.mean(product["history"]))
    return float(product["demand"]["mean"] * np.mean(product["demand"].get("season", 1.0)))


def _finish(template: Template, data: JsonDict, new_names: Mapping[str, str], source: str) -> Scenario:
    """Restore what the user set, rename the products, and validate."""
    draft = Draft(f"{source}: does not make a valid scenario", data, type(template.scenario), is_users=False)
    for path, value in template.overrides.items():
        replaces_entries = isinstance(value, Mapping | str) and path.count(".") < 2 and path != "plants"
        if not replaces_entries and not path.endswith(".name"):
            draft.override(path, value)
    names = {product["name"]: product["name"] for product in data["products"]} | dict(new_names)
    draft.data = scaling.rename_products(data, names)
    for product in draft.data["products"]:
        product["name"] = names[product["name"]]
    return finish_draft(draft, template.later_overrides)


def _load_notes(data: JsonDict, demand: float, unit: str) -> list[str]:
    """Point out capacities that look like those of another period."""
    capacity = sum(plant["capacity"] for plant in data.get("plants", ()))
    if not capacity or _USUAL_LOADS[0] <= demand / capacity <= _USUAL_LOADS[1]:
        return []
    return [
        f"Demand is {demand / capacity:,.0%} of the plants' capacity. Check that the capacities, holding "
        f"costs and lead times are per {unit}; --period sums the sales into longer periods."
    ]


def _size_notes(old: JsonDict, new: JsonDict, is_generated: bool, recent: bool) -> list[str]:
    if is_generated:
        size = "ample: twice its product's largest demand" if recent else "its product's mean demand"
        return [f"Each product has a home plant. Unless it was set, a plant's capacity is {size}."]
    notes = []
    if changes := scaling.describe_capacities(old, new):
        advice = "--keep-capacity leaves them as they are."
        notes.append(
            printable(f"Scaled the capacities to the data, to keep each plant's load: {changes}. {advice}")
        )
    if dropped := sorted(scaling.stock_sizes_in(old) - scaling.stock_sizes_in(new)):
        notes.append(f"Dropped the template's {' and '.join(dropped)}, whose defaults follow the demand.")
    return notes
