"""`flexenv trace`"""

from typing import Annotated, Any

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
    import numpy as np

    from flexenv import InputError
    from flexenv.core.env import InfoMaker
    from flexenv.core.problem import PROBLEMS
    from flexenv.evaluation.actors import Actor, seeded
    from flexenv_cli import policies

    loaded = options.load(scenario, overrides)
    problem = PROBLEMS[loaded.problem]
    simulator = problem.simulator(loaded, 1)
    view, make_info = simulator.view, InfoMaker(simulator.record)
    shown: list[dict[str, Any]] = []
    with working() as show:
        chosen = policies.resolve(policy, loaded, seed, show)
        simulator.seed(seed)
        observations = simulator.reset()
        try:
            with seeded(chosen, seed):
                actor = Actor(chosen, simulator)
                for step in range(skip + (steps or problem.schedule(loaded).episode_steps or 5)):
                    seen, actions = observations[0].copy(), actor(observations, np.array([step == 0]))
                    observations, rewards, ended, records = simulator.step(actions)
                    if step >= skip:
                        action, info = np.asarray(actions)[0], make_info(records[0])
                        shown.append(
                            {"step": step + 1, "state": view.layout.split(view.unscale(seen))}
                            | {"plan": view.plan(action)._asdict(), "reward": rewards[0], "info": info}
                            | {"text": problem.narrate(view, seen, action, info)}
                        )
                    if ended[0]:
                        break
        except InputError as error:
            raise InputError(f"{policy}: {error}") from None
    if as_json:
        print_json({"version": 1, "scenario": loaded.name, "policy": policy, "seed": seed, "steps": shown})
        return
    for entry in shown:
        text = entry["text"]
        print(f"== Step {entry['step']} ==\n{text}\n" if "\n" in text else f"{entry['step']:>4}  {text}")
