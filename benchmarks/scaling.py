"""How Allocation's step time and memory grow with the network, and how memory grows with a run's length.

Run `python benchmarks/scaling.py`. Memory is the peak of what Python and NumPy allocate.
"""

import functools
import time
import tracemalloc
from collections.abc import Callable

import gymnasium as gym

import flexenv
import flexenv_baselines
from flexenv.allocation import make_network
from flexenv.io.formatting import format_table

LANES, REACH = 64, 10


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def step_seconds(plants: int, steps: int) -> float:
    """Build the network and its environment, and return the best time of a step."""
    envs = gym.make_vec("flexenv/Allocation-v0", LANES, scenario=make_network("chain", plants, reach=REACH))
    envs.action_space.seed(0)
    envs.reset(seed=0)
    actions, best = envs.action_space.sample(), float("inf")
    for _ in range(5):
        start = time.process_time()
        for _ in range(steps):
            envs.step(actions)
        best = min(best, (time.process_time() - start) / steps)
    return best


def main() -> None:
    step_seconds(REACH + 1, 1)  # compiles
    rows = [["plants", "links", "ns a link and lane", "bytes a link and lane"]]
    for plants in (10, 20, 50, 100, 200):
        cells = plants * REACH * LANES
        memory = peak_bytes(functools.partial(step_seconds, plants, 1))
        seconds = step_seconds(plants, 8000 // plants)
        rows.append(
            [str(plants), f"{plants * REACH:,}", f"{1e9 * seconds / cells:.1f}", f"{memory / cells:.0f}"]
        )
    print(format_table(rows, left=0), end="\n\n")

    symp = flexenv_baselines.make_policy("symp", "two-plant")
    flexenv.evaluate("two-plant", symp, steps=100)["policy"]["cost"]
    rows = [["steps evaluated", "peak kB"]]
    for steps in (10**6, 10**7, 10**8):
        memory = peak_bytes(functools.partial(flexenv.evaluate, "two-plant", symp, steps=steps))
        rows.append([f"{steps:,}", f"{memory / 1000:,.0f}"])
    print(format_table(rows, left=0))


if __name__ == "__main__":
    main()
