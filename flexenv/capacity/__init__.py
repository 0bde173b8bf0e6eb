"""Capacity: buy dedicated or flexible capacity before demand is known, then produce with it."""

from flexenv.capacity import decisions, idle, metrics, render
from flexenv.capacity.scenario import CapacityScenario
from flexenv.capacity.simulator import CapacitySimulator
from flexenv.core.problem import Problem

PROBLEM = Problem(
    name="capacity",
    env_id="flexenv/Capacity-v0",
    summary="Buy dedicated or flexible capacity before demand is known, then produce with it.",
    default_scenario="three-product",
    scenario=CapacityScenario,
    simulator=CapacitySimulator,
    objective="profit",
    schedule=metrics.schedule,
    metrics=metrics.measure,
    describe=render.describe,
    narrate=render.narrate,
    draw=render.draw,
    decisions=decisions.panels,
    outline=metrics.OUTLINE,
    idle_settings=idle.idle_settings,
)
