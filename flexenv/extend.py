"""What it takes to add a problem. `docs/new-problem.md` shows each of these at work."""

from flexenv.core.fields import Amount, Count, Positive, PositiveCount, Share
from flexenv.core.jit import kernel, struct_array
from flexenv.core.layout import Layout
from flexenv.core.problem import Outline, Problem, Schedule
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.streams import normal, uniform
from flexenv.core.totals import Totals, ratio
from flexenv.core.types import Array
from flexenv.core.view import Block, View, as_numbers

__all__ = [
    "Amount",
    "Array",
    "Block",
    "Count",
    "Layout",
    "Outline",
    "Positive",
    "PositiveCount",
    "Problem",
    "Scenario",
    "Schedule",
    "Share",
    "Simulator",
    "Totals",
    "View",
    "as_numbers",
    "kernel",
    "normal",
    "ratio",
    "struct_array",
    "uniform",
]
