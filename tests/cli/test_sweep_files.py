"""Sweep files: what they expand to, and how bad ones are refused."""

import csv
from importlib import resources
from pathlib import Path

import pytest

from flexenv_cli.sweeps import grid
from flexenv_cli.sweeps.grid import plan_sweep

HEAD = 'scenarios = ["two-plant"]\npolicies = ["symp"]\n'
TEN = list(range(1, 11))


def plan(text, encoding="utf-8"):
    Path("sweep.toml").write_bytes(text.encode(encoding))
    return plan_sweep("sweep.toml")


def keys(sweep):
    return [task.key for task in sweep.tasks]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_example_is_the_papers_grid():
    table = resources.files("flexenv_baselines.allocation") / "tables" / "table_23.csv"
    rows = csv.DictReader(table.read_text().splitlines())
    expected = {(float(row["mean_1"]), float(row["mean_2"]), float(row["cv"])) for row in rows}
    demands = [
        [product.demand for product in cell.scenario.products] for cell in plan_sweep("Mean-Demands").cells
    ]
    assert len(demands) == 49
    assert {(a.mean, b.mean, round(d.sd / d.mean, 9)) for a, b in demands for d in (a, b)} == expected


def test_axes_multiply_and_fields_together_do_not():
    sweep = plan(
        HEAD + "seeds = [3, 4]\n[set]\nholding_cost = 0.5\n[grid]\nlead_time = [1, 2, 3]\n"
        '[together.size]\n"plants.*.capacity" = [90, 110]\nproducts.Sedan.demand.max = [120, "none"]\n'
    )
    scenarios = [cell.scenario for cell in sweep.cells]
    assert [(s.lead_time, s.plants[1].capacity, s.products[0].demand.max) for s in scenarios] == [
        (lead_time, *size) for lead_time in (1, 2, 3) for size in ((90, 120), (110, None))
    ]
    assert {scenario.holding_cost for scenario in scenarios} == {0.5}
    assert len(set(keys(sweep))) == 12


def test_a_key_follows_the_inputs_and_not_their_spelling():
    clean = HEAD + '[grid]\n"products.Sedan.margin" = [1, 2]\n'
    usual = keys(plan(clean))
    assert keys(plan(clean.replace("\n", "\r\n"), "utf-16")) == usual
    assert keys(plan(HEAD + "[grid]\nproducts.Sedan.margin = [1.0, 2.0]\n")) == usual
    assert keys(plan(HEAD)) == usual[:1]
    for other in ("seeds = [1]\n" + clean, "steps = 99\n" + clean, clean.replace("symp", "symp:z=2")):
        assert not set(keys(plan(other))) & set(usual)
    learner = 'scenarios = ["two-plant"]\nlearners = [{{ algo = "ppo", {} }}]'.format
    settings = ("steps = 9", "steps = 9, name = 'x'", "steps = 8", "steps = 9, hyperparameters.gamma = 0.5")
    first, *others = (keys(plan(learner(text))) for text in settings)
    assert [found == first for found in others] == [True, False, False]


def test_a_key_follows_the_files_and_the_code(monkeypatch):
    seen = set()
    for margin, rule, code in ((1, "a", "x"), (2, "a", "x"), (1, "b", "x"), (1, "a", "y"), (1, "a", "x")):
        scenario = (resources.files("flexenv.allocation") / "scenarios" / "two-plant.toml").read_text()
        Path("own.toml").write_text(scenario.replace("margin = 1.0", f"margin = {margin}"))
        Path("keyed_rule.py").write_text(f"act = {rule!r}")
        monkeypatch.setattr("flexenv_cli.sweeps.tasks.code_fingerprint", lambda code=code: code)
        seen |= set(keys(plan('scenarios = ["own.toml"]\npolicies = ["keyed_rule:act"]')))
    assert len(seen) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "scenarios: is missing"),
        ('scenarios = ["two-plant"]', "policies: is missing"),
        ('scenario = ["two-plant"]', "scenario: unknown key; did you mean 'scenarios'?"),
        ('problem = "allocation"', "is a scenario, not a sweep"),
        ("version = 2\nnovelty = 1", "version: is 2, but this flexenv reads up to 1"),
        (HEAD.replace("two-plant", "twoplant"), "scenarios: twoplant: no such file or shipped scenario"),
        (
            HEAD.replace("symp", "simp"),
            "policies: unknown policy 'simp' for allocation; did you mean 'symp'?",
        ),
        (HEAD.replace("symp", "symp:z=much"), "policies: symp: z: must be a number"),
        (HEAD.replace("symp", "nowhere:act"), "no module 'nowhere'"),
        (HEAD.replace("symp", "runs/none"), "no such folder"),
        (HEAD + "seeds = 5", "seeds: must be a list"),
        (HEAD + "seeds = [1, 1]", "seeds: 1 is given twice"),
        (HEAD + "seeds = [-1]", "seeds.0: must be 0 or more"),
        (HEAD + 'learners = [{ algo = "ppo", minutes = 2 }]', "learners.0.minutes: would make the result"),
        (HEAD + 'learners = [{ algo = "ppo" }]', "learners.0.steps: is missing"),
        (HEAD + 'learners = [{ algo = "ppo", steps = 1 }, { algo = "ppo", steps = 2 }]', "a name of its own"),
        (HEAD + "[grid]\nlead_time = 2", "grid.lead_time: must be a list"),
        (HEAD + "[grid]\nlead_time = []", "grid.lead_time: must be a list"),
        (HEAD + "[grid]\nlead_time = [1, 1.0]", "grid.lead_time: 1 is given twice"),
        (HEAD + "[grid]\nlead_time = [1, -1]", "at lead_time = -1: two-plant: lead_time: must be 0 or more"),
        (HEAD + "[grid]\nleadtime = [1]", "did you mean 'lead_time'?"),
        (HEAD + "[grid]\nlead_time = [1]\nseeds = [1, 2]", "grid.seeds: belongs at the top of the file"),
        (HEAD + "[grid]\nplants.*.capacity = [1]", "a key with * or @ needs quotes"),
        (HEAD + "[set]\nlead_time = 1\n[grid]\nlead_time = [1]", "lead_time is given twice"),
        (HEAD + "[together.a]\nlead_time = [1, 2]\nholding_cost = [1]", "has 1 values, but lead_time has 2"),
        (HEAD + "[together.a]", "together.a: has no fields"),
        (
            HEAD + "[grid]\n" + "".join(f"x{k} = {TEN}\n" for k in range(9)),
            "1,000,000,000 cells × 1 policies",
        ),
        (HEAD + "[grid]\n" + "".join(f"x{k} = {TEN}\n" for k in range(5000)), "limit of 20,000 tasks"),
        (
            HEAD.replace("symp", "baselines") + "[grid]\n" + "".join(f"x{k} = {TEN}\n" for k in range(4)),
            "limit",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_is_refused_before_anything_is_written(cli, text, message):
    Path("sweep.toml").write_text(text)
    found = cli("sweep", "sweep.toml")
    assert (found.status, found.out) == (2, "")
    assert found.err.startswith("error: sweep.toml: ")
    assert message in found.err
    assert [path.name for path in Path().iterdir()] == ["sweep.toml"]


def test_large_scenarios_are_refused_before_they_are_multiplied(cli, monkeypatch):
    monkeypatch.setattr(grid, "MAX_SCENARIO_BYTES", 5000)
    monkeypatch.setattr(grid, "_scenario_at", None)
    Path("sweep.toml").write_text(HEAD + f"[grid]\nlead_time = {TEN}")
    assert "the scenarios of its 10 cells take more than" in cli("sweep", "sweep.toml").err


def test_the_manuals_file_has_the_cells_that_it_says():
    page = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    sweep = plan(page.split("```toml\n")[1].split("```")[0])
    assert (len(sweep.cells), len(sweep.tasks)) == (12, 12 * 3 * 5)


def test_baselines_leave_out_an_optimum_that_a_cell_does_not_have():
    sweep = plan('scenarios = ["shared-workers"]\npolicies = ["baselines"]\n[grid]\nholding_cost = [0, 1]\n')
    assert ["optimal" in cell.tasks for cell in sweep.cells] == [False, True]
