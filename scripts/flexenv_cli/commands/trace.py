"""`flexenv trace`"""

from typing import Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working


def run(
    scenario: options.ScenarioName,
    policy: Annotated[str, typer.Option("--policy", "-p", metavar="P", help=options.POLICY_HELP)],
    steps: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="Steps to show. The default is 5, or an episode that ends."),
    ] = None,
    skip: Annotated[int, typer.Option(min=0, help="Steps to run first without showing them.")] = 0,
    seed: options.Seed = 0,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Show a few steps of a policy in the problem's own words."""
    from flexenv import InputError, make_view
    from flexenv.core.problem import PROBLEMS
    from flexenv.core.types import JsonDict
    from flexenv_cli import policies
    from flexenv_cli.playing import numbered, play, warn_of_real_units

    loaded = options.load(scenario, overrides)
    problem = PROBLEMS[loaded.problem]
    view = make_view(loaded)
    with working() as show:
        chosen = policies.resolve(policy, loaded, seed, show)
        try:
            played = play(loaded, chosen, seed, steps or problem.schedule(loaded).episode_steps or 5, skip)
        except InputError as error:
            raise InputError(f"{policy}: {error}") from None
    warn_of_real_units(policy, loaded, played)
    shown: list[JsonDict] = [
        {
            "step": step.number,
            "state": view.layout.split(view.unscale(step.observation)),
            "plan": view.plan(step.action)._asdict(),
            "reward": step.reward,
            "info": step.info,
            "text": problem.narrate(view, step.observation, step.action, step.info),
        }
        for step in played
    ]
    if as_json:
        print_json({"version": 1, "scenario": loaded.name, "policy": policy, "seed": seed, "steps": shown})
        return
    for entry in shown:
        print(numbered("step", entry["step"], entry["text"]))
