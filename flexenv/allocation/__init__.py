"""Allocation: each period, decide what every plant builds and how many components to order."""

from flexenv.allocation import decisions, idle, metrics, render
from flexenv.allocation.generators import make_network
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.core.problem import Problem

__all__ = ["make_network"]

PROBLEM = Problem(
    name="allocation",
    env_id="flexenv/Allocation-v0",
    summary="Each period, decide what every plant builds and how many components to order.",
    default_scenario="two-plant",
    scenario=AllocationScenario,
    simulator=AllocationSimulator,
    objective="cost",
    schedule=metrics.schedule,
    metrics=metrics.measure,
    levels=("backlog", "inventory"),
    describe=render.describe,
    narrate=render.narrate,
    draw=render.draw,
    draw_step=render.draw_step,
    decisions=decisions.panels,
    outline=metrics.OUTLINE,
    idle_settings=idle.idle_settings,
)
