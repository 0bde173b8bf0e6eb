"""Everything that a program may rely on, as one line for each name."""

import contextlib
import importlib
import inspect
import io
import json
import re
import tempfile
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.rollout import Run, roll_out
from flexenv_agents import load
from flexenv_agents.learners.registry import ALGORITHMS
from flexenv_baselines import make_policy
from flexenv_baselines.core.policy_spec import parameters_of
from flexenv_baselines.core.suite import suite_of
from flexenv_cli.main import app, main
from flexenv_cli.sweeps.file import SweepFile
from tests.support import draw_actions, make, make_vec

ROOT = Path(__file__).parents[2]
PACKAGES = ["flexenv", "baselines/flexenv_baselines", "agents/flexenv_agents"]
JSON_RUNS = {
    "list": "list",
    "list SCENARIO": "list lost-sales",
    "benchmark": "benchmark lost-sales -p symp --steps 10",
    "trace": "trace lost-sales -p symp",
    "train": "train lost-sales --steps 1 --evaluations 1 --no-plot --param num_envs=2 --param batch_size=64",
    "fit": "fit sales.csv --like lost-sales",
    "decide": "decide lost-sales --set lead_time=0 --demand demand.csv",
    "reproduce": "reproduce capacity",
    "study": "study two-plant --set study.link_price=1 --forecasts 2 --new-links 0 --steps 10",
    "sweep": "sweep grid.toml --workers 1",
    "score": "score --tasks two-plant",
    "dataset": "dataset lost-sales --episodes 1 --out datasets",
    "solve allocation": "solve lost-sales",
    "solve postponement": "solve shared-workers",
    "solve make-to-stock": "solve rationing",
    "solve design": "solve four-line",
    "solve capacity": "solve three-product",
}
CONSTRUCTED = {"TwoStage", "VecWithBase", "WithBase"}  # the other classes are only ever returned
# Their keys are the user's names, or are listed on lines of their own.
OPAQUE = {"settings", "scenario", "hyperparameters", "parameters", "metrics", "observation", "libraries"}
OPAQUE |= {"unmet", "production", "orders"}
OPAQUE |= {"state", "info", "point", "capacity", "service_levels", "order_when_empty", "dedicated"}


def public_modules():
    for package in map(ROOT.joinpath, PACKAGES):
        for path in sorted(package.rglob("*.py")):
            if re.search("^__all__", path.read_text(encoding="utf-8"), re.MULTILINE):
                parts = path.relative_to(package.parent).with_suffix("").parts
                yield importlib.import_module(".".join(parts).removesuffix(".__init__"))


def arguments(name, function):
    yield f"{name}()"
    given = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    for place, p in enumerate(given):
        where = f"argument {place}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.description
        yield f"{name}({p.name}): {where}" + ("" if p.default is p.empty else f", default {p.default!r}")


def members(name, kind):
    """What our own classes declare, without what they inherit from libraries."""
    for own in (each for each in kind.__mro__ if each.__module__.startswith("flexenv")):
        for key in {*vars(own), *vars(own).get("__annotations__", ())}:
            if not key.startswith(("_", "model_")):
                member = inspect.getattr_static(kind, key, None)
                yield from (
                    arguments(f"{name}.{key}", member) if inspect.isfunction(member) else [f"{name}.{key}"]
                )


def fields(name, annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            default = (
                "" if field.is_required() else f": default {field.get_default(call_default_factory=True)!r}"
            )
            yield f"{name}{key}{default}"
            yield from fields(f"{name}{key}.", field.annotation)
    for inner in typing.get_args(annotation):
        yield from fields(name, inner)


def python_names():
    for module in public_modules():
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
                yield from arguments(name, value.__init__) if key in CONSTRUCTED else ()
            elif inspect.isfunction(inspect.unwrap(value)):
                yield from arguments(name, value)
    agent = load(ROOT / "tests/fixtures/agent-v1")
    yield from (f"flexenv_agents.Agent.{key}" for key in ("scenario", "settings") if hasattr(agent, key))
    for form, env in (("env", make("two-plant").unwrapped), ("vector env", make_vec("two-plant", 2))):
        yield from members(form, type(env))
        yield from arguments(form, type(env).__init__)
        yield from (f"{form}.{key}" for key in ("scenario", "view") if hasattr(env, key))


def problem_names(problem):
    name, suite = problem.name, suite_of(problem.name)
    yield f"{name} id {problem.env_id}"
    yield from fields(f"{name} field ", problem.scenario)
    for kind, builders in (
        ("policy", {key: baseline.build for key, baseline in suite.policies.items()}),
        ("method", {key: solver.solve for key, solver in suite.solvers.items()}),
    ):
        for key, build in builders.items():
            yield f"{name} {kind} {key}"
            yield from (f"{name} {kind} {key}:{parameter}" for parameter in parameters_of(build))
    for shipped in problem.scenario_files():
        scenario, env = flexenv.load_scenario(shipped), make(shipped).unwrapped
        observation, action = env.reset(seed=0)[0], draw_actions(env.action_space, ())
        run = Run(2, 0, 1, problem.schedule(scenario).episode_steps)
        metrics = roll_out(scenario, make_policy("random", scenario), run, 0)[0]
        yield f"{name} scenario {shipped}"
        yield from (f"{name} info {key}" for key in env.step(action)[4])
        yield from (f"{name} metric {key.partition('[')[0]}" for key in metrics)
    for method in ("read", "action", "plan"):
        yield from arguments(f"{name} view.{method}", getattr(env.view, method))
    yield from members(f"{name} view.read()", type(env.view.read(observation)))
    yield from members(f"{name} view.plan()", type(env.view.plan(action)))
    listed = re.search(
        rf"^\| `{name}` \|(.*)", (ROOT / "docs/compatibility.md").read_text("utf-8"), re.MULTILINE
    )
    for key in re.findall(r"`(\w+)`", listed[1]) if listed else ():
        getattr(env.view.network, key)
        yield f"{name} view.network.{key}"


def command_names():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"command {name} {option}" for option in parameter.opts + parameter.secondary_opts)
    for name, algorithm in ALGORITHMS.items():
        yield from fields(f"algo {name} --param ", algorithm.hyperparameters)
    yield from fields("sweep field ", SweepFile)


def keys(name, value):
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield f"{name}{key}"
            yield from () if key in OPAQUE else keys(f"{name}{key}.", inner)


def json_names():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("sales.csv").write_text("Month,Van\n2025-01,12\n2025-02,9\n2025-03,14\n")
        Path("demand.csv").write_text("product,demand\nItem,5\n")
        Path("grid.toml").write_text('scenarios = ["lost-sales"]\npolicies = ["symp"]\nsteps = 10')
        for name, line in JSON_RUNS.items():
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
                main([*line.split(), "--json"])
            yield from keys(f"json {name}: ", json.loads(out.getvalue()))


def surface():
    problems = (line for problem in PROBLEMS.values() for line in problem_names(problem))
    return {*python_names(), *problems, *command_names(), *json_names()}
