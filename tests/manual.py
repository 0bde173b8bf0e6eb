"""Run the examples of a manual's page."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import openpyxl

import flexenv
from flexenv_agents.learners.registry import ALGORITHMS
from flexenv_cli.sweeps.grid import plan_sweep

# Commands run as written, but on a small budget, on this machine, and with a small sweep for the shipped one.
BUDGETS = {
    "benchmark": "--steps 16 --no-reference",
    "train": "--steps 1 --evaluations 0 --no-plot --force",
    "study": "--forecasts 2 --steps 20 --new-links 1",
    "fit": "--force",
    "sweep": "--workers 1",
    "plot": "--steps 200",
    "score": "--tasks two-plant --seeds 1 --budget 30000 --workers 1",
}
CHEAPER = {
    r"#.*|--(minutes|steps|scheduler) \S+": "",
    r"sweep mean-demands": "sweep small.toml",
    r"dual-bound:\S+": "dual-bound:updates=1",
    r"-p (\w+):tuned": r"-p \1",  # but a rule of the page's own is tuned
    r"-p tuned": "-p bid-price",
}


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    return re.findall(r"^flexenv .*", "".join(blocks(page, "sh")), re.MULTILINE)


def on_a_small_budget(command):
    for pattern, replacement in CHEAPER.items():
        command = re.sub(pattern, replacement, command)
    return f"{command} {BUDGETS.get(command.split()[1], '')}"


def run_python(page):
    namespace = {"__name__": "example"}
    with mock.patch.dict(ALGORITHMS):  # an example registers one
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), namespace)


def run_commands(lines, cli):
    book = openpyxl.Workbook()
    for row in [("Period", "Toyota", "Volkswagen"), *((k, 90 + k % 7, 70 + k % 5) for k in range(1, 30))]:
        book.active.append(row)
    book.save("sales.xlsx")
    Path("small.toml").write_text('scenarios = ["two-plant"]\npolicies = ["symp"]\nsteps = 16')
    for line in lines:
        done = cli(*shlex.split(on_a_small_budget(line))[1:])
        assert done.status == 0, (line, done.err)


def load_files(page, folder):
    path = folder / "example.toml"
    for block in blocks(page, "toml"):
        path.write_text(block)
        data = tomllib.loads(block)
        if "problem" in data:
            assert flexenv.load_scenario(path).problem == data["problem"]
        elif "scenarios" in data:
            assert plan_sweep(str(path)).tasks


def try_new_problem(page, folder):
    for name, content in blocks(page, r"\w+ file=(\S+)"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, "utf-8")
    program = """
import os, flexenv, flexenv_baselines, gymnasium.utils.env_checker as checker, gymnasium as gym
flexenv.__path__.append(os.path.abspath("flexenv"))
flexenv_baselines.__path__.append(os.path.abspath("baselines/flexenv_baselines"))
flexenv._register_problems()
checker.check_env(gym.make("flexenv/Newsvendor-v0").unwrapped)
from flexenv_cli.main import main
main(["benchmark", "bakery", "-p", "baselines", "-p", "fixed:tuned", "--report", "page.html", "--json"])
"""
    done = subprocess.run([sys.executable, "-P", "-c", program], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    fixed, random, tuned = (result["gap"] for result in json.loads(done.stdout)["results"])
    assert max(abs(fixed), abs(tuned)) < 0.01 < random
