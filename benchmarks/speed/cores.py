"""Two workers over one: by the clock, and by the processor time of the busier process.

The second is what an idle machine's clock would show, and can be had on a busy one.
"""

import functools
import os
import time
from collections.abc import Callable

import flexenv
import flexenv_agents
import flexenv_baselines
from benchmarks.speed.evaluation import SCENARIOS
from benchmarks.speed.timing import LANES, Table, make_vec, vector
from flexenv.core.types import PolicyLike
from flexenv.jobs.pool import share_calls

_REPEATS = 2


def _evaluate(scenario: str, policies: PolicyLike, workers: int) -> object:
    return flexenv.evaluate(scenario, policies, workers=workers).to_dict()


def _step(scenario: str, workers: int) -> object:
    work = vector(make_vec(scenario, LANES), 4000)
    return share_calls([work, work], workers, [True, True])


def _helpers_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _row(name: str, work: Callable[[int], object]) -> list[str]:
    clock: dict[int, list[float]] = {1: [], 2: []}
    processor: dict[int, list[float]] = {1: [], 2: []}
    values = []
    for workers in (1, 2) * _REPEATS:
        started = time.perf_counter()
        own = time.process_time()
        helpers = _helpers_seconds()
        values.append(work(workers))
        clock[workers].append(time.perf_counter() - started)
        processor[workers].append(max(time.process_time() - own, _helpers_seconds() - helpers))
    ratios = [f"{min(seconds[1]) / min(seconds[2]):.2f}" for seconds in (clock, processor)]
    return [name, *ratios, "yes" if all(value == values[0] for value in values) else "NO"]


def measure() -> Table:
    works = {"stepping two-plant": functools.partial(_step, "two-plant")}
    for scenario in SCENARIOS:
        policies = flexenv_baselines.default_policies(scenario)
        works[f"the baselines of {scenario}"] = functools.partial(_evaluate, scenario, policies)
    for name, scenario, policy in (
        ("myopic alone, on two-plant", "two-plant", flexenv_baselines.make_policy("myopic", "two-plant")),
        ("index alone, on two-server", "two-server", flexenv_baselines.make_policy("index", "two-server")),
        ("the agent of two-plant", "two-plant", flexenv_agents.pretrained("two-plant")),
    ):
        works[name] = functools.partial(_evaluate, scenario, policy)
    return [["work", "clock", "processor time", "identical"], *(_row(*each) for each in works.items())]
