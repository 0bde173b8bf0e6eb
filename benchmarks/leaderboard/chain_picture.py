"""What the agent on `chain-6` does that the rules do not, and where its gain comes from."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.leaderboard.playing import Step, mean_by_value, policy_of, steps_of
from benchmarks.leaderboard.standings import Standing

_PRODUCTS = 6  # the first six links and stocks are at home, and the next six are the same products' away
_HOME = slice(0, _PRODUCTS)
_AWAY = slice(_PRODUCTS, None)
_BIN = 10  # units


def draw_chain(standings: list[Standing], figure: Figure) -> None:
    standing = next(each for each in standings if each.case.name == "chain-6")
    heuristics = {row.label: row for row in standing.heuristics}
    rows = {
        "myopic plans,\ntuned orders": heuristics["myopic:order=capped:tuned"],
        "myopic plans,\nlearnt orders": standing.learners[1],
        "tuned bid prices,\ntuned orders": heuristics["bid-price:tuned"],
        "learnt plans,\nlearnt orders": standing.learners[0],
    }
    colours = dict(zip(rows, ("grey", "C2", "C0", "C1"), strict=True))
    played = {label: list(steps_of(standing.case.load(), policy_of(row))) for label, row in rows.items()}
    figure.set_size_inches(11, 3.6)
    split, empty, costs = figure.subplots(1, 3, width_ratios=[1.1, 0.9, 1])
    for label, steps in played.items():
        split.plot(*_share_built_away(steps), color=colours[label], label=label.replace("\n", " "), lw=2)
    split.set(
        title="Where a product is built",
        xlabel="its stock away less its stock at home,\neach with its next delivery, from their means",
        ylabel="% built away from home",
    )
    _bars(empty, {label: 100 * _share_used_up(steps) for label, steps in played.items()}, colours, "{:.0f}%")
    empty.set(title="Stocks that are used up", xlabel="% of periods")
    _bars(
        costs,
        {label: row.mean - standing.reference["value"] for label, row in rows.items()},
        colours,
        "{:.2f}",
    )
    costs.set(title="Cost above the bound", xlabel=f"a period, above {standing.reference['value']:.2f}")
    costs.set_yticklabels([])
    figure.legend(*split.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _share_built_away(steps: list[Step]) -> tuple[np.ndarray, np.ndarray]:
    cover = np.concatenate([step.state.stock + step.state.pipeline[:, :, 0] for step in steps])
    cover -= cover.mean(axis=0)
    built = np.concatenate([step.record["production"] for step in steps])
    imbalance = _BIN * np.rint((cover[:, _AWAY] - cover[:, _HOME]) / _BIN).ravel()
    values, away = mean_by_value(imbalance, built[:, _AWAY].ravel())
    _, at_home = mean_by_value(imbalance, built[:, _HOME].ravel())
    return values, 100 * away / (away + at_home)


def _share_used_up(steps: list[Step]) -> float:
    return float(np.mean([step.record["leftover"] < 1e-3 for step in steps]))


def _bars(axes: Axes, values: dict[str, float], colours: dict[str, str], form: str) -> None:
    bars = axes.barh(list(values), list(values.values()), color=list(colours.values()))
    axes.bar_label(bars, fmt=form, padding=2)
    axes.margins(x=0.15)
    axes.invert_yaxis()
