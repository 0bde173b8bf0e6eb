"""Turn the text of `--policy` into a policy. Only an agent loads torch."""

import functools
import importlib
import inspect
import os
import re
import sys
from pathlib import Path
from typing import Any, Literal

import flexenv_baselines
from flexenv import InputError, Scenario
from flexenv_baselines.core.policy_spec import canonical
from flexenv_baselines.core.suite import suite_of
from flexenv_cli.output import Report

_IMPORT = re.compile(r"([^\W\d][\w.]*):([^\W\d][\w.]*)")


def kind_of(text: str, problem: str) -> Literal["baseline", "pretrained", "agent", "module"]:
    """A baseline's name wins over a folder of the same name; write `./name` for the folder."""
    if canonical(re.split("[:,]", text)[0]) in suite_of(problem).policies:
        return "baseline"
    if text.lower() == "pretrained":
        return "pretrained"
    if os.path.exists(os.path.expanduser(text)) or "/" in text or os.sep in text:
        return "agent"
    return "module" if (match := _IMPORT.fullmatch(text)) and match[2].lower() != "tuned" else "baseline"


def resolve(text: str, scenario: Scenario, seed: int, report: Report) -> Any:
    kind = kind_of(text, scenario.problem)
    if kind in ("agent", "pretrained"):
        import flexenv_agents

        if kind == "pretrained":
            return flexenv_agents.pretrained(scenario)
        return flexenv_agents.load(Path(os.path.expanduser(text)))
    if kind == "module":
        module, _, attribute = text.partition(":")
        return _import_policy(text, module.removesuffix(".py"), attribute, scenario)
    report(f"preparing {text}", 0.0)
    progress = functools.partial(report, f"tuning {text}")
    return flexenv_baselines.make_policy(text, scenario, seed=seed, progress=progress)


def _import_policy(text: str, module: str, attribute: str, scenario: Scenario) -> Any:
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
        policy: Any = functools.reduce(getattr, attribute.split("."), found)
    except AttributeError:
        raise InputError(f"{text}: {module} has no {attribute!r}") from None
    is_class, is_function = inspect.isclass(policy), inspect.isfunction(policy)
    parameters = list(inspect.signature(policy).parameters) if is_class or is_function else []
    if is_class:
        return policy(scenario) if parameters else policy()
    return policy(scenario) if parameters[:1] == ["scenario"] else policy
