"""Postponement in words and pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv.core.errors import printable
from flexenv.core.jit import Array
from flexenv.core.rendering import name_ticks
from flexenv.io.formatting import format_number, format_table
from flexenv.postponement import rules
from flexenv.postponement.view import PostponementView, State

_OUTCOMES = (
    "nothing happens",
    "an order arrives",
    "an item is made",
    "a product is finished",
    "a job changes phase",
    "demand switches",
)


def describe(view: PostponementView, observation: Array) -> str:
    net, state = view.network, view.read(observation)
    columns = {"backlog": state.backlog} | ({"finished": state.finished} if net.finished_stock else {})
    if "started" in view.layout:
        columns["started"] = state.started.sum(axis=-1)
    rows = [[name, *(str(values[p]) for values in columns.values())] for p, name in enumerate(net.products)]
    head = [f"{state.items} items between the stages", f"generic stock {state.stock}", *_setting(view, state)]
    return ", ".join(head) + "\n\n" + format_table([["product", *columns], *rows])


def narrate(view: PostponementView, observation: Array, action: Array, info: Mapping[str, Any]) -> str:
    state = view.read(observation)
    seen = [f"stock {state.stock}", f"backlog {_by_product(view, state.backlog)}"]
    if view.network.finished_stock:
        seen.append(f"finished {_by_product(view, state.finished)}")
    done = [f"making {info['stage1']:.0f}", f"finishing {_by_product(view, info['stage2'])}"]
    if view.scenario.move_cost and info["moves"]:
        done.append(f"moved {info['moves']:.0f}")
    cost = format_number(sum(info[part] for part in rules.COSTS))
    parts = [", ".join(seen + _setting(view, state)), ", ".join(done), _OUTCOMES[int(info["event"])]]
    return printable(" | ".join([*parts, f"cost {cost}"]))


def draw(view: PostponementView, observation: Array, figure: Any) -> None:
    net, state = view.network, view.read(observation)
    left, right = figure.subplots(1, 2, width_ratios=(1, 2), sharey=True)
    left.bar(0, state.stock, 0.6, color="#2a6f97", label="generic stock")
    left.bar(0, state.items - state.stock, 0.6, state.stock, color="#9dbfd4", label="claimed by orders")
    left.set(title="Between the stages", ylabel="units", xticks=[], xlim=(-1, 1))
    places, width = np.arange(len(net.products)), 0.4 if net.finished_stock else 0.6
    shift = width / 2 if net.finished_stock else 0
    right.bar(places - shift, state.backlog, width, color="#e9a23b", label="backlog")
    if net.finished_stock:
        right.bar(places + shift, state.finished, width, color="#2a6f97", label="finished stock")
    name_ticks(right.xaxis, net.products, rotation=90 if len(places) > 5 else 0)
    highest = max(state.items, state.backlog.max(), state.finished.max(), 4 * view.units[rules.ITEMS])
    right.set(title="Products", xlim=(-1, len(places)), ylim=(0, 1.05 * highest))
    left.yaxis.get_major_locator().set_params(integer=True)
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.suptitle(", ".join(_setting(view, state)))


def _setting(view: PostponementView, state: State) -> list[str]:
    crews = [f"crews {state.crew}+{view.network.workers - state.crew}"] if "crew" in view.layout else []
    return crews + (["busy" if state.busy else "calm"] if "busy" in view.layout else [])


def _by_product(view: PostponementView, counts: Array) -> str:
    if len(counts) == 1:
        return f"{counts[0]:.0f}"
    named = zip(view.network.products, counts, strict=True)
    return " + ".join(f"{count:.0f} {name}" for name, count in named if count) or "0"
