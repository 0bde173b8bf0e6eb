"""`search` against the other methods on random 20-product networks: `python benchmarks/design_search.py`.

Each method chooses 40 links on its own sample. All are then scored on the same fresh draws. The exit status
is 1 if `search` gains less than the target over `vhc-budget`, or takes too long on a network.
"""

import argparse
import sys
import time

import numpy as np

import flexenv
import flexenv_baselines
from flexenv.evaluation.results import Estimate
from flexenv.io.formatting import format_table

METHODS = ("long-chain", "long-chain:order=mean", "constraint-sampling", "vhc-budget", "greedy", "search")
TARGET_POINTS, TARGET_SECONDS = 1.0, 20.0


def run(method: str, network: int) -> tuple[float, float]:
    """Return the efficiency in points, and the seconds that choosing and scoring took."""
    scenario = flexenv.load_scenario("hub-random", {"generator.seed": network})
    began = time.process_time()
    solution = flexenv_baselines.solve(scenario, method, seed=network)
    return 100 * solution.details["efficiency"], time.process_time() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=30)
    networks = range(max(parser.parse_args().networks, 2))
    flexenv_baselines.solve("four-line", "search")  # compiles
    found = {method: np.array([run(method, network) for network in networks]).T for method in METHODS}
    rows = [["method", "efficiency, %", "worst", "over vhc-budget", "wins", "seconds", "longest"]]
    for method, (points, seconds) in found.items():
        lead = points - found["vhc-budget"][0]
        mean, _, high = Estimate.of(lead)
        rows.append(
            [
                method,
                *(f"{value:.1f}" for value in (points.mean(), points.min())),
                f"{mean:+.1f} ± {high - mean:.1f}",
                f"{(lead > 0).sum()} of {len(lead)}",
                *(f"{value:.1f}" for value in (seconds.mean(), seconds.max())),
            ]
        )
    print(f"{format_table(rows)}\n\nThe target is +{TARGET_POINTS:g} point in under {TARGET_SECONDS:g} s.")
    points, seconds = found["search"]
    return int((points - found["vhc-budget"][0]).mean() < TARGET_POINTS or seconds.max() >= TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
