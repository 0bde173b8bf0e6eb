"""Sweeps on real processes and a real Dask cluster, with workers and the sweep itself killed."""

import contextlib
import importlib.util
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import psutil
import pytest

import flexenv
from flexenv_cli.sweeps import cluster
from flexenv_cli.sweeps.tasks import run_task
from tests.cli.reading import named_scenario, read_csv, write_toml

AGENT = Path(__file__).parents[1] / "fixtures" / "agent-v1"
# A trap is a file that tells the policy what to do to its worker at one lead time.
RULES = """
import os, pathlib, time
import flexenv_baselines, psutil

calls = []

def rule(scenario):
    print("noise")
    calls.append(1)
    for trap in pathlib.Path({traps!r}).glob(f"*-{{scenario.lead_time}}"):
        if trap.name.startswith("once"):
            trap.unlink()
        if trap.name.startswith("hang"):
            trap.write_text(str(os.getpid()))
            time.sleep(120)
        psutil.Process().kill()
    return flexenv_baselines.make_policy("symp", scenario, z=len(calls))
"""


@pytest.fixture
def traps(tmp_path):
    (tmp_path / "traps").mkdir()
    return tmp_path / "traps"


def write_inputs(traps, policies=(), **more):
    named_scenario("in/own.toml")
    Path("in/trapped.py").write_text(RULES.format(traps=str(traps)))
    fields = {"scenarios": ["own.toml"], "steps": 200, "grid": {"lead_time": [1, 2, 3]}} | more
    write_toml("in/s.toml", policies=["trapped:rule", "random", *policies], **fields)


def in_this_process(cli, monkeypatch):
    """Return the JSON of the undisturbed sweep, run task by task."""
    with monkeypatch.context() as patch:
        patch.setattr(
            "flexenv_cli.sweeps.local.run_locally", lambda ts, workers: ((t, run_task(t)) for t in ts)
        )
        return cli("sweep", "in/s.toml", "--out", "plain", "--json").json


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_killed_sweep_resumes_and_a_dying_worker_stops_no_other(cli, monkeypatch, traps):
    write_inputs(traps)
    expected = in_this_process(cli, monkeypatch)
    (hang := traps / "hang-2").touch()
    command = [sys.executable, "-m", "flexenv_cli", "sweep", "in/s.toml", "--workers", "1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as sweep:
        try:
            wait_for(lambda: hang.read_text() or sweep.poll() is not None)
            worker = psutil.Process(int(hang.read_text()))
        finally:
            sweep.kill()
        assert sweep.stdout.read() == b""
    wait_for(lambda: has_ended(worker))

    hang.rename(traps / "always-3")
    found = cli("sweep", "in/s.toml", "--workers", 2)
    assert found.status == 1
    assert "6 in all, 2 already in" in found.err
    assert "trapped:rule failed at lead_time = 3, seed 0: its worker process died twice" in found.out
    assert [row["status"] for row in read_csv("runs/s-sweep/results.csv")] == [*["ok"] * 4, "failed", "ok"]

    (traps / "always-3").unlink()
    assert cli("sweep", "in/s.toml", "--json").json == expected
    for name in ("results.csv", "winners.png"):
        assert Path("runs/s-sweep", name).read_bytes() == Path("plain", name).read_bytes()


@contextlib.contextmanager
def local_cluster(workers):
    with distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        processes=True,
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        n_workers=workers,
        threads_per_worker=1,
    ) as started:
        yield started


def test_a_cluster_that_loses_a_worker_and_sees_no_file_gives_the_same_results(cli, monkeypatch, traps):
    learner = {"algo": "ppo", "steps": 64, "hyperparameters": {"num_envs": 8, "n_steps": 8, "batch_size": 32}}
    learner["evaluations"] = 0
    own = json.loads((AGENT / "agent.json").read_text())["scenario"]
    axes = {"lead_time": [own["lead_time"], own["lead_time"] + 1]}
    write_inputs(traps, ["./agent"], learners=[learner], grid=axes)
    write_toml("in/own.toml", **own)
    shutil.copytree(AGENT, "in/agent")
    expected = in_this_process(cli, monkeypatch)
    assert [run["status"] for run in expected["runs"]] == [*["ok"] * 6, "not applicable", "ok"]
    (trap := traps / f"once-{own['lead_time'] + 1}").touch()

    def without_the_files(tasks, address, run=cluster.run_on_cluster):
        shutil.rmtree("in")
        return run(tasks, address)

    monkeypatch.setattr(cluster, "run_on_cluster", without_the_files)
    with local_cluster(2) as started:
        before = set(started.scheduler.workers)
        found = cli("sweep", "in/s.toml", "--scheduler", started.scheduler_address, "--json")
        assert len(before - set(started.scheduler.workers)) == 1
    assert not trap.exists()
    assert found.json == expected
    assert "the cluster lost its worker tcp://127.0.0.1:" in found.err
    assert Path("runs/s-sweep/results.csv").read_bytes() == Path("plain/results.csv").read_bytes()


def test_a_worker_lost_under_the_last_task_is_reported(cli, monkeypatch, traps):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 180.0)
    write_inputs(traps)
    write_toml("in/s.toml", scenarios=["own.toml"], policies=["trapped:rule"], steps=200)
    (traps / f"once-{flexenv.load_scenario('in/own.toml').lead_time}").touch()
    with local_cluster(2) as started:
        found = cli("sweep", "in/s.toml", "--scheduler", started.scheduler_address)
    assert (found.status, list(traps.iterdir())) == (0, [])
    assert "Tasks: 1 in all" in found.err
    assert found.err.count("the cluster lost its worker") == 1


def test_a_scheduler_that_goes_away_gets_one_line(cli, monkeypatch, traps):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1.0)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.1)
    write_inputs(traps)
    with local_cluster(0) as started:
        closer = threading.Thread(target=lambda: (wait_for(lambda: started.scheduler.tasks), started.close()))
        closer.start()
        found = cli("sweep", "in/s.toml", "--scheduler", started.scheduler_address)
        closer.join()
    assert found.status == 1
    assert "warning: the cluster has no workers; waiting for one" in found.err
    assert found.err.endswith("the connection was lost; the same command resumes\n")


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_gets_one_line(cli, monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        found = cli("sweep", "mean-demands", "--scheduler", address)
    assert found.status == 1
    assert found.err.splitlines()[1:] == [f"error: --scheduler {address}: no Dask scheduler answers there"]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--scheduler", ""), 2, "expected an address"),
        (("--scheduler", "127.0.0.1"), 2, "expected an address"),
        (("--scheduler", "127.0.0.1:99999"), 2, "expected an address"),
        (("--scheduler", "127.0.0.1:1", "--workers", 2), 2, "--workers is for this machine"),
        (("--scheduler", "127.0.0.1:1"), 1, "needs Dask distributed; in flexenv's folder, run: pip install"),
    ],
)
def test_a_scheduler_that_cannot_work_is_refused_without_connecting(
    cli, monkeypatch, options, status, message
):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert importlib.util.find_spec("distributed") is None
    found = cli("sweep", "mean-demands", *options)
    assert (found.status, found.err.count("\n"), list(Path().iterdir())) == (status, 1, [])
    assert message in found.err
