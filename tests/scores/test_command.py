"""`flexenv score`, from a user's `train` to the tables."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import flexenv
import flexenv_agents
from benchmarks.scores import publish
from flexenv.jobs.budget import SCORE_SEED
from flexenv.task_sets.task import RunSize, find_entries
from flexenv_baselines import make_policy
from flexenv_cli.scores import measuring, results, scoring
from flexenv_cli.scores.jobs import ScoreFolder
from flexenv_cli.scores.results import Run, Scores, Standing
from flexenv_cli.sweeps.tasks import run_task
from tests.cli.reading import read_csv

FIXTURES = Path(__file__).parents[1] / "fixtures"
LEARNER = """
import json, os, pathlib
import gymnasium as gym
import flexenv, flexenv_baselines
from my_helper import NAME

def train(task, seed, extra=0.0):
    z = json.loads(pathlib.Path("settings.json").read_text())["z"]
    with open("log.txt", "a+") as log:
        print(task.name, file=log)
    pathlib.Path("log.txt").read_text()
    return flexenv_baselines.make_policy(NAME, task.scenario, z=z + seed + extra)

def unlucky(task, seed):
    envs = gym.make_vec(task.env_id, 10)
    envs.reset(seed=seed)
    try:
        while seed in (0, 1):
            envs.step(envs.action_space.sample())
    except flexenv.BudgetExceededError:
        if seed == 1:
            raise
    if seed == 2:
        return {}["lost"]
    return None if seed == 3 else flexenv_baselines.make_policy("profitd", task.scenario)

def crashing(task, seed):
    if seed == 0:
        os._exit(7)
    envs = gym.make_vec(task.env_id, 1, "async", vector_kwargs={"context": "spawn"})
    envs.reset(seed=0)
    for _ in range(12):
        envs.step(envs.action_space.sample())
    envs.close()
    return flexenv_baselines.make_policy("profitd", task.scenario)
"""


@pytest.fixture
def learner(cli):
    Path("mine.py").write_text(LEARNER)
    Path("my_helper.py").write_text('NAME = "symp"')
    Path("settings.json").write_text('{"z": 1}')


@pytest.fixture
def ran(monkeypatch):
    """The jobs that were run, here and not in workers. Only what a test is about gets drawn."""
    jobs = []

    def run_here(waiting, workers):
        jobs.extend(waiting)
        return ((job, run_task(job)) for job in waiting)

    monkeypatch.setattr("flexenv_cli.sweeps.local.run_locally", run_here)
    monkeypatch.setitem(scoring.FORMATS, ".png", lambda scores: b"")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return jobs


def test_a_score_is_the_best_known_cost_over_that_of_a_plain_loop_and_equals_the_stored_one(cli, ran):
    (task,) = flexenv.tasks("two-plant")
    size = find_entries("two-plant")[0].evaluation
    envs = flexenv.core.vector.VectorEnv("two-plant", size.lanes, max_episode_steps=10**6)
    observations, _ = envs.reset(seed=flexenv.core.streams.derive_seed(SCORE_SEED, "evaluate"))
    policy = make_policy("profitd", "two-plant")
    rewards = []
    for _ in range(size.warmup + size.length):
        observations, reward, *_ = envs.step(policy.predict(observations)[0])
        rewards.append(reward)
    expected = task.best_known / -np.mean(rewards[size.warmup :])

    found = cli("score", "-p", "paper", "--tasks", "Two-Plant", "--json").json
    by_name = {result["name"]: result for result in found["results"]}
    assert (found["version"], found["comparable"], len(ran)) == (1, True, 1)
    assert next(iter(by_name)) == "paper"
    for result in (by_name["paper"], by_name["the paper's rule (stored)"]):
        for estimate in (result["iqm"], result["tasks"][0]["score"]):
            assert estimate["mean"] == pytest.approx(expected, rel=1e-6)
            assert expected - 0.003 < estimate["low"] < estimate["mean"] < estimate["high"] < expected + 0.003
    assert json.loads(Path("runs/score/scores.json").read_text()) == found


def test_a_result_is_reused_until_anything_that_it_depends_on_changes(cli, ran, learner):
    def score(*options, text="mine:train"):
        ran.clear()
        found = cli("score", "--learner", text, "--tasks", "two-plant", "--seeds", 1, "--json", *options)
        return len(ran), found.json["results"][0]["iqm"]["mean"]

    runs, first = score()
    assert (runs, score()) == (1, (0, first))
    assert score(text=f"{Path('mine.py').absolute()}:train") == (0, first)
    assert score("--budget", 10_000_000) == (0, first)
    assert score("--budget", 50) == (1, first)
    assert score("--seeds", 2)[0] == 1
    runs, higher = score(text="mine:train:extra=0.5")
    assert (runs, higher != first) == (1, True)
    Path("settings.json").write_text('{"z": 1.5}')
    assert score() == (1, higher)
    Path("my_helper.py").write_text('NAME = "profitd"')
    runs, other = score()
    assert (runs, other != higher) == (1, True)
    Path("mine.py").write_text(LEARNER + "\n# changed")
    assert score() == (1, other)


def test_a_bad_run_costs_only_its_own_score_and_is_explained(cli, ran, learner):
    found = cli("score", "--learner", "mine:unlucky", "--tasks", "two-plant", "--budget", 105)
    rows = [row for row in read_csv("runs/score/scores.csv") if row["name"] == "mine:unlucky"]
    assert [row["status"] for row in rows] == ["ok", "over budget", "failed", "failed", "ok"]
    assert [float(row["score"]) > 0.9 for row in rows] == [True, False, False, False, True]
    assert [row["steps"] for row in rows] == ["100", "100", "", "", "0"]
    text = " ".join(found.out.split())
    assert "(seed 2): failed, and scores 0: KeyError: 'lost' (mine.py, line 24)" in text
    assert "must return a policy, not None" in text
    assert "(2/5 ok)" in text
    assert (found.status, "2 of 5 runs failed" in found.err) == (1, True)
    assert json.loads(Path("runs/score/scores.json").read_text())["comparable"] is False
    for output in (
        text,
        Path("runs/score/table.md").read_text("utf-8"),
        Path("runs/score/table.tex").read_text(),
    ):
        assert "Not comparable with other results: the learners of this run had 105 steps" in output


def test_a_worker_may_crash_and_a_learners_subprocess_is_counted(cli, learner, monkeypatch):
    monkeypatch.setitem(scoring.FORMATS, ".png", lambda scores: b"")
    found = cli("score", "--learner", "mine:crashing", "--tasks", "two-plant", "--seeds", 2, "--workers", 1)
    crashed, counted = read_csv("runs/score/scores.csv")[:2]
    assert (found.status, crashed["note"]) == (1, "its worker process died twice (exit status 7)")
    assert (counted["status"], counted["steps"]) == ("ok", "12")


def test_our_learner_keeps_its_agent_and_one_seed_is_marked(cli, ran, monkeypatch):
    text = "native-ppo:num_envs=8,n_steps=4"
    found = cli("score", "--learner", text, "--tasks", "two-plant", "--seeds", 1, "--budget", 100)
    assert (found.status, "† One seed" in " ".join(found.out.split())) == (0, True)
    (folder,) = Path("runs/score/agents").iterdir()
    assert flexenv_agents.load(folder).settings.steps == 96
    assert json.loads(Path("runs/score/scores.json").read_text())["results"][0]["covers_training"] is False


def test_a_policy_that_does_not_apply_is_said_to(cli, ran):
    found = cli("score", "-p", "symp", "--tasks", "two-plant,two-server", "--no-stored")
    assert "symp on two-server: not applicable, and scores 0: symp is no policy for" in found.out
    assert (found.status, "stored" in found.out) == (0, False)
    assert cli("score", "-p", "symp", "--tasks", "two-server").status == 2


def test_a_saved_rule_and_a_users_own_score_as_their_baseline_does(cli, ran):
    Path("rule.toml").write_text('policy = "symp"\nparameters = { z = 1 }')
    rule = "def rule(scenario, z=0.0):\n    return flexenv_baselines.make_policy('symp', scenario, z=z)"
    Path("greedy.py").write_text(f"import flexenv_baselines\n{rule}")  # the name of a baseline of Design
    policies = ["-p", "symp:z=1", "-p", "rule.toml", "-p", "greedy:rule:z=1"]
    found = cli("score", *policies, "--tasks", "two-plant", "--no-stored", "--json").json["results"]
    assert len({result["iqm"]["mean"] for result in found}) == 1


def test_a_submitted_result_is_shown_with_the_stored_ones(cli, ran, monkeypatch):
    stored = Path(shutil.copy(results.STORED_FILE, "stored.json"))
    for module in (results, publish):
        monkeypatch.setattr(module, "STORED_FILE", stored)
    (own, *_) = cli("score", "-p", "symp", "--tasks", "two-plant", "--json").json["results"]
    publish.add_submitted(Path("runs/score/scores.json"), "theirs", "step")
    by_name = {each["name"]: each for each in cli("score", "--tasks", "two-plant", "--json").json["results"]}
    assert by_name["theirs (stored)"]["iqm"] == pytest.approx(own["iqm"], abs=1e-5)
    assert "theirs" not in cli("score", "--tasks", "two-plant,chain-6").out


@pytest.mark.parametrize(("optimum", "note"), [(None, "its backlog keeps growing"), (1.0, "passed 50 times")])
def test_a_diverging_policy_scores_nothing(optimum, note):
    size = RunSize(lanes=32, warmup=400, length=1000)
    entry = find_entries("shared-workers")[0].model_copy(update={"evaluation": size, "optimum": optimum})
    found = measuring.measure(entry, lambda observations: np.zeros((len(observations), 2), int))
    assert (found.status, note in found.note) == ("diverged", True)
    assert Run.of(entry.name, 0, found).score(flexenv.tasks(entry.name)[0]) == 0


def test_a_policy_without_batches_is_paired_on_the_first_lanes(monkeypatch):
    monkeypatch.setattr(measuring, "_PLAIN_LOOP_STEPS", 100)
    entry = find_entries("two-plant")[0]
    rule = make_policy("profitd", "two-plant")
    action = rule.predict(np.ones(rule.view.observation_space.shape))[0]
    one_by_one = measuring.measure(entry, lambda _: action)
    batched = measuring.measure(entry, lambda observations: np.tile(action, (len(observations), 1)))
    assert (len(batched.costs), batched.note) == (entry.evaluation.lanes, "")
    assert one_by_one.costs == batched.costs[:8]
    assert "a few of the lanes" in one_by_one.note
    few, whole = (Run.of("two-plant", 0, each) for each in (one_by_one, batched))
    (task,) = flexenv.tasks("two-plant")
    assert whole.margin < few.margin / 3
    assert abs(few.score(task) - whole.score(task)) < 2 * few.margin


def test_names_stay_text_and_the_groups_stay_apart():
    tasks = flexenv.tasks("two-plant")
    runs = {"two-plant": [Run(seed=0, status="ok", cost=2 * tasks[0].best_known, margin=0.01)]}
    names = {None: "[_a|b]$x^2$ & 50% \\input{é} 学\n", "step": "one", "model": "other"}
    scores = Scores("core", tasks, [Standing(name, False, uses, tasks, runs) for uses, name in names.items()])
    latex = scoring.FORMATS[".tex"](scores).decode()
    assert r"{[}\_a\textbar{}b]\$x\textasciicircum{}2\$ \& 50\% \textbackslash{}input\{é\} (U+5B66)" in latex
    assert r"\multicolumn{1}{|c}{stored, only step} & \multicolumn{1}{|c}{stored, with the model}" in latex
    assert r"two-plant & $0.500_{\pm 0.010}$ &" in latex
    markdown = scoring.FORMATS[".md"](scores).decode()
    assert r"| \[\_a\|b\]\$x^2\$ \& 50% \\input{é} 学  | this run | – | 0.500 | 0.490–0.510 |" in markdown
    with pytest.warns(UserWarning, match="font lacks"):
        assert scoring.FORMATS[".png"](scores).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--learner", "mine:trian"), "mine.py has no 'trian'"),
        (("--learner", "mien:train"), "no module 'mien'"),
        (("--learner", "mine.py"), "name its function too"),
        (("--learner", "mine"), "a learner of your own is MODULE:FUNCTION"),
        (("--learner", "ppo:gama=1"), "did you mean 'gamma'"),
        (("--learner", "symp:tuned"), "give it to --policy"),
        (("-p", "sympp"), "did you mean 'symp'"),
        (("-p", "symp", "--tasks", "two-plants"), "did you mean 'two-plant'"),
        (("-p", "symp", "--report", "mine.py"), "must end in .md, .tex"),
        (("-p", "symp", "--out", "."), "is not empty, and not a score's folder"),
        (("--no-stored",), "nothing to score"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, ran, learner, options, message):
    found = cli("score", "--tasks", "two-plant", *options)
    assert (found.status, found.err.count("\n"), ran) == (2, 1, [])
    assert message in found.err


def test_without_torch_an_agent_is_refused_before_any_work(cli, ran, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    found = cli("score", "-p", "pretrained", "--tasks", "two-plant")
    assert (found.status != 0, "torch" in found.err, ran) == (True, True, [])


def test_a_stored_folder_and_its_json_still_open(tmp_path):
    folder = Path(shutil.copytree(FIXTURES / "score-v1", tmp_path / "score"))
    (path,) = folder.glob("runs/*.json")
    record = ScoreFolder(folder, [])._records.get(path.stem)
    (stored,) = json.loads((folder / "scores.json").read_text(encoding="utf-8"))["results"]
    (run,) = stored["tasks"][0]["runs"]
    assert Run.of("two-plant", 0, record.measurement).cost == pytest.approx(run["cost"])
    assert json.loads(results.STORED_FILE.read_text(encoding="utf-8"))["version"] == results.FORMAT_VERSION
