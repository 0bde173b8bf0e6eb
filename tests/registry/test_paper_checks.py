"""`reproduce` derives each verdict from the numbers, so a wrong one fails."""

import dataclasses
import importlib
import json
import math

import pytest

from flexenv_baselines.core.paper_check import Check, read_table

RIGHT = Check(
    "Table 1", "base case", "cost", printed=4.4, expected=4.404, ours=4.4041, tolerance=0.001, precision=0.005
)


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "ok"),
        ({"printed": None}, "ok"),
        ({"printed": 4.41}, "differs"),
        ({"printed": math.nan}, "differs"),
        ({"printed": 4.41, "misprint": "A known slip."}, "misprint"),
        ({"misprint": "A known slip."}, "ok"),
        ({"ours": 4.406, "misprint": "A known slip."}, "differs"),
    ],
)
def test_the_verdict_follows_the_numbers(changes, verdict):
    assert dataclasses.replace(RIGHT, **changes).verdict == verdict


def test_a_changed_printed_figure_changes_the_verdict_and_the_exit_status(cli, monkeypatch):
    def tampered(package, name):
        rows = read_table(package, name)
        if name != "examples.csv":
            return []
        rows[0]["printed"] = "78.99"  # for 78.96
        next(row for row in rows if row["status"] == "erratum")["printed"] = "262.3"  # now right
        return rows

    monkeypatch.setattr(
        importlib.import_module("flexenv_baselines.capacity.reproduce"), "read_table", tampered
    )
    done = cli("reproduce", "capacity", "--json")
    verdicts = [check["verdict"] for check in json.loads(done.out)["checks"]]
    assert (done.status, verdicts[0], set(verdicts[1:])) == (1, "differs", {"ok"})
