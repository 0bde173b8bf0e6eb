"""MakeToStock: at each event, decide what every plant makes, where demand goes and who gets stock."""

from flexenv.core.problem import Problem
from flexenv.make_to_stock import decisions, idle, metrics, render
from flexenv.make_to_stock.action_codec import IDLE, TO_STOCK
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv.make_to_stock.simulator import MakeToStockSimulator

__all__ = ["IDLE", "TO_STOCK"]

PROBLEM = Problem(
    name="make-to-stock",
    env_id="flexenv/MakeToStock-v0",
    summary="At each event, decide what every plant makes, where demand goes and who gets stock.",
    default_scenario="two-server",
    scenario=MakeToStockScenario,
    simulator=MakeToStockSimulator,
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
