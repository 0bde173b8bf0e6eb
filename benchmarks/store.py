"""Recompute what the package stores for its shipped scenarios: the dual bounds and the tuned heuristics.

Run it after a change to a shipped scenario, a heuristic, the tuner or the bound. It takes about 40
CPU-minutes.
"""

import argparse
import json
from pathlib import Path

import flexenv
import flexenv_baselines
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonDict
from flexenv.io.files import write_atomically
from flexenv_baselines.allocation.dual_bound.estimate import dual_bound
from flexenv_baselines.core.api import tune_strongest
from flexenv_baselines.core.stored import FORMAT_VERSION, content_hash

FOLDER = Path(flexenv_baselines.__file__).parent / "stored"
SEED = 0
# `lost-sales` needs none, since its optimum is quick.
BOUND_UPDATES = {
    "two-plant": 3000,
    "chain-6": 6000,
    "network-8x16": 1600,
    "two-plant-persistent": 2000,
    "shared-components": 1500,
    "two-plant-unbalanced": 1200,
    "two-plant-regions": 1200,
    "three-stage": 600,
    "lost-sales-long": 3000,
    "supplier-outages": 1500,
    "hidden-demand": 1500,
}


def bound_of(name: str) -> JsonDict:
    return dual_bound(flexenv.load_scenario(name), SEED, updates=BOUND_UPDATES[name])._asdict()


def tuned_of(name: str) -> JsonDict:
    policies = tune_strongest(flexenv.load_scenario(name), SEED)
    return {"policies": {label: policy.parameters for label, policy in policies.items()}}


def store(kind: str, name: str, entry: JsonDict) -> None:
    """Replace a scenario's entry. Each stands on a line of its own."""
    path = FOLDER / f"{kind}.json"
    entries = json.loads(path.read_text(encoding="utf-8"))["scenarios"]
    entries = {key: old for key, old in entries.items() if old["name"] != name}
    entries[content_hash(flexenv.load_scenario(name))] = {"name": name, **entry}
    by_name = sorted(entries.items(), key=lambda item: item[1]["name"])
    lines = ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in by_name)
    write_atomically(path, f'{{"version": {FORMAT_VERSION}, "scenarios": {{\n{lines}\n}}}}\n'.encode())


def main() -> None:
    shipped = [name for problem in PROBLEMS.values() for name in problem.scenario_files()]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.store", description=__doc__)
    parser.add_argument("--only", action="append", choices=shipped, help="a scenario; repeat it")
    parser.add_argument("--kind", choices=["bounds", "tuned"], help="only one of the two")
    options = parser.parse_args()
    for name in options.only or shipped:
        if options.kind != "tuned" and name in BOUND_UPDATES:
            store("bounds", name, bound_of(name))
        if options.kind != "bounds":
            store("tuned", name, tuned_of(name))
        print(name, flush=True)


if __name__ == "__main__":
    main()
