"""Turn the text of `--policy` into a policy. Only an agent loads torch."""

import functools
import importlib
import inspect
import os
import re
import sys
from pathlib import Path
from typing import Literal

import flexenv_baselines
from flexenv import InputError, Scenario
from flexenv.core.types import PolicyLike
from flexenv_baselines.core.policy_spec import canonical
from flexenv_baselines.core.suite import suite_of
from flexenv_cli.output import Report

_IMPORT = re.compile(r"([^\W\d][\w.]*):([^\W\d][\w.]*)")
_SB3_MODEL = re.compile(r"(.+\.zip)(?:,(.+))?", re.IGNORECASE)  # then perhaps its statistics


def kind_of(text: str, problem: str) -> Literal["baseline", "pretrained", "agent", "sb3", "module"]:
    """A baseline's name wins over a folder of the same name; write `./name` for the folder."""
    if canonical(re.split("[:,]", text)[0]) in suite_of(problem).policies:
        return "baseline"
    if text.lower() == "pretrained":
        return "pretrained"
    if _SB3_MODEL.fullmatch(text) and not os.path.isdir(os.path.expanduser(text)):
        return "sb3"
    if os.path.exists(os.path.expanduser(text)) or "/" in text or os.sep in text:
        return "agent"
    return "module" if (match := _IMPORT.fullmatch(text)) and match[2].lower() != "tuned" else "baseline"


def resolve(text: str, scenario: Scenario, seed: int, report: Report) -> PolicyLike:
    """Return the policy that one value of `--policy` stands for."""
    kind = kind_of(text, scenario.problem)
    if kind in ("agent", "pretrained"):
        import flexenv_agents

        if kind == "pretrained":
            return flexenv_agents.pretrained(scenario)
        return flexenv_agents.load(Path(os.path.expanduser(text)))
    if kind == "sb3":
        from flexenv_agents.storage.sb3_models import load_sb3_model

        model, statistics = sb3_paths(text)
        return load_sb3_model(model, scenario, statistics)
    if kind == "module":
        module, _, attribute = text.partition(":")
        return _import_policy(text, module.removesuffix(".py"), attribute, scenario)
    report(f"preparing {text}", 0.0)
    progress = functools.partial(report, f"tuning {text}")
    return flexenv_baselines.make_policy(text, scenario, seed=seed, progress=progress)


def sb3_paths(text: str) -> tuple[Path, Path | None]:
    """Return the model's file in `model.zip` or `model.zip,statistics.pkl`, and the other if it is named."""
    match = _SB3_MODEL.fullmatch(text)
    assert match is not None
    model = Path(match[1]).expanduser()
    if match[2] is None:
        return model, None
    named = Path(match[2]).expanduser()
    return model, named if named.exists() else model.parent / named


def _import_policy(text: str, module: str, attribute: str, scenario: Scenario) -> PolicyLike:
    """Import a policy. A class, or a function whose first parameter is `scenario`, is called to make one."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"{text}: no module {error.name!r} in this folder or on the path") from None
    except SyntaxError as error:
        raise InputError(f"{error.filename}: line {error.lineno}: {error.msg}") from None
    try:
        policy: PolicyLike = functools.reduce(getattr, attribute.split("."), found)
    except AttributeError:
        raise InputError(f"{text}: {module} has no {attribute!r}") from None
    is_class = inspect.isclass(policy)
    is_function = inspect.isfunction(policy)
    parameters = list(inspect.signature(policy).parameters) if is_class or is_function else []
    if is_class:
        return policy(scenario) if parameters else policy()
    return policy(scenario) if parameters[:1] == ["scenario"] else policy
