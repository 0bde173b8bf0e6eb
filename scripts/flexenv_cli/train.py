"""`flexenv train`"""

from pathlib import Path
from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working


def run(
    scenario: options.ScenarioName,
    algo: Annotated[str, typer.Option(metavar="A", help="The learning algorithm.")] = "ppo",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The agent's folder. The default is a new one under runs/."),
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Train for this many steps.")] = None,
    minutes: Annotated[float | None, typer.Option(help="Train for this long. The default is 2.")] = None,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Train an agent and save it."""
    import shlex

    from flexenv.core.errors import printable

    loaded = options.load(scenario, overrides)
    if out is None:
        out = options.new_path(f"{loaded.name}-{algo.lower()}")
    with working() as show:
        show("loading torch", 0.0)
        import flexenv_agents

        agent = flexenv_agents.train(
            loaded, algo, out=out, steps=steps, minutes=minutes, seed=seed, overwrite=force, progress=show
        )
    record = agent.settings
    if as_json:
        print_json({**record.model_dump(mode="json"), "out": str(out)})
        return
    changes = [word for override in overrides or () for word in ("--set", override)]
    compare = shlex.join(["flexenv", "benchmark", scenario, *changes, "-p", "baselines", "-p", str(out)])
    done = (
        f"Trained {record.algo} on {loaded.name} for {record.steps:,} steps in {record.seconds:.0f} seconds."
    )
    print(printable(f"{done}\nSaved it in {out}. To compare it with the baselines:\n  {compare}"))
