"""Design: choose which plant can build which product, one link at a time, before demand is known."""

from flexenv.core.problem import Problem
from flexenv.design import decisions, idle, metrics, render
from flexenv.design.scenario import DesignScenario
from flexenv.design.simulator import DesignSimulator

PROBLEM = Problem(
    name="design",
    env_id="flexenv/Design-v0",
    summary="Choose which plant can build which product, one link at a time.",
    default_scenario="four-line",
    scenario=DesignScenario,
    simulator=DesignSimulator,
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
