"""Three ways to turn a history into demand: replay it, fit all of it, or forecast from its end."""

import math
from dataclasses import dataclass, field

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.types import Array, JsonDict
from flexenv.fitting.distributions import (
    MAX_MATRIX_PRODUCTS,
    MAX_NORMAL_CV,
    FittedDemand,
    fit_correlation,
    fit_demand,
    rounded,
)
from flexenv.fitting.history import History
from flexenv.forecasting.backtest import MIN_PERIODS, Accuracy, Forecast, commonest_settings, forecast
from flexenv.io.cells import list_some
from flexenv.io.formatting import format_number

_MAX_CYCLE = 10_000
_RECENT_PERIODS = 260  # that a forecast looks back, or four cycles if those are longer
_CV_STEP = 1.05


@dataclass
class DemandModel:
    """What a method made of a history. Lists follow its products.

    Attributes:
        products: The fields to give each product: its `demand` or its `history`.
        reasons: What each became, and why.
        means: The mean demands that capacities are scaled to.
        settings: Fields for the scenario itself.
        notes: Sentences for the report.
        accuracy: The back-test of a forecast.
    """

    products: list[JsonDict]
    reasons: list[str]
    means: Array
    settings: JsonDict = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    accuracy: Accuracy | None = None


def replay_history(history: History, holdout: int | None) -> DemandModel:
    """Keep the history itself, and hold out its last periods: by default a fifth."""
    periods = len(history.periods)
    holdout = periods // 5 if holdout is None else holdout
    if holdout >= periods:
        raise InputError(
            f"holdout: must be from 0 to {periods - 1}, to leave a period to train on, not {holdout}"
        )
    model = DemandModel(
        products=[{"history": values.tolist()} for values in history.demand.T],
        reasons=["its history is replayed"] * len(history.products),
        means=history.demand[: periods - holdout].mean(axis=0),
        settings={"holdout": holdout, "random_start": True},
    )
    if holdout:
        start = history.calendar.label(history.periods[-holdout])
        advice = "To score on them, add --set use_holdout=true."
        model.notes.append(f"Held out {holdout:,} periods, from {start} on. {advice}")
    return model


def fit_whole_history(history: History, season: int | None, is_dynamic: bool) -> DemandModel:
    """Fit a distribution to each product, and if `is_dynamic` a season and an autocorrelation."""
    notes: list[str] = []
    phases = _phases(history, season, 2.0, notes) if is_dynamic else None
    fits = [fit_demand(values, phases, is_dynamic) for values in history.demand.T]
    reasons = [_explain(fit, looked_for_season=phases is not None, is_dynamic=is_dynamic) for fit in fits]
    model = _model_of(fits, reasons, history.demand.mean(axis=0), phases, notes)
    model.notes += _trends(history)
    return model


def fit_recent_history(history: History, season: int | None, is_dynamic: bool, horizon: int) -> DemandModel:
    """Give each product the demand that is forecast for the next `horizon` periods, with its error as sd."""
    if len(history.periods) < MIN_PERIODS:
        cause = f"needs {MIN_PERIODS} periods or more to back-test on, not {len(history.periods)}"
        raise InputError(f"recent: {cause}")
    notes: list[str] = []
    phases = _phases(history, season, 1.6, notes) if is_dynamic else None
    recent = slice(-max(_RECENT_PERIODS, 0 if phases is None else 4 * (phases.max() + 1)), None)
    sales = history.demand[recent]
    found = forecast(sales, None if phases is None else phases[recent], horizon)
    is_whole = (sales % 1 == 0).all(axis=0)
    fits = [_forecast_demand(found, product, is_whole[product]) for product in range(len(history.products))]
    model = _model_of(fits, [fit.reason for fit in fits], found.level, phases, notes)
    model.accuracy = found.accuracy
    model.notes += _forecast_notes(history, found)
    return model


def _model_of(
    fits: list[FittedDemand], reasons: list[str], means: Array, phases: Array | None, notes: list[str]
) -> DemandModel:
    if len(fits) > MAX_MATRIX_PRODUCTS:
        for fit in fits:
            _share_gamma_shape(fit.demand)
    model = DemandModel([{"demand": fit.demand} for fit in fits], reasons, means, notes=notes)
    if correlation := fit_correlation(fits):
        model.settings["correlation"] = correlation
        if isinstance(correlation, list):
            pairs = np.array(correlation)[np.triu_indices(len(fits), 1)]
            span = f"{pairs.min():.2f} to {pairs.max():.2f}"
        else:
            span = f"{correlation:.2f}" + " on average" * (len(fits) > 2)
        notes.append(f"The correlation between products is {span}.")
    if phases is not None and any("season" in fit.demand for fit in fits):
        model.settings |= {"random_start": True, "today": int(phases[-1])}
    return model


def _share_gamma_shape(demand: JsonDict) -> None:
    """Move a gamma's sd by up to 3%, onto a grid of shapes: the simulator builds a table for each shape."""
    if demand["distribution"] == "gamma" and demand["sd"] > 0:
        steps = round(math.log(demand["sd"] / demand["mean"], _CV_STEP))
        demand["mean"] = float(f"{demand['mean']:.4g}")
        demand["sd"] = float(f"{demand['mean'] * float(f'{_CV_STEP**steps:.3g}'):.8g}")


def _explain(fit: FittedDemand, looked_for_season: bool, is_dynamic: bool) -> str:
    demand = fit.demand
    parts = [f"{demand['distribution']}, since {fit.reason}"]
    if "season" in demand:
        parts.append(
            f"seasonal, from {min(demand['season']):.2f} to {max(demand['season']):.2f} times its mean"
        )
    elif looked_for_season:
        parts.append("no clear season")
    if "autocorrelation" in demand:
        parts.append(f"autocorrelation {demand['autocorrelation']:.2f}")
    elif is_dynamic:
        parts.append("no clear autocorrelation")
    return "; ".join(parts)


def _trends(history: History) -> list[str]:
    """Point out products whose two halves differ by more than noise."""
    early, late = (half.mean(axis=0) for half in np.array_split(history.demand, 2))
    noise = 6 * history.demand.std(axis=0) / math.sqrt(len(history.demand))
    shifted = np.flatnonzero(abs(late - early) > np.maximum(0.25 * history.demand.mean(axis=0), noise))
    notes = [
        f"{history.products[i]} averages {format_number(early[i])} in the first half and "
        f"{format_number(late[i])} in the second."
        for i in shifted[:3]
    ]
    if len(shifted) > 3:
        notes.append(f"{len(shifted) - 3:,} more products shift like that.")
    if notes:
        notes.append("A fitted distribution has no trend; --recent follows it, and --replay keeps it.")
    return notes


def _forecast_demand(found: Forecast, product: int, is_whole: bool) -> FittedDemand:
    mean = rounded(found.level[product]) if found.level[product] > 1e-6 else 0.0
    sd = rounded(found.sd[product])
    demand: JsonDict
    if mean == 0 or sd <= 1e-9 * mean:
        demand = {"distribution": "constant", "mean": mean}
    elif is_whole and (mean < 1 or sd**2 > 0.7 * mean) and sd**2 < 1.3 * mean:
        demand = {"distribution": "poisson", "mean": mean}
    else:
        demand = {"distribution": "normal" if sd <= MAX_NORMAL_CV * mean else "gamma", "mean": mean, "sd": sd}
    if mean > 0 and np.ptp(found.season[:, product]) > 1e-3:
        demand["season"] = found.season[:, product].round(3).tolist()
    reason = f"{demand['distribution']}, forecast with {found.settings[product]}"
    return FittedDemand(demand, reason, found.errors[:, product])


def _forecast_notes(history: History, found: Forecast) -> list[str]:
    unit = history.calendar.unit
    notes = []
    for counts, what in (
        (found.late_starts, "before the first sale"),
        (found.stockouts, "that look like stock-outs"),
    ):
        if listed := [
            f"{name} {count:,}" for name, count in zip(history.products, counts, strict=True) if count
        ]:
            notes.append(f"Set aside {unit}s {what}: {list_some(listed, 4)}.")
    if len(history.products) > 3:
        usual = "; ".join(f"{count:,} with {settings}" for settings, count in commonest_settings(found))
        notes.append(f"Most products are forecast alike: {usual}.")
    notes.append("The fitted mean and sd are at today's level, averaged over any season.")
    tested = found.accuracy
    notes.append(
        f"In a back-test on the last {tested.periods} {unit}s, forecasts of the next {tested.horizon} were "
        f"off by {tested.forecast:.1%} of demand. The naive forecast, the last {unit} again, was off by "
        f"{tested.naive:.1%}, and the mean of all earlier {unit}s by {tested.mean:.1%}."
    )
    return notes


def _phases(history: History, season: int | None, min_cycles: float, notes: list[str]) -> Array | None:
    """Return each period's place in the cycle. Those that never occur, like weekends, do not count."""
    periods = len(history.periods)
    unit = history.calendar.unit
    if season and not 2 <= season <= min(periods / min_cycles, _MAX_CYCLE):
        limit = min(int(periods / min_cycles), _MAX_CYCLE)
        raise InputError(f"season: must be 0, or from 2 to {limit:,} for {periods:,} periods, not {season}")
    cycle = history.calendar.cycle if season is None else season
    if not cycle:
        return None
    places, phases = np.unique(history.periods % cycle, return_inverse=True)
    if len(places) < 2 or periods < min_cycles * len(places) or history.periods[-1] + 1 < min_cycles * cycle:
        notes.append(f"A season of {cycle} {unit}s needs {min_cycles:g} cycles of data, so none was fitted.")
        return None
    notes.append(f"Looked for a season of {len(places)} {unit}s, starting as the data do.")
    return phases
