"""`flexenv dataset`"""

import re
from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working


def run(
    scenario: options.ScenarioName,
    *,
    policy: Annotated[str, typer.Option("--policy", "-p", metavar="P", help=options.POLICY_HELP)] = "tuned",
    episodes: Annotated[int, typer.Option(min=1, max=10**7, help="Whole episodes to record.")] = 100,
    dataset_id: Annotated[
        str | None,
        typer.Option(
            "--id", metavar="ID", help="Minari's name for it. The default is flexenv/SCENARIO/P-v0."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The root of the datasets. The default is Minari's own."),
    ] = None,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Record a policy's episodes as a Minari dataset, on this machine."""
    from flexenv.core.errors import printable
    from flexenv.datasets import dataset_folder, write_minari
    from flexenv_cli import policies

    loaded = options.load(scenario, overrides)
    dataset_id = dataset_id or f"flexenv/{_slug(loaded.name)}/{_slug(policy)}-v0"
    folder = dataset_folder(dataset_id, out)  # before any tuning
    with working() as show:
        made = policies.resolve(policy, loaded, seed, show)
        dataset = write_minari(
            loaded,
            made,
            dataset_id,
            episodes=episodes,
            seed=seed,
            folder=out,
            policy_name=policy,
            progress=show,
        )
    steps = int(dataset.total_steps)
    if as_json:
        print_json(
            {"version": 1, "id": dataset_id, "folder": str(folder), "episodes": episodes, "steps": steps}
        )
    else:
        print(printable(f"Wrote {dataset_id} to {folder}: {episodes:,} episodes, {steps:,} steps."))


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[-60:] or "unnamed"
