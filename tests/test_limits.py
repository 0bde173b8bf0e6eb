"""Past a limit there is one clear refusal, before the memory is taken. So too for outputs that fail."""

import errno
import json
import os
import shutil
import tracemalloc
from pathlib import Path

import pytest

import flexenv
import flexenv_agents
from flexenv.allocation.generators import make_network
from flexenv.io.files import MAX_TEXT_BYTES
from flexenv_baselines import make_policy
from tests.support import DEFAULTS, make_vec


def with_regions(count):
    data = make_network("full", 20).to_dict()
    distance = {plant["name"]: 1 for plant in data["plants"]}
    return flexenv.load_scenario(data, regions=[{"name": k, "distance": distance} for k in range(count)])


def with_bill(plants, components):
    names = [f"part {k}" for k in range(components)]
    changes = {"components": [{"name": n} for n in names], "products.*.components": dict.fromkeys(names, 1)}
    return flexenv.load_scenario(make_network("chain", plants), changes)


TOO_LARGE = {
    "plants": lambda: flexenv.load_scenario(
        "two-plant", plants=[{"name": k, "capacity": 1} for k in range(2001)]
    ),
    "links": lambda: make_network("full", 142),
    "generated links": lambda: make_network("full", 10**6),
    "pipeline": lambda: make_network("full", 17, lead_time=1000),
    "routes": lambda: with_regions(700),
    "needs": lambda: with_bill(150, 900),
    "season": lambda: flexenv.load_scenario(
        make_network("chain", 401), {"products.P1.demand.season": [1] * 10**4}
    ),
    "tableau": lambda: make_policy("myopic:level=0", with_bill(100, 300)),
    "futures": lambda: make_policy("lookahead:paths=4096", make_network("chain", 20, lead_time=500)),
    "rollout": lambda: flexenv_agents.train("two-plant", hyperparameters={"n_steps": 10**9}),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_small_request_for_a_huge_array_is_refused(case):
    tracemalloc.start()
    try:
        with pytest.raises(flexenv.InputError, match=r"the limits? (is|are) \d"):
            TOO_LARGE[case]()
        assert tracemalloc.get_traced_memory()[1] < 100 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_lanes_are_limited(scenario):
    with pytest.raises(flexenv.InputError, match="num_envs: must be from 1 to"):
        make_vec(scenario, 10**9)


def test_files_are_limited(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(flexenv.InputError, match=r"huge\.toml: is larger than the limit of 64 MiB"):
        flexenv.load_scenario(tmp_path / "huge.toml")


def test_an_agents_settings_cannot_ask_for_a_huge_network(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "fixtures" / "agent-v1", tmp_path / "agent")
    settings = json.loads((folder / "agent.json").read_text())
    settings["hyperparameters"]["net_arch"] = [4096] * 8
    (folder / "agent.json").write_text(json.dumps(settings))
    with pytest.raises(flexenv.InputError, match=r"agent\.json: net_arch: .* the limit is"):
        flexenv_agents.load(folder)


def test_an_unwritable_output_is_noticed_before_training(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(flexenv_agents.training.train.Loop, "run", lambda *_, **__: pytest.fail("it trained"))
    (tmp_path / "file").touch()
    outcome = cli("train", "two-plant", "--out", "file/agent")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert "cannot be written" in outcome.err


def test_a_full_disk_gets_one_line_and_keeps_the_old_file(cli, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "data.csv").write_text("Period,A,B\n1,5,6\n2,7,9\n")
    (tmp_path / "mine.toml").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    outcome = cli("fit", "data.csv", "--out", "mine.toml", "--force")
    assert (outcome.status, outcome.err) == (1, "error: mine.toml: No space left on device\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "mine.toml"]
    assert (tmp_path / "mine.toml").read_text() == "old"
