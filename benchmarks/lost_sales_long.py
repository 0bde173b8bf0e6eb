"""`--algo auto` on lost sales with long lead times, beside the best published learners and other references.

It fills the two tables of docs/lost-sales.md, in about 25 CPU-minutes, and resumes from its work folder.
"""

import argparse
import json
import time
from pathlib import Path
from typing import NamedTuple

import flexenv
import flexenv_agents
import flexenv_baselines
from benchmarks.pages import ROOT, fill, markdown_table
from flexenv.core.types import JsonDict
from flexenv.jobs.pool import use_one_thread
from flexenv.jobs.store import JobStore, job_key
from flexenv_baselines.core.paper_check import read_table

TRAINING_STEPS = 2_500_000
TRAINING_SEED = 1
EVALUATION_STEPS = 16_000_000
EVALUATION_SEED = 2026
BOUND_UPDATES = 1500
RIVAL = "capped-base-stock:tuned"
OURS = ("Our tuned rule", "Our agent")


class Case(NamedTuple):
    demand: JsonDict
    margin: float
    lead_time: int
    reference: str | None = None  # a method of `solve`, where no figure is published


OTHER_DEMAND = [
    Case({"distribution": "geometric", "mean": 5}, 9, 5, "optimal"),
    Case({"distribution": "geometric", "mean": 5}, 19, 9, f"dual-bound:updates={BOUND_UPDATES}"),
    Case({"distribution": "gamma", "mean": 20, "sd": 12}, 9, 9, f"dual-bound:updates={BOUND_UPDATES}"),
    Case({"distribution": "normal", "mean": 20, "sd": 5}, 39, 7, f"dual-bound:updates={BOUND_UPDATES}"),
]


def measure(case: Case) -> JsonDict:
    changes = {"products.Item.demand": case.demand, "products.Item.margin": case.margin}
    scenario = flexenv.load_scenario("lost-sales", changes, lead_time=case.lead_time)
    start = time.process_time()
    agent = flexenv_agents.train(scenario, "auto", steps=TRAINING_STEPS, seed=TRAINING_SEED, evaluations=0)
    seconds = time.process_time() - start
    policies = {"agent": agent, "rival": flexenv_baselines.make_policy(RIVAL, scenario)}
    results = flexenv.evaluate(scenario, policies, steps=EVALUATION_STEPS, seed=EVALUATION_SEED, workers=1)
    return {
        **{name: results[name]["cost"]._asdict() for name in policies},
        "reference": case.reference and flexenv_baselines.solve(scenario, case.reference).value,
        "cpu_seconds": seconds,
    }


def stored_result(store: JobStore[JsonDict], case: Case) -> JsonDict:
    key = job_key(case, TRAINING_STEPS, TRAINING_SEED, EVALUATION_STEPS, EVALUATION_SEED)
    result = store.get(key) or store.put(key, json.dumps(measure(case)))
    print(case, result, flush=True)
    return result


def our_cells(result: JsonDict, reference: float) -> list[str]:
    """The rule's cost, the agent's, and how far the agent is above a reference."""
    agent = result["agent"]
    noise = (agent["high"] - agent["mean"]) / reference
    difference = f"{agent['mean'] / reference - 1:+.2%} ± {noise:.2%}".replace("-", "−")
    return [f"{result['rival']['mean']:.3f}", f"{agent['mean']:.3f}", difference]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.lost_sales_long", description=__doc__)
    parser.add_argument("--work", type=Path, default=ROOT / "runs" / "lost-sales-long")
    store = JobStore(parser.parse_args().work, json.loads)
    use_one_thread()
    seconds = []
    published = [
        [
            "Margin",
            "Lead time",
            "Best published learner",
            *OURS,
            "Agent over published",
        ]
    ]
    for row in read_table("flexenv_baselines.allocation", "lost_sales_long.csv"):
        demand = {"distribution": row["distribution"], "mean": float(row["mean"])}
        result = stored_result(store, Case(demand, float(row["margin"]), int(row["lead_time"])))
        best = float(row["best_learnt_cost"])
        published.append([row["margin"], row["lead_time"], f"{best:.3f}", *our_cells(result, best)])
        seconds.append(result["cpu_seconds"])
    others = [["Demand", "Margin", "Lead time", "Reference", *OURS, "Agent over reference"]]
    for case in OTHER_DEMAND:
        result = stored_result(store, case)
        figures = [f"{key} {value}" for key, value in case.demand.items() if key != "distribution"]
        kind = "optimum" if case.reference == "optimal" else "bound"
        cells = [", ".join([case.demand["distribution"], *figures]), str(case.margin), str(case.lead_time)]
        others.append(
            [*cells, f"{result['reference']:.3f} ({kind})", *our_cells(result, result["reference"])]
        )
        seconds.append(result["cpu_seconds"])
    method = (
        f"Each agent trains for {TRAINING_STEPS:,} steps with one seed and the default\n"
        f"hyperparameters, which took {min(seconds):.0f} to {max(seconds):.0f} CPU seconds. "
        f"It is evaluated on {EVALUATION_STEPS:,} other steps."
    )
    parts = {"method": method, "published": markdown_table(published), "others": markdown_table(others)}
    fill(ROOT / "docs" / "lost-sales.md", parts)


if __name__ == "__main__":
    main()
