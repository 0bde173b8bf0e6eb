"""Policies and learners in a form that can travel to a machine with none of this one's files."""

import contextlib
import functools
import hashlib
import importlib.util
import json
import os
import sys
import tempfile
import types
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from flexenv import InputError, NotApplicableError, Scenario
from flexenv.core.errors import hint
from flexenv.core.types import JsonMapping, PolicyLike
from flexenv.io.files import read_text
from flexenv_baselines.core.api import TUNED
from flexenv_baselines.core.policy_spec import check_parameters, parse_spec
from flexenv_baselines.core.suite import suite_of
from flexenv_cli import policies
from flexenv_cli.sweeps.file import Learner

if TYPE_CHECKING:
    from flexenv_agents import Agent

Files = Mapping[str, bytes]


@dataclass(frozen=True)
class Contender:
    """A policy or a learner of a sweep.

    Attributes:
        label: What tables call it.
        recipe: Plain data that, with `files`, fixes the policy for a scenario and a seed.
        files: A saved agent's or policy's files, or the source of a module.
        folder: Where a module's own imports are looked for, if the worker has that folder.
    """

    label: str
    kind: Literal["baseline", "pretrained", "agent", "sb3", "saved", "module", "learner", "function"]
    recipe: JsonMapping
    files: Files = field(default_factory=dict, repr=False)
    folder: str = ""

    @functools.cached_property
    def identity(self) -> str:
        """Equal for contenders that act alike, whatever their labels and wherever their files lie."""
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        return json.dumps([self.kind, self.recipe, digests], sort_keys=True, default=str)


def from_learner(learner: Learner, scenarios: Sequence[Scenario]) -> Contender:
    """Refuse now an algorithm, base or hyperparameter that could work in none of the scenarios."""
    from flexenv_agents.training.request import Request

    if learner.base is not None:
        from_text(learner.base, list(dict.fromkeys(scenario.problem for scenario in scenarios)))
    errors = []
    for scenario in scenarios:
        try:
            Request(
                scenario, learner.algo, None, learner.base, learner.learn, learner.hyperparameters
            ).check()
        except NotApplicableError:  # which a cell of the grid may change
            pass
        except InputError as error:
            errors.append(error)
    if len(errors) == len(scenarios):
        raise errors[0]
    recipe = learner.model_dump(exclude={"name"}) | {"algo": learner.algo.lower()}
    return Contender(learner.label, "learner", recipe)


def from_text(text: str, problems: list[str]) -> Contender:
    """Read what `--policy` takes, and refuse now what could work for none of the problems."""
    kinds = {policies.kind_of(text, problem) for problem in problems}
    if text.lower().endswith(".toml"):
        return Contender(text, "saved", {}, {"policy.toml": read_text(Path(text).expanduser()).encode()})
    if kinds == {"agent"}:
        import flexenv_agents

        path = Path(text).expanduser()
        return Contender(text, "agent", {}, agent_files(flexenv_agents.load(path), path))
    if kinds == {"sb3"}:
        return _from_sb3_model(text)
    if kinds == {"pretrained"}:
        if importlib.util.find_spec("torch") is None:
            raise ModuleNotFoundError("No module named 'torch'", name="torch")
        return Contender(text, "pretrained", {"text": text.lower()})
    if kinds == {"module"}:
        return from_module(text, os.getcwd())
    spec = parse_spec(text)
    if spec == (TUNED, {}, False):
        return Contender(text, "baseline", {"text": text})
    offers = [suite_of(problem).policies for problem in problems]
    if not any(spec.name in offer for offer in offers):
        known = [name for offer in offers for name in offer]
        raise InputError(f"unknown policy {spec.name!r} for {', '.join(problems)}; {hint(spec.name, known)}")
    faults = []
    for offer in (offer for offer in offers if spec.name in offer):
        try:
            check_parameters(spec.name, offer[spec.name].build, spec.parameters)
        except InputError as error:
            faults.append(error)
        else:
            return Contender(text, "baseline", {"text": text})
    raise faults[0]


def agent_files(agent: "Agent", path: Path) -> dict[str, bytes]:
    from flexenv_agents.storage.folder import SETTINGS_FILE

    folder = path if path.is_dir() else path.parent
    return {name: (folder / name).read_bytes() for name in (agent.settings.weights, SETTINGS_FILE)}


def _from_sb3_model(text: str) -> Contender:
    from flexenv_agents.storage.sb3_models import statistics_beside

    model, statistics = policies.sb3_paths(text)
    paths = {"model.zip": model, "model.pkl": statistics or statistics_beside(model)}
    try:
        return Contender(text, "sb3", {}, {name: path.read_bytes() for name, path in paths.items() if path})
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None


def from_module(text: str, folder: str) -> Contender:
    """A module that is one file travels. A package must be installed, and only its named file is watched."""
    name = text.partition(":")[0].removesuffix(".py")
    with _on_path(folder):
        importlib.invalidate_caches()
        try:
            found = importlib.util.find_spec(name)
        except (ImportError, ValueError):
            found = None
    if found is None:
        raise InputError(f"{text}: no module {name!r} in {folder} or on the path")
    is_source = (found.origin or "").endswith(".py")
    files = {f"{name}.py": Path(str(found.origin)).read_bytes()} if is_source else {}
    travels = is_source and "." not in name and found.submodule_search_locations is None
    for file, source in files.items():
        try:
            compile(source, file, "exec")
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{text}: {error}") from None
    return Contender(text, "module", {"text": text, "travels": travels}, files, folder)


@contextlib.contextmanager
def built(contender: Contender, scenario: Scenario, seed: int) -> Iterator[tuple[PolicyLike, Files]]:
    """Yield the policy, and the files of an agent that was trained for it."""
    recipe = contender.recipe
    if contender.kind in ("agent", "sb3", "saved", "learner"):
        yield _agent(contender, scenario, seed)
    elif contender.kind == "module":
        with importable(contender):
            yield policies.resolve(recipe["text"], scenario, seed, lambda *_: None), {}
    else:
        name = parse_spec(recipe["text"]).name
        if contender.kind == "baseline" and name not in (TUNED, *suite_of(scenario.problem).policies):
            raise NotApplicableError(f"{name} is no policy for {scenario.problem}")
        yield policies.resolve(recipe["text"], scenario, seed, lambda *_: None), {}


def _agent(contender: Contender, scenario: Scenario, seed: int) -> tuple[PolicyLike, Files]:
    with tempfile.TemporaryDirectory() as folder:
        if contender.kind == "learner":
            import flexenv_agents

            agent = flexenv_agents.train(scenario, seed=seed, out=folder, **contender.recipe)
            return agent, agent_files(agent, Path(folder))
        for name, content in contender.files.items():
            Path(folder, name).write_bytes(content)
        path = os.path.join(folder, {"sb3": "model.zip", "saved": "policy.toml"}.get(contender.kind, ""))
        try:
            return policies.resolve(path, scenario, seed, lambda *_: None), {}
        except InputError as error:
            raise type(error)(str(error).replace(path, contender.label)) from None


@contextlib.contextmanager
def importable(contender: Contender) -> Iterator[None]:
    """Let a contender's module, and what it imports, be found."""
    source = _fresh_module(contender) if contender.recipe["travels"] else contextlib.nullcontext()
    with _on_path(contender.folder), source:
        yield


@contextlib.contextmanager
def _on_path(folder: str) -> Iterator[None]:
    before = list(sys.path)
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path[:] = before


@contextlib.contextmanager
def _fresh_module(contender: Contender) -> Iterator[None]:
    """Run a module's source anew, so that nothing in it remembers a worker's earlier tasks."""
    ((file, source),) = contender.files.items()
    name = file.removesuffix(".py")
    earlier = sys.modules.get(name)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = os.path.join(contender.folder, file)
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
        yield
    finally:
        del sys.modules[name]
        if earlier is not None:
            sys.modules[name] = earlier
