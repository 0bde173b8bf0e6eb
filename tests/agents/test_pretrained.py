"""Every shipped agent loads, and scores what was recorded for it."""

import json
import math

import pytest

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv_agents import load, pretrained
from flexenv_agents.shipped import shipped_folders

FOLDERS = shipped_folders()


def test_each_problem_has_one_and_all_are_small():
    assert {json.loads((f / "agent.json").read_text())["scenario"]["problem"] for f in FOLDERS} == set(
        PROBLEMS
    )
    assert sum(path.stat().st_size for folder in FOLDERS for path in folder.iterdir()) < 5e6


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_it_scores_what_was_recorded(folder):
    agent = pretrained(load(folder).scenario)
    assert (folder / agent.settings.weights).exists()
    assert agent.settings.command.endswith(f"--seed {agent.settings.seed}")
    steps = PROBLEMS[agent.scenario.problem].schedule(agent.scenario).steps // 8
    found = flexenv.evaluate(agent.scenario, agent, steps=steps, seed=99)
    ours, recorded = found["policy"][found.objective], json.loads((folder / "score.json").read_text())
    error = math.hypot(ours.high - ours.mean, recorded["high"] - recorded["mean"]) / 1.96
    assert abs(ours.mean - recorded["mean"]) < 4 * error


def test_the_command_finds_it_by_scenario(cli):
    options = ["-p", "pretrained", "--steps", 2000, "--no-reference"]
    assert cli("benchmark", "two-plant", *options).err == ""
    assert "with other settings" in cli("benchmark", "two-plant", "--set", "holding_cost=0.1", *options).err
    refused = cli("benchmark", "shared-components", *options)
    assert (refused.status, "there is no agent for shared-components" in refused.err) == (2, True)
