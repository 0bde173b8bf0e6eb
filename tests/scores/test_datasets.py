"""Minari datasets, read back by Minari and replayed on the environment that it recovers."""

import os
import sys
from pathlib import Path

import minari
import numpy as np
import pytest

import flexenv
from flexenv import datasets
from flexenv_baselines import make_policy
from tests.support import DEFAULTS, short


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "root"))
    return tmp_path / "root"


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode in dataset:
        (metadata,) = dataset.storage.get_episode_metadata([episode.id])
        np.testing.assert_equal(env.reset(seed=int(metadata["seed"]))[0], episode.observations[0])
        assert episode.terminations[-1] or episode.truncations[-1]
        for step, action in enumerate(episode.actions):
            assert action in env.action_space
            *found, info = env.step(action)
            ends = [episode.terminations[step], episode.truncations[step]]
            np.testing.assert_equal(found, [episode.observations[step + 1], episode.rewards[step], *ends])
            np.testing.assert_equal({key: episode.infos[key][step + 1] for key in info}, info)
            if hasattr(env.unwrapped, "action_masks"):
                np.testing.assert_equal(episode.infos["action_mask"][step + 1], env.unwrapped.action_masks())


@pytest.mark.parametrize("name", DEFAULTS)
def test_every_episode_replays(name, monkeypatch):
    monkeypatch.setattr(datasets, "_MAX_LANES", 2)
    scenario = short(name)
    datasets.write_minari(scenario, make_policy("random", scenario), "ours/random-v0", episodes=3)
    dataset = minari.load_dataset("ours/random-v0")
    assert (dataset.total_episodes, list(minari.list_local_datasets())) == (3, ["ours/random-v0"])
    assert dataset.total_steps == sum(len(episode) for episode in dataset)
    assert len({episode.observations.tobytes() for episode in dataset}) == 3
    assert_replays(dataset)


def test_a_plain_function_is_asked_one_observation_at_a_time(tmp_path, root):
    def rule(observation):
        return [3.0, float(observation[1] < 1) - 0.9]

    dataset = datasets.write_minari(short("lost-sales"), rule, "rule-v1", episodes=2, folder=tmp_path / "own")
    assert_replays(dataset)
    assert (os.listdir(tmp_path / "own"), os.environ["MINARI_DATASETS_PATH"]) == (["rule-v1"], str(root))


def test_a_policy_that_fails_leaves_no_dataset(root):
    with pytest.raises(flexenv.InputError, match="NaN"):
        datasets.write_minari("lost-sales", lambda observation: [np.nan, 0], "ours/bad-v0")
    assert os.listdir(root) == []


def test_the_command_writes_once_and_explains_bad_input(cli, root, monkeypatch):
    command = ["dataset", "lost-sales", "-p", "base-stock:level=16", "--episodes", 2, "--set", "horizon=5"]
    found = cli(*command, "--json").json
    assert (found["id"], found["steps"]) == ("flexenv/lost-sales/base-stock-level-16-v0", 10)
    assert Path(found["folder"]) == root / found["id"]
    assert_replays(minari.load_dataset(found["id"]))
    for options, message in [((), "already exists"), (("--id", "../up-v0"), "must be letters")]:
        refused = cli(*command, *options)
        assert (refused.status, message in refused.err) == (2, True)
    monkeypatch.setitem(sys.modules, "minari", None)
    assert "pip install '.[minari]'" in cli(*command).err
