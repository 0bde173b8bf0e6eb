"""Training, and saved agents: whole, safe to load, and clear when they are not."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import flexenv
from flexenv_agents import load, train
from flexenv_agents.storage import archives

STORED = Path(__file__).parents[1] / "fixtures" / "agent-v1"
SMALL = {"num_envs": 4, "n_steps": 8, "batch_size": 16}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "agent"))


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_learning_improves_on_the_untrained_policy():
    agents = {
        "untrained": train("lost-sales", steps=1, hyperparameters=SMALL, evaluations=0),
        "trained": train("lost-sales", steps=100_000, evaluations=0),
    }
    found = flexenv.evaluate("lost-sales", agents, steps=20_000)
    assert found["trained"]["cost"].high < 0.75 * found["untrained"]["cost"].low


def test_a_seed_and_a_number_of_steps_fix_the_agent(tmp_path):
    names = [
        train(
            "two-plant", out=tmp_path / str(k), steps=64, seed=seed, hyperparameters=SMALL, evaluations=0
        ).settings.weights
        for k, seed in enumerate((1, 1, 2))
    ]
    assert names[0] == names[1] != names[2]


def test_the_stored_format_opens_and_acts_as_its_tensors_say():
    agent, observation = load(STORED), np.array([1.2, 0.4, 0.9, 1.1], np.float32)
    with np.load(STORED / agent.settings.weights) as tensors:
        layer = "mlp_extractor.policy_net.0"
        hidden = np.tanh(tensors[f"{layer}.weight"] @ observation + tensors[f"{layer}.bias"])
        expected = np.clip(tensors["action_net.weight"] @ hidden + tensors["action_net.bias"], -1, 1)
    np.testing.assert_allclose(agent.predict(observation)[0], expected, atol=1e-6)
    assert (agent.settings.version, agent.settings.seed, agent.scenario) == (
        1,
        0,
        flexenv.load_scenario("lost-sales"),
    )


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("two-plant", r"demand has shape \(1, 1\), not \(2, 1\)"),
        (flexenv.load_scenario("lost-sales", lead_time=4), "pipeline"),
    ],
)
def test_a_scenario_of_another_shape_is_refused(scenario, message):
    with pytest.raises(flexenv.NotApplicableError, match=f"was trained on lost-sales.*{message}"):
        flexenv.evaluate(scenario, load(STORED))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "agent.json").unlink(), "is not a saved agent"),
        (lambda folder: (folder / "agent.json").write_text('{"vers'), "is not valid JSON"),
        (lambda folder: (folder / "agent.json").write_text("[]"), "must be a table"),
        (lambda folder: edit(folder, version=2), "reads up to 1"),
        (lambda folder: edit(folder, weights="../other.npz"), "weights"),
        (lambda folder: edit(folder, scenario=flexenv.load_scenario("two-plant").to_dict()), "does not hold"),
        (lambda folder: next(folder.glob("*.npz")).unlink(), "cannot be read"),
        (lambda folder: next(folder.glob("*.npz")).write_bytes(b"PK"), "truncated or damaged"),
    ],
)
def test_a_damaged_folder_is_named(folder, damage, message):
    damage(folder)
    with pytest.raises(flexenv.InputError, match=f"agent.*{message}"):
        load(folder)


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_unpickles_nothing(folder):
    archive = io.BytesIO()
    np.savez(archive, log_std=np.array([Marker(folder / "ran")], dtype=object))
    name = archives.archive_name("weights", archive.getvalue())
    (folder / name).write_bytes(archive.getvalue())
    edit(folder, weights=name)
    with pytest.raises(flexenv.InputError, match="does not hold"):
        load(folder)
    assert not (folder / "ran").exists()


def test_an_earlier_agent_is_replaced_only_when_asked(folder):
    with pytest.raises(flexenv.InputError, match="is not empty"):
        train("two-plant", out=folder, steps=1)
    (folder / "notes.txt").write_text("mine")
    agent = train("two-plant", out=folder, steps=1, hyperparameters=SMALL, overwrite=True)
    assert {path.name for path in folder.iterdir()} == {
        "agent.json",
        agent.settings.weights,
        agent.settings.checkpoint,
        "curve.csv",
        "notes.txt",
    }


def test_an_interrupt_keeps_what_was_learnt(tmp_path):
    def interrupt(task, share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(
            "two-plant",
            out=tmp_path / "new",
            steps=320,
            hyperparameters=SMALL,
            evaluations=1,
            progress=interrupt,
        )
    assert load(tmp_path / "new").settings.steps == 192
