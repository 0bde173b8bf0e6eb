"""Every shipped agent loads, and leads its best rival by what was recorded, on the same random numbers."""

import json
import math

import pytest

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv_agents import load, pretrained
from flexenv_agents.shipped import shipped_folders
from flexenv_baselines import make_policy

FOLDERS = shipped_folders()
SHARE_OF_STEPS = {
    "postponement-hard": 2.5,
    "two-server": 0.5,
}  # a gain that is small beside the noise needs more


def test_each_problem_has_one_and_all_are_small():
    assert {json.loads((f / "agent.json").read_text())["scenario"]["problem"] for f in FOLDERS} == set(
        PROBLEMS
    )
    assert sum(path.stat().st_size for folder in FOLDERS for path in folder.iterdir()) < 5e6


@pytest.mark.filterwarnings("ignore::flexenv.evaluation.evaluate.EvaluationWarning")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_it_differs_from_its_rival_as_was_recorded(folder):
    agent = pretrained(load(folder).scenario)
    assert (folder / agent.settings.weights).exists()
    assert agent.settings.command.endswith(f"--seed {agent.settings.seed}")
    recorded = json.loads((folder / "score.json").read_text())
    rival = make_policy(recorded["rival"]["name"], agent.scenario, **recorded["rival"]["parameters"])
    steps = int(
        PROBLEMS[agent.scenario.problem].schedule(agent.scenario).steps
        * SHARE_OF_STEPS.get(folder.name, 1 / 8)
    )
    found = flexenv.evaluate(agent.scenario, {"agent": agent, "rival": rival}, steps=steps, seed=99)
    ours, theirs = found.difference("agent", "rival"), recorded["difference"]
    tolerance = 4 * math.hypot(ours.high - ours.mean, theirs["high"] - theirs["mean"]) / 1.96
    assert abs(ours.mean - theirs["mean"]) <= tolerance
    if abs(theirs["mean"]) > 0.003 * abs(recorded["mean"]):  # then the rival itself must not pass
        assert tolerance < abs(theirs["mean"])


def test_the_command_finds_it_by_scenario(cli):
    options = ["-p", "pretrained", "--steps", 2000, "--no-reference"]
    assert cli("benchmark", "two-plant", *options).err == ""
    assert "with other settings" in cli("benchmark", "two-plant", "--set", "holding_cost=0.1", *options).err
    refused = cli("benchmark", "shared-components", *options)
    assert (refused.status, "there is no agent for shared-components" in refused.err) == (2, True)
