"""`--algo auto`, learners that are checked before a sweep, and models that Stable-Baselines3 saved."""

import base64
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

import flexenv
from flexenv_agents import VecDiscreteActions, make_vec_env
from flexenv_agents.storage.sb3_models import load_sb3_model
from flexenv_agents.training.request import Request
from tests.cli.reading import write_toml

pytestmark = pytest.mark.filterwarnings("ignore::flexenv.EvaluationWarning")


@pytest.mark.parametrize(
    ("scenario", "base", "expected"),
    [
        ("two-plant", None, "pathwise"),
        ("two-plant", "symp", "native-ppo"),
        (flexenv.load_scenario("lost-sales", lead_time=0), None, "native-ppo"),
        ("two-server", None, "branching"),
        ("shared-workers", None, "branching"),
        ("hub-random", None, "maskable-ppo"),
    ],
)
def test_auto_picks_the_best_that_applies(scenario, base, expected):
    assert Request(flexenv.load_scenario(scenario), "AUTO", None, base, None, {}).check()[0] == expected


def test_auto_says_what_it_chose_stores_that_name_and_resumes(cli):
    arguments = [
        "train",
        "lost-sales",
        "--algo",
        "auto",
        "--evaluations",
        0,
        "--param",
        "num_envs=2",
        "--json",
    ]
    found = cli(*arguments, "--steps", 1)
    assert "auto chose pathwise" in found.err
    assert (
        found.json["algo"]
        == json.loads(Path(found.json["out"], "agent.json").read_text())["algo"]
        == "pathwise"
    )
    more = found.json["steps"] + 1
    assert cli(*arguments, "--steps", more, "--resume", "--out", found.json["out"]).json["steps"] >= more


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        ({"algo": "pppo"}, "unknown value 'pppo'; did you mean 'ppo'"),
        ({"algo": "auto", "hyperparameters": {"gama": 1}}, "gama: unknown key"),
        ({"algo": "ppo", "base": "simp"}, "unknown policy 'simp'"),
        ({"algo": "ppo", "base": "symp", "learn": "orders"}, "learn: unknown value"),
    ],
)
def test_a_sweep_refuses_a_wrong_learner_before_it_starts(cli, learner, message):
    write_toml("s.toml", scenarios=["lost-sales"], learners=[learner | {"steps": 10}])
    found = cli("sweep", "s.toml")
    assert (found.status, Path("runs").exists()) == (2, False)
    assert message in found.err


@pytest.mark.parametrize(
    ("algorithm", "scenario", "options"),
    [
        (PPO, "lost-sales", {"n_steps": 4, "batch_size": 16}),
        (
            SAC,
            "three-product",
            {"buffer_size": 99, "policy_kwargs": {"net_arch": [8], "activation_fn": torch.nn.ELU}},
        ),
        (DQN, "two-server", {"buffer_size": 99}),
        (MaskablePPO, "four-line", {"n_steps": 4, "batch_size": 16}),
    ],
)
def test_a_saved_model_acts_as_it_did_behind_its_statistics(tmp_path, algorithm, scenario, options):
    envs = make_vec_env(scenario, 4, seed=0)
    normalised = VecNormalize(VecDiscreteActions(envs) if algorithm is DQN else envs)
    model = algorithm("MlpPolicy", normalised, seed=0, **options).learn(16)
    model.save(tmp_path / "rl_model_16_steps.zip")
    normalised.save(tmp_path / "rl_model_vecnormalize_16_steps.pkl")
    loaded = load_sb3_model(tmp_path / "rl_model_16_steps.zip", flexenv.load_scenario(scenario))
    observations = 3 * np.random.default_rng(0).random((50, *envs.observation_space.shape), np.float32)
    expected = model.predict(normalised.normalize_obs(observations), deterministic=True)[0]
    np.testing.assert_allclose(loaded.predict(observations)[0], expected, atol=1e-6)


def test_the_command_takes_a_model_and_insists_on_its_statistics(cli):
    envs = VecNormalize(make_vec_env("lost-sales", 4, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=4, batch_size=16, seed=0).learn(16)
    model.save("model.zip")
    arguments = ["benchmark", "lost-sales", "--steps", 100, "--no-reference", "--json", "-p"]
    assert "needs the file of VecNormalize.save" in cli(*arguments, "model.zip").err
    envs.save("other.pkl")
    found = cli(*arguments, "model.zip,other.pkl").json["results"][0]["metrics"]["cost"]["mean"]
    assert found == pytest.approx(flexenv.evaluate("lost-sales", model, steps=100)["policy"]["cost"].mean)
    assert "observations of shape (4,)" in cli("benchmark", "two-plant", "-p", "model.zip").err
    Path("cut.zip").write_bytes(Path("model.zip").read_bytes()[:999])
    assert "is damaged, or is not a Stable-Baselines3 model" in cli(*arguments, "cut.zip").err


def test_opening_a_model_runs_none_of_its_code(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    PPO("MlpPolicy", make_vec_env("lost-sales")).save(tmp_path / "model.zip")
    with zipfile.ZipFile(tmp_path / "model.zip") as old, zipfile.ZipFile(tmp_path / "own.zip", "w") as new:
        data = json.loads(old.read("data"))
        data["policy_class"][":serialized:"] = base64.b64encode(pickle.dumps(Touch())).decode()
        new.writestr("data", json.dumps(data))
        new.writestr("policy.pth", old.read("policy.pth"))
    (tmp_path / "own.pkl").write_bytes(pickle.dumps(Touch()))
    for model, statistics in (("own.zip", None), ("model.zip", tmp_path / "own.pkl")):
        with pytest.raises(flexenv.InputError):
            load_sb3_model(tmp_path / model, flexenv.load_scenario("lost-sales"), statistics)
    assert not (tmp_path / "ran").exists()
