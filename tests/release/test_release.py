"""What was released keeps working, and what was stored keeps opening. Never edit a fixture to pass."""

import json
import re
import shutil

import gymnasium as gym
import numpy as np
import pytest

import flexenv
import flexenv_agents
from flexenv.core.problem import PROBLEMS
from flexenv.task_sets.task import task_sets
from flexenv_agents.learners.registry import ALGORITHMS
from flexenv_cli.sweeps.grid import plan_sweep
from tests.release.record import FIXTURES, NAMES, content_of_set, play, short_trajectory
from tests.release.surface import ROOT, public_modules, surface

TRAJECTORIES = sorted(FIXTURES.glob("trajectories/*/*.json"))
IDS = sorted(FIXTURES.glob("ids/*.json"))
AGENTS = sorted(FIXTURES.glob("agents-v*/*"))


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_no_public_name_is_lost_or_added_unawares():
    pinned, found = set(NAMES.read_text(encoding="utf-8").splitlines()), surface()
    assert sorted(pinned - found) == [], "these were released, and must keep working"
    assert sorted(found - pinned) == [], "if these are meant to be public, run python -m tests.release.record"


def test_the_manual_imports_only_public_names():
    public = {module.__name__: module.__all__ for module in public_modules()}
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in pages)
    used = re.findall(r"^from (flexenv\S*) import (.*)", text, re.MULTILINE)
    used += re.findall(r"\b(flexenv(?:_agents|_baselines)?)\.(\w+)\(", text)
    used = [(module, names) for module, names in used if "newsvendor" not in module]  # the tutorial's own
    assert used
    for module, names in used:
        for name in names.split(", "):
            assert name in public.get(module, ()) or f"{module}.{name}" in public, (module, name)


def test_every_id_and_algorithm_has_a_fixture():
    assert {read(path)["id"] for path in TRAJECTORIES} >= {problem.env_id for problem in PROBLEMS.values()}
    ids = {env_id for env_id in gym.registry if env_id.startswith("flexenv/")}
    assert ids - {read(path)["id"] for path in TRAJECTORIES + IDS} == set(), "run tests.release.record"
    assert {read(folder / "agent.json")["algo"] for folder in AGENTS} == set(ALGORITHMS)


@pytest.mark.parametrize("path", TRAJECTORIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_scenario_opens_and_its_id_replays_the_trajectory(path):
    stored, scenario = read(path), flexenv.load_scenario(path.with_suffix(".toml"))
    assert scenario == flexenv.load_scenario(stored["settings"])
    found = play(gym.make(stored["id"], scenario=scenario), stored["actions"])
    for key in ("rewards", "ends", "observations"):
        np.testing.assert_allclose(found[key], stored[key], rtol=1e-6, atol=1e-9, err_msg=key)
    for info, old in zip(found["infos"], stored["infos"], strict=True):
        for key in old:
            np.testing.assert_allclose(info[key], old[key], rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("path", IDS, ids=lambda path: path.stem)
def test_a_scenarios_id_keeps_its_figures_and_its_trajectory(path):
    stored = read(path)
    scenario = flexenv.load_scenario(stored["settings"])
    assert gym.make(stored["id"]).unwrapped.scenario == scenario
    assert gym.make_vec(stored["id"], 2).scenario == scenario
    for key, values in short_trajectory(stored["id"]).items():
        np.testing.assert_allclose(values, stored[key], rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", task_sets())
def test_a_task_set_is_frozen(name):
    pinned = read(FIXTURES / "task-sets" / f"{name}.json")
    assert list(content_of_set(name).items()) == list(pinned.items()), "a changed set takes a new name"


@pytest.mark.parametrize("stored", AGENTS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_agent_acts_as_it_did_and_trains_on(stored, tmp_path):
    agent, acts = flexenv_agents.load(stored), read(stored / "acts.json")
    np.testing.assert_allclose(agent.predict(acts["observations"])[0], acts["actions"], atol=1e-5)
    folder, steps = shutil.copytree(stored, tmp_path / "agent"), agent.settings.steps + 1
    assert flexenv_agents.train(agent.scenario, out=folder, steps=steps, resume=True).settings.steps >= steps


def test_a_stored_sweep_file_opens():
    assert len(plan_sweep(str(FIXTURES / "sweep-v1.toml")).tasks) == 2 * 2 * 3 * 2


def test_a_stored_result_can_be_made_again_from_itself(cli):
    stored = read(FIXTURES / "benchmark-v1.json")
    scenario = flexenv.load_scenario(stored["settings"])
    assert scenario == flexenv.load_scenario(stored["scenario"])
    options = [word for result in stored["results"] for word in ("-p", result["policy"])]
    found = cli(
        "benchmark", scenario.name, *options, "--steps", stored["steps"], "--no-reference", "--json"
    ).json
    for result, old in zip(found["results"], stored["results"], strict=True):
        assert result["metrics"]["cost"] == pytest.approx(old["metrics"]["cost"])


def test_the_citation_has_this_version():
    assert f"\nversion: {flexenv.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
