"""The command as users meet it: output, exit statuses and files."""

import json
import sys
from pathlib import Path

import pytest

QUICK = ("--steps", 200, "--no-reference")


def test_benchmark_json_keeps_the_order_asked_for(cli):
    found = cli(
        "benchmark", "lost-sales", "-p", "SymP:z=2", "-p", "dedicated", "--steps", 200, "--seed", 3, "--json"
    ).json
    assert (found["version"], found["scenario"], found["seed"]) == (1, "lost-sales", 3)
    assert [result["policy"] for result in found["results"]] == ["SymP:z=2", "dedicated"]
    assert found["reference"] == {"kind": "optimal", "value": pytest.approx(4.40, abs=0.015)}
    cost = found["results"][0]["metrics"]["cost"]
    assert cost["low"] < cost["mean"] < cost["high"]
    gap = found["results"][0]["gap_interval"]
    assert gap["low"] < found["results"][0]["gap"] == gap["mean"] < gap["high"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("benchmark", "twoplant"), "did you mean 'two-plant'"),
        (("benchmark", "two-plant", "--set", "lead_time"), "expected KEY=VALUE"),
        (("benchmark", "two-plant", "--set", "lead_time=-1"), "lead_time: must be 0 or more"),
        (("benchmark", "two-plant", "-p", "simp"), "did you mean 'symp'"),
        (("benchmark", "two-plant", "-p", "symdl"), "does not apply"),
        (("benchmark", "two-plant", "-p", "runs/none"), "no such folder"),
        (("benchmark", "two-plant", "-p", "nowhere:policy"), "no module 'nowhere'"),
        (("benchmark", "two-plant", "--report", "out.doc"), "the name must end in"),
        (("benchmark", "two-plant", "--steps", "0"), "--steps"),
        (("solve", "two-plant", "--method", "optimum"), "did you mean 'optimal'"),
        (("train", "two-plant", "--algo", "pop"), "did you mean 'ppo'"),
        (("train", "two-plant", "--steps", "5", "--minutes", "1"), "not both"),
        (("reproduce", "alocation"), "did you mean 'allocation'"),
    ],
)
def test_bad_input_exits_with_2_and_one_clear_message(cli, arguments, message):
    found = cli(*arguments)
    assert (found.status, found.out) == (2, "")
    assert message in found.err
    assert "Traceback" not in found.err
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_a_users_own_policy_may_print_without_spoiling_the_json(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_rule.py").write_text(
        "import flexenv\n"
        "def make(scenario):\n"
        "    print('hello')\n"
        "    return lambda observation: flexenv.make_view(scenario).action(float('inf'), 18)\n"
    )
    found = cli(
        "benchmark", "lost-sales", "-p", "my_rule:make", "-p", "base-stock:level=18", *QUICK, "--json"
    )
    mine, theirs = found.json["results"]
    assert mine["metrics"] == theirs["metrics"]
    assert "hello" in found.err


SLIPS = """\
import flexenv
def misspelt(scenario):
    return lambda observation: flexenv.make_view(scenario).read(observation).demands
def in_units(scenario):
    return lambda observation: [5.0, 18.0]
def correct(scenario):
    return lambda observation: flexenv.make_view(scenario).action(5.0, 18.0)
"""


@pytest.mark.parametrize("command", [("benchmark", *QUICK), ("trace",)], ids=["benchmark", "trace"])
@pytest.mark.parametrize(
    ("policy", "status", "message"),
    [
        ("slips:misspelt", 1, "no attribute 'demands' (slips.py, line 3)"),
        ("slips:in_units", 0, "warning: slips:in_units: returned an action of size 18,"),
        ("slips.correct", 2, "write slips:correct,"),
        ("slips.py", 2, "write slips:FUNCTION,"),
        ("slips.py:correct", 0, ""),
    ],
)
def test_a_slip_in_a_users_rule_is_pointed_out(cli, monkeypatch, command, policy, status, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("slips.py").write_text(SLIPS)
    found = cli(*command, "lost-sales", "-p", policy)
    sys.modules.pop("slips", None)
    assert (found.status, message in found.err, bool(found.err)) == (status, True, bool(message)), found.err


def test_a_scenario_without_its_suffix_is_found_for_the_user(cli):
    Path("mine.toml").touch()
    assert "did you mean 'mine.toml'?" in cli("list", "mine").err


def test_a_report_replaces_nothing_unasked(cli):
    command = ("benchmark", "two-plant", "-p", "symp", *QUICK, "--report", "out/result.json")
    assert cli(*command).status == 0
    assert (cli(*command, "--seed", 1).status, json.loads(Path("out/result.json").read_text())["seed"]) == (
        2,
        0,
    )
    assert (
        cli(*command, "--seed", 1, "--force").status,
        json.loads(Path("out/result.json").read_text())["seed"],
    ) == (0, 1)


def test_train_then_benchmark_the_agent(cli):
    assert cli("train", "lost-sales", "--steps", 1, "--json").json["out"] == str(Path("runs/lost-sales-ppo"))
    found = cli("benchmark", "lost-sales", "-p", "runs/lost-sales-ppo", *QUICK, "--report", "plot.png")
    assert "runs/lost-sales-ppo" in found.out
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_list_names_every_problem_and_explains_a_scenario(cli):
    assert "flexenv/Allocation-v0" in cli("list").out
    assert "Does not apply: it serves customers from the nearest plant" in cli("list", "two-plant").out


@pytest.mark.parametrize("steps", ["2e3", "2_000", "2.0E3"])
def test_steps_may_be_written_as_in_python(cli, steps):
    command = ("benchmark", "two-plant", "-p", "symp", "--no-reference", "--json", "--steps")
    assert cli(*command, steps).json["results"] == cli(*command, 2000).json["results"]


@pytest.mark.parametrize("steps", ["0", "2.5", "nan", "inf", "1e13", "many"])
def test_steps_are_a_positive_whole_number(cli, steps):
    done = cli("train", "two-plant", "--steps", steps)
    assert done.status == 2
    assert "--steps" in done.err
    assert "whole number" in done.err
