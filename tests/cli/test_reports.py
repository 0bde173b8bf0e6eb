"""Reports of a benchmark and a study, read back as a browser and a spreadsheet would."""

import csv
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import flexenv
import flexenv_baselines
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.rollout import Run, roll_out
from flexenv_cli.reports.comparison import Comparison
from flexenv_cli.reports.sheet import to_csv
from tests.cli.reading import NAMES, Page, named_scenario, read_csv
from tests.support import DEFAULTS, SCENARIOS, problem_of

QUICK = ("--steps", 64, "--no-reference")
LIGHT = {"two-server": {"products.*.rate": 0.2}}  # its own load needs a long warm-up
STABLE = {"two-server": "fcfs", "shared-workers": "base-stock"}  # under random actions the queues diverge


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_registered_parts_add_up_to_the_objective(name):
    scenario, problem = flexenv.load_scenario(name), problem_of(name)
    episode = problem.schedule(scenario).episode_steps
    run = Run(2, 0, 1 if episode else 60, episode)
    metrics, _ = roll_out(scenario, flexenv_baselines.make_policy("random", scenario), run, 0)
    parts = [sign * metrics[part] for part, sign in problem.outline.parts.items() if part in metrics]
    assert len(parts) >= 2
    np.testing.assert_allclose(sum(parts), metrics[problem.objective], rtol=1e-9)
    kinds = {metric.partition("[")[0] for metric in metrics}
    assert {kind for pair in problem.outline.trade_offs for kind in pair} <= kinds


@pytest.mark.parametrize("name", DEFAULTS)
def test_every_problem_gets_a_whole_page(cli, name):
    problem, changes = problem_of(name), LIGHT.get(name, {})
    scenario = flexenv.load_scenario(name, changes)
    policy = STABLE.get(name, "random")
    overrides = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    command = ["benchmark", name, "--policy", policy, "--steps", "2000", *overrides, "--no-reference"]
    command += ["--report", "a page.html", "--json"]
    (result,) = cli(*command).json["results"]
    page = Page("a page.html")
    assert ("Which flexibility is used" in page.headings) == (name == "two-plant")
    assert [each for each in page.headings[1:] if each != "Which flexibility is used"] == [
        "Ranking",
        f"What the {problem.objective} is made of",
        "Trade-offs",
        "A trajectory",
        "How this was made",
    ]
    mean, half = (float(x.replace(",", "")) for x in page.tables[0][1][2].split("±"))
    assert mean == pytest.approx(
        result["metrics"][problem.objective]["mean"], abs=half / 2 + 1e-3 * abs(mean)
    )
    assert len(page.charts) >= 6
    assert shlex.split(page.listings[-2]) == ["flexenv", *command]
    Path("again.toml").write_text(page.listings[-1], encoding="utf-8")
    assert flexenv.load_scenario("again.toml") == scenario
    traced = cli("trace", name, "-p", policy, *overrides, "--steps", 2, "--json").json["steps"]
    assert all(step["text"] in page.listings[0] for step in traced)


def test_names_stay_text_in_every_format(cli, monkeypatch):
    drawn = []
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (save(f, *a, **k), drawn.append(f)))
    reports = [word for suffix in ("html", "png", "csv", "JSON") for word in ("--report", f"r.{suffix}")]
    named_scenario("s.toml", name="=$x$ <script>alert(1)</script> [bold]")
    found = cli("benchmark", "s.toml", "-p", "symp", "-p", "dedicated", *QUICK, *reports)
    assert found.status == 0, found.err
    page, rows = Page("r.html"), read_csv("r.csv")
    assert page.headings[0] == "Benchmark of =$x$ <script>alert(1)</script> [bold]"
    for name in NAMES:
        assert f"supplier_sd[{name}]" in found.out
        assert f"supplier sd of {name}" in page.tables[2][0]
        assert name in page.charts[-1]
        assert f"supplier_sd[{name}]_mean" in rows[0]
    assert rows[0]["scenario"] == "'=$x$ <script>alert(1)</script> [bold]"
    texts = [text for text in drawn[-1].findobj(Text) if "$x$" in text.get_text()]
    assert texts
    assert not any(text.get_parse_math() for text in texts)
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    for row, result in zip(rows, json.loads(Path("r.JSON").read_text())["results"], strict=True):
        assert row["policy"] == result["policy"]
        assert float(row["cost_low"]) == result["metrics"]["cost"]["low"]
        assert float(row["difference_mean"]) == result["difference"]["mean"]


def test_a_spreadsheet_gets_no_formula_but_keeps_negative_numbers():
    cells = ["=1+1", "+1", "-A1", "@SUM(1)", " =1", "\t=1", 'a,"b"', -1.5, float("nan"), None, [1, 2], "Käse"]
    header, row = csv.reader(
        to_csv([{f"={k}": cell for k, cell in enumerate(cells)}]).decode("utf-8-sig").splitlines()
    )
    assert header[0] == "'=0"
    assert row == [
        "'=1+1",
        "'+1",
        "'-A1",
        "'@SUM(1)",
        "' =1",
        "\\t=1",
        'a,"b"',
        "-1.5",
        "",
        "",
        "[1, 2]",
        "Käse",
    ]


def test_a_study_reports_its_designs(cli):
    prices = ("--set", "study.link_price=0.1", "--set", "forecast_error=0.2", "--set", "lead_time=1")
    sizes = ("--forecasts", 2, "--new-links", 0, "--new-links", 2, "--steps", 200)
    files = ("--report", "s.html", "--report", "s.csv", "--report", "s.json")
    found = cli("study", "two-plant", *prices, *sizes, *files, "--json").json
    page, rows = Page("s.html"), read_csv("s.csv")
    assert json.loads(Path("s.json").read_text()) == found
    designs = [result["design"] for result in found["results"]]
    assert [row[1] for row in page.tables[0][1:]] == [row["design"] for row in rows] == designs
    assert "Profit a period = margin − investment − holding cost." in page.paragraphs
    for row in rows:
        margin, investment, holding = (
            float(row[f"{x}_mean"]) for x in ("margin", "investment", "holding_cost")
        )
        assert margin - investment - holding == pytest.approx(float(row["profit_mean"]))
    assert {"inventory", "supplier sd"} <= {text for chart in page.charts[2:4] for text in chart}
    assert "A trajectory" in page.headings


@pytest.mark.parametrize("command", [("benchmark", "two-plant"), ("study",), ("sweep", "mean-demands")])
@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("mine.html", "already exists"),
        ("mine.html/under.csv", "cannot be written"),
        ("folder.png", "is a folder"),
        ("report.pdf", "must end in .html, .png, .csv or .json"),
    ],
)
def test_a_bad_output_is_noticed_before_the_work(cli, monkeypatch, command, path, message):
    for work in (
        "flexenv.evaluate",
        "flexenv_baselines.study.run_study",
        "flexenv_cli.sweeps.running.complete",
    ):
        monkeypatch.setattr(work, lambda *args, **kwargs: pytest.fail("the work began"))
    Path("mine.html").write_text("mine")
    Path("folder.png").mkdir()
    found = cli(*command, "--report", "fine.csv", "--report", path)
    assert (found.status, found.out, found.err.count("\n")) == (2, "", 1)
    assert f"{Path(path)}: " in found.err
    assert message in found.err
    assert Path("mine.html").read_text() == "mine"


def test_a_report_is_written_although_the_pipe_closes(cli, monkeypatch):
    def closed(text):
        raise BrokenPipeError

    monkeypatch.setattr(sys.stdout, "write", closed)
    cli("benchmark", "lost-sales", "-p", "symp", *QUICK, "--report", "r.csv")
    assert read_csv("r.csv")[0]["policy"] == "symp"


def test_a_policy_that_fails_on_one_lane_costs_the_page_only_its_trajectory(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("batched_rule.py").write_text(
        "import numpy as np\n"
        "class Rule:\n"
        "    def predict(self, observations):\n"
        "        print('noise')\n"
        "        assert observations.ndim == 2 and len(observations) > 1, 'too few'\n"
        "        return np.zeros((len(observations), 2)), None\n"
    )
    found = cli("benchmark", "lost-sales", "-p", "batched_rule:Rule", *QUICK, "--report", "r.html", "--json")
    assert found.json["results"][0]["policy"] == Page("r.html").tables[0][1][1]
    assert "the page has no trajectory, as batched_rule:Rule could not be run on a single lane" in found.err


def test_a_page_without_a_stable_policy_says_so(cli):
    overloaded = ("--set", "backlog=1", "--set", "backlog_cost=1", "--set", "lead_time=1")
    policy = ("-p", "constant-order:rate=1")
    found = cli(
        "benchmark", "lost-sales", *overloaded, *policy, *QUICK, "--report", "r.html", "--report", "r.png"
    )
    assert (found.status, found.err) == (0, "Wrote r.html\nWrote r.png\n")
    assert Page("r.html").paragraphs[0] == "No policy has a long-run cost: every one diverges."


@pytest.mark.parametrize(
    ("objective", "differences", "verdict", "shown"),
    [
        ("cost", [(0.5, 0.1), (3, 0.1)], "It leads b by 0.5 ± 0.1.", 3),
        ("cost", [(0.5, 0.1), (0.9, 1.0)], "Its lead over c is not significant.", 3),
        ("cost", [(1e-7, 0), (50, 1)], "Its lead over b is not significant.", 2),
        ("profit", [(-0.5, 0.1), (-3, 0.1)], "It leads b by 0.5 ± 0.1.", 3),
    ],
)
def test_the_verdict_goes_by_paired_differences(objective, differences, verdict, shown):
    results = [
        {
            "policy": name,
            "diverged": None,
            "metrics": {objective: {"mean": 10 + mean, "low": 8 + mean, "high": 12 + mean}},
            "difference": {"to": "a", "mean": mean, "low": mean - half, "high": mean + half},
        }
        for name, (mean, half) in zip("abc", [(0, 0), *differences], strict=True)
    ]
    comparison = Comparison("x", objective, PROBLEMS["allocation"].outline, results[::-1])
    assert (
        comparison.verdict() == f"The best policy is a, with a {objective} of 10.0 ± 2.0 a period. {verdict}"
    )
    assert [result["policy"] for result in comparison.in_scale] == list("abc"[:shown])
