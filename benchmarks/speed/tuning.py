"""Tuning a rule on chain-6: processor time, its ratio to one evaluation of the rule, and the cost found."""

import time

import flexenv
import flexenv_baselines
from benchmarks.speed.timing import Table
from flexenv.evaluation.tables import format_intervals

_SCENARIO = "chain-6"
_RULE = "myopic:order=capped"


def measure() -> Table:
    untuned = flexenv_baselines.make_policy(_RULE, _SCENARIO)
    flexenv.evaluate(_SCENARIO, untuned, steps=1000)  # which may compile
    start = time.process_time()
    tuned = flexenv_baselines.make_policy(f"{_RULE}:tuned", _SCENARIO)
    tuning = time.process_time() - start
    start = time.process_time()
    cost = flexenv.evaluate(_SCENARIO, tuned)["policy"]["cost"]
    ratio = tuning / (time.process_time() - start)
    row = [_RULE, f"{tuning:.1f}", f"{ratio:.0f}", *format_intervals([cost._asdict()])]
    return [["rule", "seconds", "evaluations' worth", "cost"], row]
