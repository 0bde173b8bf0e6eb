"""Turn the text of `--policy` into a policy. Only an agent loads torch."""

import functools
import importlib
import os
import re
import sys
from pathlib import Path
from typing import Literal

import flexenv_baselines
from flexenv import InputError, NotApplicableError, Scenario
from flexenv.core.types import PolicyLike, Progress
from flexenv_baselines.core.api import TUNED
from flexenv_baselines.core.policy_spec import canonical, parse_spec
from flexenv_baselines.core.suite import suite_of
from flexenv_baselines.core.user_rules import UserRule, is_factory

_GENERALIST = "generalist"  # a folder of this name wins, as it did before there was a generalist
# MODULE:NAME, then any parameters as a baseline takes them.
_IMPORT = re.compile(r"(?P<module>[^\W\d][\w.]*):(?P<name>[^\W\d][\w.]*)(?P<parameters>[:,].*)?")
_SB3_MODEL = re.compile(r"(.+\.zip)(?:,(.+))?", re.IGNORECASE)  # then perhaps its statistics


def kind_of(text: str, problem: str) -> Literal["baseline", "pretrained", "agent", "sb3", "module"]:
    """A baseline's name wins over a folder of the same name; write `./name` for the folder."""
    if canonical(re.split("[:,]", text)[0]) in suite_of(problem).policies:
        return "baseline"
    if text.lower() == "pretrained" or (text.lower() == _GENERALIST and not os.path.isdir(text)):
        return "pretrained"
    if _SB3_MODEL.fullmatch(text) and not os.path.isdir(os.path.expanduser(text)):
        return "sb3"
    if os.path.exists(os.path.expanduser(text)) or "/" in text or os.sep in text:
        return "agent"
    match = _IMPORT.fullmatch(text)
    return "module" if match and match["name"].lower() != TUNED else "baseline"


def resolve(text: str, scenario: Scenario, seed: int, report: Progress) -> PolicyLike:
    """Return the one policy that a text stands for."""
    kind = kind_of(text, scenario.problem)
    if text.lower().endswith(".toml"):
        from flexenv_baselines.planner.saved_policy import read_policy

        return read_policy(Path(text).expanduser(), scenario)
    _check_names_a_function(text)
    if kind in ("agent", "pretrained"):
        import flexenv_agents

        if kind == "pretrained" and text.lower() == _GENERALIST:
            return flexenv_agents.make_generalist(scenario)
        if kind == "pretrained":
            return flexenv_agents.pretrained(scenario)
        return flexenv_agents.load(Path(os.path.expanduser(text)))
    if kind == "sb3":
        from flexenv_agents.storage.sb3_models import load_sb3_model

        model, statistics = sb3_paths(text)
        return load_sb3_model(model, scenario, statistics)
    if kind == "module":
        return _user_policy(text, scenario, seed, report)
    report(f"preparing {text}", 0.0)
    progress = functools.partial(report, f"tuning {text}")
    return flexenv_baselines.make_policy(text, scenario, seed=seed, progress=progress)


def _check_names_a_function(text: str) -> None:
    """Catch `rules.py` and `rules.split`, written for `rules:split`."""
    module, _, name = text.rpartition(".")
    is_other_file = name != "py" and (os.path.exists(text) or name.lower() == "zip")
    if name.isidentifier() and os.path.isfile(f"{module}.py") and not is_other_file:
        stem = Path(module).name
        function = "FUNCTION" if name == "py" else name
        raise InputError(f"{text}: write {stem}:{function}, in the folder that holds {stem}.py")


def sb3_paths(text: str) -> tuple[Path, Path | None]:
    """Return the model's file in `model.zip` or `model.zip,statistics.pkl`, and the other if it is named."""
    match = _SB3_MODEL.fullmatch(text)
    assert match is not None
    model = Path(match[1]).expanduser()
    if match[2] is None:
        return model, None
    named = Path(match[2]).expanduser()
    return model, named if named.exists() else model.parent / named


def _user_policy(text: str, scenario: Scenario, seed: int, report: Progress) -> PolicyLike:
    """A class, or a function whose first parameter is `scenario`, is called to make the policy."""
    match = _IMPORT.fullmatch(text)
    assert match is not None
    found = import_name(text, match["module"].removesuffix(".py"), match["name"])
    spec = parse_spec(match["name"] + (match["parameters"] or ""), keep_case=True)
    if not is_factory(found):
        if match["parameters"]:
            raise InputError(
                f"{text}: only a class, or a function whose first parameter is scenario, takes parameters"
            )
        return found
    rule = UserRule(found)
    try:
        if spec.tuned:
            progress = functools.partial(report, f"tuning {text}")
            return rule.tune(scenario.for_planning(), spec.parameters, seed, progress)
        return rule.make(scenario, spec.parameters)
    except NotApplicableError as error:
        raise NotApplicableError(f"{text}: {error}") from None
    except InputError as error:
        raise InputError(f"{text}: {error}") from None


def import_name(text: str, module: str, name: str) -> PolicyLike:
    """Return what a module holds under a name. `text` is the user's spelling, for errors."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        imported = importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"{text}: no module {error.name!r} in this folder or on the path") from None
    except SyntaxError as error:
        raise InputError(f"{error.filename}: line {error.lineno}: {error.msg}") from None
    try:
        return functools.reduce(getattr, name.split("."), imported)
    except AttributeError:
        raise InputError(f"{text}: {module} has no {name!r}") from None
