"""Write the page, its pictures, the README's rows and the shipped agents."""

import functools
import json
import os
import platform
import re
import shutil
from pathlib import Path

import flexenv_agents
from benchmarks.leaderboard import chain_picture, pictures, tables
from benchmarks.leaderboard.intervals import interval
from benchmarks.leaderboard.standings import Row, Standing
from benchmarks.pages import ROOT, fill
from flexenv.core.types import JsonDict
from flexenv.io.files import write_atomically
from flexenv_agents.learners.interface import tensors_of
from flexenv_agents.storage import folder as storage
from flexenv_baselines.core.policy_spec import parse_spec
from flexenv_cli.reports.images import to_png

WEIGHTS = ROOT / "agents" / "flexenv_agents" / "weights"


def publish(standings: list[Standing]) -> None:
    _ship(standings)
    drawings = {
        "leaderboard": pictures.draw_gains,
        "decisions": pictures.draw_decisions,
        "chain": chain_picture.draw_chain,
    }
    for name, draw in drawings.items():
        write_atomically(ROOT / "docs" / "images" / f"{name}.png", to_png(functools.partial(draw, standings)))
    rows = [row for standing in standings for row in standing.heuristics + standing.learners]
    minutes = sum(result["cpu_seconds"] or 0 for row in rows for result in row.results) / 60
    machine = f"Training and tuning took {minutes:.0f} CPU-minutes ({_processor()}, {os.cpu_count()} cores)."
    parts = {
        "costs": tables.costs(standings),
        "summary": tables.summary(standings),
        "others": tables.other_heuristics(standings),
        "machine": machine,
    }
    fill(ROOT / "docs" / "leaderboard.md", parts)
    fill(ROOT / "README.md", {"headline": tables.headline(standings)})


def _ship(standings: list[Standing]) -> None:
    """Ship each case's first learner and first seed, chosen without a look at its score."""
    shutil.rmtree(WEIGHTS, ignore_errors=True)
    for standing in standings:
        case = standing.case
        job = standing.learners[0].jobs[0]
        agent = flexenv_agents.load(job.folder)
        settings = agent.settings.model_copy(update={"command": case.command(case.learners[0], job.seed)})
        storage.save(WEIGHTS / case.name, settings, tensors_of(agent.network))
        write_atomically(WEIGHTS / case.name / "score.json", json.dumps(_score(standing)).encode() + b"\n")


def _score(standing: Standing) -> JsonDict:
    """The shipped agent's figure, and its paired difference from the best quick heuristic."""
    first_seed = Row(standing.learners[0].jobs[:1], standing.learners[0].results[:1])
    rival = next(row for row in standing.heuristics if row.results[0]["is_quick"])
    difference = interval(first_seed.mean - rival.mean, first_seed.difference_noise(rival))
    return {
        **first_seed.estimate._asdict(),
        "rival": {"name": parse_spec(rival.label).name, "parameters": rival.results[0]["parameters"]},
        "difference": difference._asdict(),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1].strip() if found else platform.processor() or platform.machine()
