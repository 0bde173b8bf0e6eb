"""Write the page, its pictures, the README's rows and the shipped agents."""

import json
import os
import platform
import re
import shutil
from pathlib import Path

import numpy as np

import flexenv_agents
from benchmarks.leaderboard import pictures, tables
from benchmarks.leaderboard.standings import Standing
from flexenv.evaluation.results import Estimate
from flexenv.io.files import write_atomically
from flexenv_agents.learners.interface import tensors_of
from flexenv_agents.storage import folder as storage
from flexenv_cli.reports.images import to_png

ROOT = Path(__file__).parents[2]
WEIGHTS = ROOT / "agents" / "flexenv_agents" / "weights"


def publish(standings: list[Standing]) -> None:
    _ship(standings)
    (images := ROOT / "docs" / "images").mkdir(exist_ok=True)
    write_atomically(
        images / "leaderboard.png", to_png(lambda figure: pictures.draw_gains(standings, figure))
    )
    write_atomically(
        images / "decisions.png", to_png(lambda figure: pictures.draw_decisions(standings, figure))
    )
    minutes = (
        sum(t.result()["cpu_seconds"] for s in standings for r in s.rules + s.learners for t in r.tasks) / 60
    )
    machine = f"Training and tuning took {minutes:.0f} CPU-minutes ({_processor()}, {os.cpu_count()} cores)."
    parts = {"targets": tables.targets(standings), "cases": tables.cases(standings), "machine": machine}
    _fill(ROOT / "docs" / "leaderboard.md", parts)
    _fill(ROOT / "README.md", {"headline": tables.headline(standings)})


def _fill(path: Path, parts: dict[str, str]) -> None:
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`."""
    text = path.read_text(encoding="utf-8")
    for name, content in parts.items():
        before, _, after = re.split(rf"(<!-- {name} -->.*?<!-- end -->)", text, maxsplit=1, flags=re.DOTALL)
        text = f"{before}<!-- {name} -->\n\n{content}\n\n<!-- end -->{after}"
    write_atomically(path, text.encode())


def _ship(standings: list[Standing]) -> None:
    """Ship each case's first learner and first seed, chosen without a look at its score."""
    shutil.rmtree(WEIGHTS, ignore_errors=True)
    for case, task in ((s.case, s.learners[0].tasks[0]) for s in standings):
        if lanes := task.result()["lanes"]:
            agent, folder = flexenv_agents.load(task.folder), WEIGHTS / case.name
            settings = agent.settings.model_copy(
                update={"command": case.command(case.learners[0], task.seed)}
            )
            storage.save(folder, settings, tensors_of(agent.network))
            score = json.dumps(Estimate.of(np.array(lanes))._asdict()) + "\n"
            write_atomically(folder / "score.json", score.encode())


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1].strip() if found else platform.processor() or platform.machine()
