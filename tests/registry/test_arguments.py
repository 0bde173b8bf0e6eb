"""A function's bad argument is refused by name, as a scenario's bad field is."""

import re

import pytest

import flexenv
from flexenv.allocation import make_network
from flexenv.fitting import fit_scenario, read_history
from flexenv_baselines import make_policy
from flexenv_baselines.study import run_study


def fit(**options):
    return fit_scenario(read_history("sales.csv"), "lost-sales", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_network("chain", 2.5), "plants: must be a whole number, 1 or more, not 2.5"),
        (lambda: make_network("chain", 3, reach="2"), "reach: must be a whole number"),
        (lambda: make_network("chain", 3, cv=-0.1), "cv: must be a number, 0 or more"),
        (lambda: make_network("chain", 3, load=None), "load: must be a number above 0"),
        (lambda: flexenv.make_view("four-line").network.sample(1e4, 0), "draws: must be a whole number"),
        (lambda: read_history("sales.csv", most=0), "most: must be a whole number, 1 or more"),
        (lambda: read_history("sales.csv", "Van"), "products: must be a list of names"),
        (lambda: fit(season=2.5), "season: must be a whole number"),
        (lambda: fit(replay=True, holdout=1.5), "holdout: must be a whole number"),
        (lambda: run_study("three-stage", forecasts=2.5), "forecasts: must be a whole number, from 2 to"),
        (lambda: run_study("three-stage", new_links=[1.5]), "new_links: must be a whole number"),
    ],
)
def test_functions(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sales.csv").write_text("Month,Van\n" + "".join(f"2025-0{k},{k}\n" for k in range(1, 9)))
    with pytest.raises(flexenv.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("scenario", "policy", "message"),
    [
        ("two-plant", "lookahead:paths=true", "paths: must be a number, not true"),
        (
            "product-variety",
            "make-to-stock:level=[1,2]",
            "level: needs one number, or 3: one for each product",
        ),
        ("postponement-hard", "thresholds:level=[1]", "one for each regime (calm, busy), not 1"),
        ("two-server", "fcfs:base_stock=[1,2,3]", "one for each stock (A, B), not 3"),
        ("two-server", "index:reserve=2", "reserve: has no effect"),
        ("two-server", "index:lot=5", "lot: has no effect"),
        ("rationing", "index:premium=2", "premium: has no effect"),
    ],
)
def test_policies(scenario, policy, message):
    with pytest.raises(flexenv.InputError, match=re.escape(message)):
        make_policy(policy, scenario)
