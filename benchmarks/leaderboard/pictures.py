"""How much the learners gain, and what they decide."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.leaderboard.playing import Step, mean_by_value, policy_of, steps_of
from benchmarks.leaderboard.standings import Standing
from flexenv.core.types import Array


def draw_gains(standings: list[Standing], figure: Figure) -> None:
    """Each contender's gain over the paper's rule, in the cases that have one."""
    shown = [each for each in standings if each.paper]
    figure.set_size_inches(8, 1.2 + 0.27 * len(shown))
    axes = figure.subplots()
    papers = np.array([each.paper.mean for each in shown if each.paper])
    signs = np.array([each.sign for each in shown])
    places = np.arange(len(shown))

    def plot(label: str, values: list[float], **style: str | float) -> None:
        axes.plot(100 * signs * (papers - values) / papers, places, linestyle="", label=label, **style)

    plot("best heuristic", [each.heuristics[0].mean for each in shown], marker="s", mfc="none", ms=8)
    plot("agent", [each.learners[0].mean for each in shown], marker="o", ms=5)
    optima = [each.optimal.mean if each.optimal else np.nan for each in shown]
    plot("optimum", optima, marker="|", color="black", ms=13)
    bounds = [each.reference["value"] if each.reference["kind"] == "bound" else np.nan for each in shown]
    plot("bound", bounds, marker="3", color="black", ms=11)
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.grid(axis="y", color="0.92")
    axes.set_yticks(places, [each.case.name for each in shown])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="% less cost, or more profit, than the paper's rule")
    figure.legend(loc="outside upper center", ncols=4)


def _order(step: Step) -> tuple[Array, Array]:
    return step.record["leftover"][:, 0] + step.state.pipeline[:, 0].sum(axis=1), step.record["orders"][:, 0]


def _crew(step: Step) -> tuple[Array, Array]:
    return step.state.backlog.sum(axis=1), step.record["stage2"].sum(axis=1)


def _first_product(step: Step) -> tuple[Array, Array]:
    return step.state.net_stock[:, 0], (step.plan.make == 0).sum(axis=1)


_PANELS = {
    "lost-sales-margin-4-lead-5": (_order, "stock on hand and on order", "mean order"),
    "shared-workers": (_crew, "open orders", "mean workers at stage 2"),
    "two-server": (_first_product, "net stock of the first product", "mean plants that make it"),
}


def draw_decisions(standings: list[Standing], figure: Figure) -> None:
    """The mean decision by one figure of the state, over the states that each policy itself visits."""
    figure.set_size_inches(10, 3.2)
    chosen = [each for each in standings if each.case.name in _PANELS]
    for axes, standing in zip(figure.subplots(1, len(chosen)), chosen, strict=True):
        read, across_label, up_label = _PANELS[standing.case.name]
        lines = [
            (standing.paper, "the paper's rule", {"color": "grey"}),
            (standing.heuristics[0], "best heuristic", {"color": "C0"}),
            (standing.learners[0], "agent", {"color": "C1", "lw": 3}),
            (standing.optimal, "optimal", {"color": "black", "ls": ":"}),
        ]
        for row, label, style in lines:
            assert row is not None
            pairs = [read(step) for step in steps_of(standing.case.load(), policy_of(row))]
            across, up = (np.concatenate(column) for column in zip(*pairs, strict=True))
            axes.plot(*mean_by_value(np.rint(across), up), label=label, **style)
        axes.set(title=standing.case.name, xlabel=across_label, ylabel=up_label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
