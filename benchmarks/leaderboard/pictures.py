"""How much the learners gain, and what they decide."""

from collections.abc import Callable
from typing import Any

import numpy as np

import flexenv_agents
import flexenv_baselines
from benchmarks.leaderboard.standings import Row, Standing
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.policy_adapter import Actor

_LANES, _WARMUP, _STEPS, _FEWEST = 256, 400, 800, 100


def draw_gains(standings: list[Standing], figure: Any) -> None:
    """Each contender's gain over the paper's rule. A case in which that rule diverges is left out."""
    shown = [each for each in standings if len(each.rules[0].lanes)]
    figure.set_size_inches(8, 1.2 + 0.27 * len(shown))
    axes = figure.subplots()
    papers = np.array([each.rules[0].lanes.mean() for each in shown])
    signs, places = np.array([each.sign for each in shown]), np.arange(len(shown))
    optima = [s.optimum or np.nan for s in shown]
    series = {
        "best tuned heuristic": (
            [_mean(s.heuristic) for s in shown],
            {"marker": "s", "mfc": "none", "ms": 8},
        ),
        "learnt": ([_mean(s.learners[0]) for s in shown], {"marker": "o", "ms": 5}),
        "optimum, where known": (optima, {"marker": "|", "color": "black", "ms": 13}),
    }
    for label, (values, style) in series.items():
        axes.plot(100 * signs * (papers - values) / papers, places, linestyle="", label=label, **style)
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.grid(axis="y", color="0.92")
    axes.set_yticks(places, [each.case.name for each in shown])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="% less cost, or more profit, than the paper's rule")
    figure.legend(loc="outside upper center", ncols=3)
    if left_out := ", ".join(each.case.name for each in standings if not len(each.rules[0].lanes)):
        figure.supxlabel(f"Not shown, since the paper's rule diverges there: {left_out}.", fontsize="small")


def _mean(row: Row) -> float:
    return row.lanes.mean() if len(row.lanes) else np.nan


def _order(view: Any, state: Any, plan: Any, record: Callable[[str], Any]) -> tuple[Any, Any]:
    return record("leftover")[:, 0] + state.pipeline[:, 0].sum(axis=1), record("orders")[:, 0]


def _chain_order(view: Any, state: Any, plan: Any, record: Callable[[str], Any]) -> tuple[Any, Any]:
    net, position = view.network, record("leftover") + state.pipeline.sum(axis=2)
    away, home = (np.flatnonzero((net.link_product == 0) & (net.home == kind))[0] for kind in (False, True))
    return position[:, away] // 5 * 5, record("orders")[:, home]


def _crew(view: Any, state: Any, plan: Any, record: Callable[[str], Any]) -> tuple[Any, Any]:
    return state.backlog.sum(axis=1), record("stage2").sum(axis=1)


def _first_product(view: Any, state: Any, plan: Any, record: Callable[[str], Any]) -> tuple[Any, Any]:
    return state.net_stock[:, 0], (plan.make == 0).sum(axis=1)


_PANELS = {
    "lost-sales-margin-4-lead-5": (_order, "stock on hand and on order", "mean order"),
    "chain-6": (_chain_order, "a product's position away from home", "its mean order at home"),
    "shared-workers": (_crew, "open orders", "mean workers at stage 2"),
    "two-server": (_first_product, "net stock of the first product", "mean plants that make it"),
}


def draw_decisions(standings: list[Standing], figure: Any) -> None:
    """The mean decision by one figure of the state, over the states that each policy itself visits."""
    figure.set_size_inches(8, 6)
    chosen = [each for each in standings if each.case.name in _PANELS]
    for axes, standing in zip(figure.subplots(2, 2).flat, chosen, strict=False):
        scenario, (read, across, up) = standing.case.load(), _PANELS[standing.case.name]
        policies = {}
        for row in (standing.rules[0], standing.heuristic):
            name, parameters = row.label.partition(":")[0], row.tasks[0].result()["parameters"]
            policies[name] = flexenv_baselines.make_policy(name, scenario, **parameters)
        policies["learnt"] = flexenv_agents.load(standing.learners[0].tasks[0].folder)
        if standing.reference["kind"] == "optimal":
            policies["optimal"] = flexenv_baselines.make_policy("optimal", scenario)
        for name, policy in policies.items():
            style = {"learnt": {"color": "C1", "lw": 3}, "optimal": {"color": "black", "ls": ":"}}
            plain = {"color": "grey" if name == next(iter(policies)) else "C0"}
            axes.plot(*_profile(scenario, policy, read), label=name, **style.get(name, plain))
        axes.set(title=standing.case.name, xlabel=across, ylabel=up)
        axes.legend()


def _profile(scenario: Any, policy: Any, read: Callable[..., Any]) -> tuple[Any, Any]:
    simulator = PROBLEMS[scenario.problem].simulator(scenario, _LANES)
    simulator.seed(0)
    view, actor, observations, seen = simulator.view, Actor(policy, simulator), simulator.reset(), []
    for step in range(_WARMUP + _STEPS):
        state, actions = view.read(observations), actor(observations, np.full(_LANES, step == 0))
        observations, _, _, records = simulator.step(actions)
        seen.append(
            read(view, state, view.plan(actions), lambda key, r=records: simulator.record.take(r, key))
        )
    across, up = (np.concatenate(column) for column in zip(*seen[_WARMUP:], strict=True))
    values, group, counts = np.unique(np.rint(across), return_inverse=True, return_counts=True)
    common = counts >= max(_FEWEST, 0.005 * len(across))
    return values[common], (np.bincount(group, up) / counts)[common]
