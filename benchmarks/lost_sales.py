"""Zipkin's (2008) sixteen Poisson lost-sales cases: our optimum and tuned base stock beside his costs.

Run `python benchmarks/lost_sales.py`. The exit status is 1 if a cost is off by more than its tolerance.
"""

import sys
import time

import flexenv
import flexenv_baselines
from flexenv.io.formatting import format_table
from flexenv_baselines.core.paper_check import read_table

STEPS = 20_000_000  # keeps the sampling error well inside the rounding of the published costs


def compare(row: dict[str, str]) -> tuple[list[str], bool]:
    start = time.process_time()
    scenario = flexenv.load_scenario(
        "lost-sales", {"lead_time": int(row["lead_time"]), "products.Item.margin": float(row["margin"])}
    )
    optimal = flexenv_baselines.solve(scenario, "optimal").value
    policy = flexenv_baselines.make_policy("base-stock:tuned", scenario)
    tuned = flexenv.evaluate(scenario, policy, steps=STEPS)["policy"]["cost"]
    errors = optimal - float(row["optimal_cost"]), tuned.mean - float(row["best_base_stock_cost"])
    matches = max(map(abs, errors)) <= float(row["tolerance"])
    cells = [row["margin"], row["lead_time"], row["optimal_cost"], f"{optimal:.3f}"]
    cells += [row["best_base_stock_cost"], f"{tuned.mean:.3f} ± {tuned.high - tuned.mean:.3f}"]
    return [*cells, f"{time.process_time() - start:.0f}", "ok" if matches else "differs"], matches


def main() -> int:
    results = [compare(row) for row in read_table("flexenv_baselines.allocation", "lost_sales_poisson.csv")]
    header = ["margin", "lead time", "optimal", "ours", "base stock", "ours", "CPU s", "verdict"]
    print(format_table([header, *(cells for cells, _ in results)], left=0))
    return 0 if all(matches for _, matches in results) else 1


if __name__ == "__main__":
    sys.exit(main())
