"""Design's max-flow against SciPy's `maximum_flow` on 20 × 20 designs: `python benchmarks/max_flow.py`.

Both solve the same whole-numbered demands from nothing, and must agree. SciPy's matrix is built once a
design, so that only the solves are timed. The exit status is 1 if a ratio is under the target.
"""

import statistics
import sys
import time

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

import flexenv
from flexenv.core.types import Array
from flexenv.design.network import Network
from flexenv.io.formatting import format_table
from flexenv_baselines.design.planning import chains, hub_and_chain

TARGET = 50
METHODS = ("dinic", "edmonds_karp")  # the faster counts
NETWORKS, DRAWS, SCIPY_DRAWS, REPEATS = 5, 10_000, 200, 5


def time_scipy(net: Network, design: Array, demand: Array, method: str) -> tuple[float, list[int]]:
    """Return the seconds a solve, and the flows. Node 0 is the source, and the last node the sink."""
    n = len(net.products)
    arcs = np.zeros((2 * n + 2, 2 * n + 2), np.int32)
    arcs[0, 1 : n + 1] = 1
    arcs[1 : n + 1, n + 1 : -1] = design * net.capacity
    arcs[n + 1 : -1, -1] = net.capacity
    graph, flows = sparse.csr_array(arcs), []
    began = time.process_time()
    for row in demand:
        graph.data[:n] = row
        flows.append(maximum_flow(graph, 0, 2 * n + 1, method=method).flow_value)
    return (time.process_time() - began) / len(demand), flows


def compare(net: Network, design: Array, demand: Array) -> tuple[float, float]:
    """Return our seconds a solve, and SciPy's."""
    began = time.process_time()
    sales, _ = net.sell(design, demand)
    ours = (time.process_time() - began) / len(demand)
    theirs, flows = min(time_scipy(net, design, demand[:SCIPY_DRAWS], method) for method in METHODS)
    np.testing.assert_array_equal(sales[:SCIPY_DRAWS], flows)
    return ours, theirs


def main() -> int:
    scenarios = (flexenv.load_scenario("hub-random", {"generator.seed": k}) for k in range(NETWORKS))
    networks = [flexenv.make_view(scenario).network for scenario in scenarios]
    generator = np.random.default_rng(0)
    kinds = {
        "long chain": chains.long_chain,
        "hub and chain": hub_and_chain.vhc,
        "dedicated and about 40 random links": lambda net: net.existing | (generator.random((20, 20)) < 0.1),
    }
    rows, ratios = [["design", "flexenv, solves/s", "SciPy, solves/s", "ratio"]], []
    for name, make in kinds.items():
        cases = [(net, make(net), np.rint(net.sample(DRAWS, seed=0))) for net in networks]
        compare(*cases[0])  # compiles
        times = [np.mean([compare(*case) for case in cases], axis=0) for _ in range(REPEATS)]
        ours, theirs = np.median(times, axis=0)
        ratios.append(statistics.median(scipy / own for own, scipy in times))
        rows.append([name, f"{1 / ours:,.0f}", f"{1 / theirs:,.0f}", f"{ratios[-1]:.0f}"])
    print(f"{format_table(rows)}\n\nThe target is a ratio of {TARGET}.")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
