"""What a sweep computes, stores and shows. Tasks run in this process; the workers have their own tests."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import flexenv
import flexenv_agents
from flexenv.core.rendering import drawn_figure
from flexenv_cli.sweeps.grid import plan_sweep
from flexenv_cli.sweeps.pooling import difference
from flexenv_cli.sweeps.store import Store
from flexenv_cli.sweeps.tasks import run_task
from tests.cli.reading import NAMES, Page, named_scenario, read_csv, write_toml

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = {"scenarios": ["lost-sales"], "steps": 400}
LEVELS = ["base-stock:level=12", "base-stock:level=18"]


@pytest.fixture(autouse=True)
def ran(monkeypatch):
    """The tasks that were run."""
    tasks = []

    def run_here(waiting, workers):
        for task in reversed(waiting):
            tasks.append(task)
            yield task, run_task(task)

    monkeypatch.setattr("flexenv_cli.sweeps.local.run_locally", run_here)
    return tasks


def test_a_cell_is_a_benchmark(cli):
    write_toml("s.toml", **SMALL, policies=LEVELS, seeds=[7], grid={"lead_time": [1, 3]})
    found, rows = cli("sweep", "s.toml", "--json").json, read_csv("runs/s-sweep/results.csv")
    assert [cell["winner"] for cell in found["cells"]] == LEVELS
    assert [row["standing"] for row in rows] == ["wins", "loses", "loses", "wins"]
    policies = [word for policy in LEVELS for word in ("-p", policy)]
    options = ("--set", "lead_time=3", "--seed", 7, "--steps", 400, "--no-reference", "--json")
    expected = cli("benchmark", "lost-sales", *policies, *options).json["results"]
    for ours, row, theirs in zip(found["cells"][1]["results"], rows[2:], expected, strict=True):
        assert (ours["metrics"], ours["difference"]) == (theirs["metrics"], theirs["difference"])
        assert (row["lead_time"], row["policy"], row["seed"]) == ("3", theirs["policy"], "7")
        assert float(row["sales_high"]) == theirs["metrics"]["sales"]["high"]
    assert Path("runs/s-sweep/winners.png").read_bytes().startswith(b"\x89PNG")


def test_several_seeds_are_the_units_of_a_paired_t_test(cli):
    write_toml("s.toml", **SMALL, policies=["base-stock:level=18", "base-stock:level=19"], seeds=[0, 1, 2])
    found = cli("sweep", "s.toml", "--json").json
    (cell,) = found["cells"]
    loser = next(result for result in cell["results"] if result["policy"] != cell["winner"])
    costs = [
        [run["metrics"]["cost"]["mean"] for run in found["runs"] if run["policy"] == policy]
        for policy in (loser["policy"], cell["winner"])
    ]
    test = stats.ttest_rel(*costs)
    assert [loser["difference"]["low"], loser["difference"]["high"]] == pytest.approx(
        test.confidence_interval()
    )
    assert bool(cell["tied"]) == (test.pvalue > 0.05)


def test_a_difference_over_unequal_lanes_covers_the_truth():
    generator, trials = np.random.default_rng(0), 2000
    shared = generator.normal(size=(trials, 64))
    ours, theirs = shared[:, :32] + generator.normal(1, 0.3, (trials, 32)), shared
    found = [difference(a, b) for a, b in zip(ours, theirs, strict=True)]
    assert np.mean([estimate.low < 1 < estimate.high for estimate in found]) == pytest.approx(0.95, abs=0.02)


def test_the_page_says_where_a_lead_is_not_significant_and_keeps_names_as_text(cli):
    named_scenario("in/=1+1.toml")
    axes = {f"products.{NAMES[0]}.margin": [1, 3], f"products.{NAMES[2]}.margin": [1, 2]}
    write_toml(
        "in/s.toml", scenarios=["=1+1.toml"], policies=["symp", "dedicated", "myopic"], steps=400, grid=axes
    )
    found = cli("sweep", "in/s.toml", "--report", "s.html", "--report", "runs/s-sweep/more/s.csv")
    page, rows = Page("s.html"), read_csv("runs/s-sweep/more/s.csv")
    assert found.status == 0
    # With equal margins and one plant, every plan sells as much as any other.
    assert [row["standing"] for row in rows if row["policy"] == "myopic"][-1] == "wins"
    tied = sum(row["standing"] == "tied" for row in rows if row["policy"] == "symp")
    assert 0 < tied == found.out.count("not significant") == sum("≈" in text for text in page.charts[0])
    assert {"lead not significant", *axes} <= set(page.charts[0])
    assert all(field in found.out for field in axes)
    assert rows[0]["scenario"] == "'=1+1.toml"
    assert {"Which policy wins where", "Trade-offs", "A trajectory"} <= set(page.headings)
    assert Path("in/s.toml").read_text().rstrip() in page.listings


def test_problems_mix_and_a_policy_that_does_not_apply_is_no_failure(cli):
    write_toml(
        "s.toml",
        scenarios=["lost-sales", "three-product"],
        policies=["newsvendor", "symp", "symdl"],
        steps=64,
    )
    found = cli("sweep", "s.toml", "--json").json
    assert [(cell["objective"], cell["winner"]) for cell in found["cells"]] == [
        ("cost", "symp"),
        ("profit", "newsvendor"),
    ]
    assert [run["status"] == "ok" for run in found["runs"]] == [False, True, False, True, False, False]
    assert "has no regions" in found["runs"][2]["note"]


def test_baselines_stands_for_those_that_apply_and_divergence_loses(cli):
    write_toml("s.toml", scenarios=["three-product"], policies=["baselines"], steps=64)
    expected = cli("benchmark", "three-product", "--steps", 64, "--no-reference", "--json").json["results"]
    assert [run["policy"] for run in cli("sweep", "s.toml", "--json").json["runs"]] == [
        r["policy"] for r in expected
    ]
    waiting = {"backlog": 1, "backlog_cost": 1, "lead_time": 1}
    write_toml("s.toml", **SMALL, policies=["constant-order:rate=1", LEVELS[1]], set=waiting)
    runs = cli("sweep", "s.toml", "--json").json["runs"]
    assert [(run["status"], run["standing"]) for run in runs] == [("diverged", "loses"), ("ok", "wins")]


def test_only_new_damaged_and_failed_tasks_run_again(cli, ran):
    write_toml("s.toml", **SMALL, policies=["symp", "base-stock:level=[1,2]"], grid={"lead_time": [1, 2]})
    first = cli("sweep", "s.toml")
    assert first.status == 1
    assert "base-stock:level=[1,2] failed in 2 runs, the first at lead_time = 1, seed 0: " in first.out
    assert first.err.endswith("error: 2 of 4 runs failed; the same command tries them again\n")
    assert [row["status"] for row in read_csv("runs/s-sweep/results.csv")] == ["ok", "failed"] * 2
    damaged = Path(f"runs/s-sweep/tasks/{ran[-1].key}.json")
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[:100])
    write_toml("s.toml", **SMALL, policies=["symp", "base-stock:level=[1,2]"], grid={"lead_time": [3, 2, 1]})
    ran.clear()
    assert f"{damaged}: is damaged" in cli("sweep", "s.toml").err
    assert sorted(json.loads(t.scenario)["lead_time"] for t in ran if t.contender.label == "symp") == [1, 3]
    assert len(ran) == 5
    assert damaged.read_bytes() == whole


def test_a_learner_is_the_agent_that_train_gives_and_is_kept(cli):
    settings = {"steps": 128, "base": "symp", "evaluations": 0}
    settings["hyperparameters"] = {"num_envs": 8, "n_steps": 8, "batch_size": 32}
    learners = [{"algo": "PPO", **settings}]
    write_toml("s.toml", **SMALL, learners=learners, seeds=[5])
    assert cli("sweep", "s.toml", "--report", "s.json").status == 0
    (trained,) = json.loads(Path("s.json").read_text())["runs"]
    direct = flexenv_agents.train("lost-sales", seed=5, **settings)
    for agent in (direct, flexenv_agents.load(Path("runs/s-sweep", trained["agent"]))):
        cost = flexenv.evaluate("lost-sales", agent, steps=400, seed=5)["policy"]["cost"]
        assert cost._asdict() == trained["metrics"]["cost"]


def test_pretrained_is_looked_up_for_each_cell(cli, monkeypatch):
    monkeypatch.setattr("flexenv_agents.shipped.shipped_folders", lambda: [FIXTURES / "agent-v1"])
    agent = flexenv_agents.load(FIXTURES / "agent-v1")
    write_toml("own.toml", **agent.scenario.to_dict())
    write_toml("s.toml", scenarios=["own.toml", "three-product"], policies=["Pretrained"], steps=64)
    fitting, other = cli("sweep", "s.toml", "--json").json["runs"]
    expected = flexenv.evaluate(agent.scenario, agent, steps=64)["policy"]["cost"]
    assert (fitting["metrics"]["cost"], other["status"]) == (expected._asdict(), "not applicable")


def test_a_version_1_folder_is_read(tmp_path):
    store = Store(Path(shutil.copytree(FIXTURES / "sweep-v1", tmp_path / "sweep")))
    (path,) = (store.folder / "tasks").iterdir()
    record = store.get(path.stem)
    assert (record.status, record.steps, record.parameters["level"]) == ("ok", 64, [18.0])
    assert record.metrics["cost"].mean == pytest.approx(np.mean(record.lanes))
    assert json.loads(record.model_dump_json()) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("out/results.csv", "mine", "out: is not empty, and not a sweep's folder"),
        ("out", "mine", "out: is a file, not a folder"),
        ("out/flexenv-sweep.json", '{"version": 2}', "is 2, but this flexenv reads up to 1"),
        ("out/flexenv-sweep.json", '{"vers', "is damaged"),
    ],
)
def test_a_foreign_folder_is_left_alone(cli, ran, file, content, message):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(content)
    found = cli("sweep", "mean-demands", "--out", "out")
    assert (found.status, ran, Path(file).read_text()) == (2, [], content)
    assert message in found.err


def test_a_worker_with_other_code_refuses_the_task():
    task = dataclasses.replace(plan_sweep("mean-demands").tasks[0], code="another")
    assert "another version of flexenv" in run_task(task).cause


def test_a_sweep_over_a_number_is_drawn_as_lines_with_intervals(cli, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "flexenv_cli.reports.files.to_png", lambda draw: figures.append(drawn_figure(draw)) or b""
    )
    write_toml("s.toml", **SMALL, policies=LEVELS, grid={"lead_time": [3, 1, 2]})
    cells = cli("sweep", "s.toml", "--json", "--report", "r.png").json["cells"]
    costs = [cells[k]["results"][1]["metrics"]["cost"] for k in (1, 2, 0)]
    (axes,) = figures[0].axes
    assert axes.lines[1].get_xydata().tolist() == [[k + 1, cost["mean"]] for k, cost in enumerate(costs)]
    assert axes.collections[3].get_segments()[0].tolist() == [[1, costs[0]["low"]], [1, costs[0]["high"]]]


def test_an_unknown_algorithm_is_refused_before_anything_runs(cli, ran):
    write_toml("s.toml", **SMALL, policies=LEVELS, learners=[{"algo": "pop", "steps": 1}])
    refused = cli("sweep", "s.toml")
    assert (refused.status, "unknown value 'pop'" in refused.err, ran) == (2, True, [])
