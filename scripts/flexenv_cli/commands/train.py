"""`flexenv train`"""

import functools
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, say, working

if TYPE_CHECKING:
    from flexenv_agents.storage.metadata import AgentSettings


def run(
    scenario: options.ScenarioName,
    *,
    algo: Annotated[
        str | None,
        typer.Option(
            metavar="A",
            help="ppo (the default), native-ppo, maskable-ppo, sac, td3, dqn, pathwise, branching, or auto "
            "for the best one for the scenario.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The agent's folder. The default is a new one under runs/."),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(parser=options.step_count, metavar="N", help="Train for this many steps.")
    ] = None,
    minutes: Annotated[float | None, typer.Option(help="Train for this long. The default is 2.")] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Fixes every random number. The default is 0.")
    ] = None,
    base: Annotated[
        str | None, typer.Option(metavar="P", help="A baseline to build on, such as myopic:tuned.")
    ] = None,
    learn: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT", help="With --base: residual (the default), imitate, allocation or ordering."
        ),
    ] = None,
    hyperparameters: Annotated[
        list[str] | None,
        typer.Option("--param", metavar="KEY=VALUE", help="Set a hyperparameter, as in gamma=0.95."),
    ] = None,
    evaluations: Annotated[
        int | None,
        typer.Option(min=0, help="Evaluations on the way, of which the best is kept. The default is 10."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    plot: Annotated[bool, typer.Option(help="Score the baselines and draw the learning curve.")] = True,
    overrides: options.Overrides = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Train an agent and save it."""
    from flexenv import InputError
    from flexenv.core.errors import printable

    loaded = options.load(scenario, overrides)
    given = options.read_pairs("--param", hyperparameters, "gamma=0.95")
    if out is None and resume:
        raise InputError("--resume: needs the run's folder as --out")
    with working() as show:
        show("loading torch", 0.0)
        import flexenv_agents
        from flexenv_agents.learners.registry import AUTO
        from flexenv_agents.training.request import Request
        from flexenv_cli import curves, reports

        request = Request(loaded, algo, seed, base, learn, given)
        if request.algo == AUTO and not (resume and out and (out.expanduser() / "agent.json").exists()):
            algo = request.check()[0]
            say(f"--algo auto chose {algo} for {loaded.name}.")
        out = (out or options.new_path(f"{loaded.name}-{(algo or 'ppo').lower()}")).expanduser()
        try:
            agent = flexenv_agents.train(
                loaded,
                algo,
                out=out,
                steps=steps,
                minutes=minutes,
                seed=seed,
                base=base,
                learn=learn,
                hyperparameters=given,
                evaluations=evaluations,
                resume=resume,
                overwrite=force,
                progress=show,
            )
        except KeyboardInterrupt:
            if (out / "agent.json").exists():
                say(f"Stopped. To go on, add: --resume --out {shlex.quote(str(out))}")
            raise
        baselines = None
        if plot and agent.settings.curve:
            show("scoring the baselines", 0.0)
            baselines = curves.baseline_scores(agent)
    if baselines is not None:
        reports.write_picture(out / "curve.png", functools.partial(curves.draw_curve, agent, baselines))
    if as_json:
        print_json({**agent.settings.model_dump(mode="json"), "out": str(out)})
        return
    changes = [word for override in overrides or () for word in ("--set", override)]
    compare = shlex.join(["flexenv", "benchmark", scenario, *changes, "-p", "baselines", "-p", str(out)])
    print(printable(_summary(agent.settings, loaded.name)))
    print(printable(f"Saved it in {out}. To compare it on fresh seeds:\n  {compare}"))


def _summary(settings: "AgentSettings", scenario: str) -> str:
    from flexenv.io.formatting import format_number

    spent = f"{settings.steps:,} steps in {settings.seconds:.0f} seconds"
    trained = f"Trained {settings.algo} on {scenario} for {spent}."
    if settings.kept is None:
        return trained
    best = settings.curve[settings.kept]
    if best.mean is None:
        return f"{trained}\nIts backlog or stock kept growing at every evaluation; try a --base."
    return f"{trained}\nKept the weights of step {best.steps:,}, which scored {format_number(best.mean)}."
