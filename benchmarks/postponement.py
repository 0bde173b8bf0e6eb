"""Postponement's exact costs against long runs through `step`, and how often the intervals cover them.

Run `python benchmarks/postponement.py`. The exit status is 1 if a cost is more than four standard errors off,
or if fewer intervals cover than 95% ones would in 999 of 1,000 trials.
"""

import sys

import numpy as np
from scipy import stats

import flexenv
from flexenv.evaluation.results import Estimate
from flexenv.io.formatting import format_table
from flexenv_baselines import make_policy, solve
from flexenv_baselines.postponement.reproduce import Case, dynamic_cases

STEPS = 20_000_000
GROUPS = 128  # short evaluations
LANES = 32  # in each


def through_step(case: Case) -> tuple[list[str], bool]:
    policy = make_policy(case.policy, case.scenario)
    cost = flexenv.evaluate(case.scenario, policy, steps=STEPS)["policy"]["cost"]
    errors = (cost.mean - case.cost) / ((cost.high - cost.mean) / 1.96)
    row = [case.name, f"{case.cost:.4f}", f"{cost.mean:.3f} ± {cost.high - cost.mean:.3f}", f"{errors:+.1f}"]
    return row, abs(errors) <= 4


def coverage(workers: int, shared: bool, name: str, method: str) -> tuple[list[str], bool]:
    """At a load of 0.9 in each stage. Lanes are independent, so each group of them is an evaluation."""
    work = 0.9 * workers
    scenario = flexenv.load_scenario(
        "shared-workers",
        work=work,
        stage1_work=work / 2,
        workers=workers,
        stage1_workers=None,
        shared_workers=shared,
    )
    policy = make_policy(name, scenario)
    exact = solve(scenario, method).value
    run = flexenv.evaluate(scenario, policy, steps=100).run
    costs = []
    while len(costs) < GROUPS * LANES:
        evaluation = flexenv.evaluate(scenario, policy, steps=1024 * 4 * run.warmup, seed=len(costs))
        costs += evaluation["policy"].values("cost").tolist()
    groups = np.reshape(costs, (GROUPS, LANES))
    covered = sum(low <= exact <= high for _, low, high in map(Estimate.of, groups))
    whole = Estimate.of(groups.ravel())
    row = [f"{workers} {'shared' if shared else 'fixed'} workers, {name}", f"{run.warmup:,}", f"{exact:.3f}"]
    row += [f"{whole.mean:.3f} ± {whole.high - whole.mean:.3f}", f"{covered} of {GROUPS}"]
    return row, covered >= stats.binom.ppf(0.001, GROUPS, 0.95)


def main() -> int:
    rows, met = zip(*map(through_step, dynamic_cases()), strict=True)
    print(format_table([["case", "exact", "through step", "standard errors"], *rows]), end="\n\n")
    cases = [(2, False, "base-stock", "static"), (4, True, "optimal", "optimal")]
    rows, covers = zip(*(coverage(*case) for case in cases), strict=True)
    print(format_table([["load 0.9", "warm-up", "exact", "all lanes", "intervals that cover"], *rows]))
    return int(not all(met + covers))


if __name__ == "__main__":
    sys.exit(main())
