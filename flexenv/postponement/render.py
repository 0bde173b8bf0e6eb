"""Postponement in words and pictures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.errors import printable
from flexenv.core.rendering import name_ticks
from flexenv.core.types import Array, JsonMapping
from flexenv.io.formatting import format_number, format_table
from flexenv.postponement import rules
from flexenv.postponement.view import PostponementView, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OUTCOMES = (
    "nothing happens",
    "an order arrives",
    "an item is made",
    "a product is finished",
    "a job changes phase",
    "demand switches",
)


def describe(view: PostponementView, observation: Array) -> str:
    """Put an observation into words: the buffer, then a row for each product."""
    net = view.network
    state = view.read(observation)
    columns = {"backlog": state.backlog}
    if net.finished_stock:
        columns["finished"] = state.finished
    if "started" in view.layout:
        columns["started"] = state.started.sum(axis=-1)
    rows = [[name, *(str(values[p]) for values in columns.values())] for p, name in enumerate(net.products)]
    head = [
        f"{state.items} items between the stages",
        f"generic stock {state.stock}",
        *_crews_and_regime(view, state),
    ]
    return ", ".join(head) + "\n\n" + format_table([["product", *columns], *rows])


def narrate(view: PostponementView, observation: Array, action: Array, info: Mapping[str, Array]) -> str:
    """Put a step into one line: the state, who worked where, the event and the cost."""
    state = view.read(observation)
    seen = [f"stock {state.stock}", f"backlog {_by_product(view, state.backlog)}"]
    if view.network.finished_stock:
        seen.append(f"finished {_by_product(view, state.finished)}")
    done = [f"making {info['stage1']:.0f}", f"finishing {_by_product(view, info['stage2'])}"]
    if view.scenario.move_cost and info["moves"]:
        done.append(f"moved {info['moves']:.0f}")
    cost = format_number(sum(float(info[part]) for part in rules.COSTS))
    parts = [", ".join(seen + _crews_and_regime(view, state)), ", ".join(done), _OUTCOMES[int(info["event"])]]
    return printable(" | ".join([*parts, f"cost {cost}"]))


def draw_step(
    view: PostponementView, observation: Array, action: Array, info: JsonMapping, figure: "Figure"
) -> None:
    """Draw the line with the workers where they worked in the last step."""
    draw(view, observation, figure)
    worker_axes = figure.axes[0]
    worker_axes.clear()
    making = round(float(info["stage1"]))
    finishing = round(float(np.sum(info["stage2"])))
    crews = {"stage 1": making, "stage 2": finishing, "idle": view.network.workers - making - finishing}
    size = min(200, 2000 / view.network.workers)
    for place, (name, crew) in enumerate(crews.items()):
        fill = "white" if name == "idle" else "#444444"
        worker_axes.scatter(np.full(crew, place), np.arange(crew) + 1, size, fill, edgecolors="#444444")
    worker_axes.set_xticks(range(len(crews)), list(crews))
    height = max(view.network.workers, 6) + 0.7
    worker_axes.set(title="Workers in the last step", xlim=(-0.6, 2.6), ylim=(0.3, height), yticks=[])


def draw(view: PostponementView, observation: Array, figure: "Figure") -> None:
    """Draw the line from left to right: the workers, the items between the stages, and the products."""
    net = view.network
    state = view.read(observation)
    worker_axes, buffer_axes, product_axes = figure.subplots(1, 3, width_ratios=(3, 2, 4))
    product_axes.sharey(buffer_axes)
    _draw_workers(view, state, worker_axes)

    buffer_axes.bar(0, state.stock, 0.6, color="#2a6f97", label="generic stock")
    buffer_axes.bar(
        0, state.items - state.stock, 0.6, state.stock, color="#9dbfd4", label="claimed by orders"
    )
    buffer_axes.set(title="Between the stages", ylabel="units", xticks=[], xlim=(-1, 1))

    places = np.arange(len(net.products))
    if net.finished_stock:
        product_axes.bar(places - 0.2, state.backlog, 0.4, color="#e9a23b", label="backlog")
        product_axes.bar(places + 0.2, state.finished, 0.4, color="#4c956c", label="finished stock")
    else:
        product_axes.bar(places, state.backlog, 0.6, color="#e9a23b", label="backlog")
    name_ticks(product_axes.xaxis, net.products, rotation=90 if len(places) > 5 else 0)
    highest = max(state.items.max(), state.backlog.max(), state.finished.max(), 4 * view.units[rules.ITEMS])
    product_axes.set(title="Products", xlim=(-1, len(places)), ylim=(0, 1.05 * highest))
    buffer_axes.locator_params(axis="y", integer=True)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(", ".join(_crews_and_regime(view, state)))


def _draw_workers(view: PostponementView, state: State, axes: "Axes") -> None:
    """A dot for each worker, at the stage where it stands.

    Workers who move for free stand nowhere in particular. They are drawn at stage 2 as far as there are
    orders with an item for them, and the others as free.
    """
    net = view.network
    can_finish = state.backlog.sum() + (net.workers if net.finished_stock else 0)
    if net.stage1.work:
        can_finish = min(can_finish, state.items)
    if view.scenario.shared_workers and not view.scenario.move_cost:
        at_stage2 = min(can_finish, net.stage2.max_workers)
        crews = {"free for stage 1": net.workers - at_stage2, "stage 2": at_stage2}
    else:
        crews = {"stage 1": int(state.crew), "stage 2": net.workers - int(state.crew)}
    size = min(200, 2000 / net.workers)
    for place, (name, crew) in enumerate(crews.items()):
        rows = np.arange(crew)
        has_work = rows < can_finish if name == "stage 2" else np.ones(crew, np.bool_)
        axes.scatter(
            np.full(crew, place), rows + 1, size, np.where(has_work, "#444444", "white"), edgecolors="#444444"
        )
    axes.scatter([], [], 60, "#444444", label="worker")
    axes.scatter([], [], 60, "white", edgecolors="#444444", label="worker with nothing to finish")
    axes.set_xticks(range(len(crews)), list(crews))
    axes.set(title="Workers", xlim=(-0.6, len(crews) - 0.4), ylim=(0.3, max(net.workers, 6) + 0.7), yticks=[])


def _crews_and_regime(view: PostponementView, state: State) -> list[str]:
    words = []
    if "crew" in view.layout:
        words.append(f"crews {state.crew}+{view.network.workers - state.crew}")
    if "busy" in view.layout:
        words.append("busy" if state.busy else "calm")
    return words


def _by_product(view: PostponementView, counts: Array) -> str:
    if len(counts) == 1:
        return f"{counts[0]:.0f}"
    named = zip(view.network.products, counts, strict=True)
    return " + ".join(f"{count:.0f} {name}" for name, count in named if count) or "0"
