"""Postponement: at each event, decide who makes generic items and who turns them into products."""

from flexenv.core.problem import Problem
from flexenv.postponement import decisions, idle, metrics, render
from flexenv.postponement.scenario import PostponementScenario
from flexenv.postponement.simulator import PostponementSimulator

PROBLEM = Problem(
    name="postponement",
    env_id="flexenv/Postponement-v0",
    summary="At each event, decide who makes generic items and who turns them into products.",
    default_scenario="shared-workers",
    scenario=PostponementScenario,
    simulator=PostponementSimulator,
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
