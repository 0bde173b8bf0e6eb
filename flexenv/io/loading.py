"""Load a scenario from a shipped name, a TOML file, a workbook, a dict or another scenario."""

import os
import warnings
from collections.abc import Mapping, Sequence

from flexenv.core.errors import IdleSettingWarning, printable
from flexenv.core.fields import FieldPath
from flexenv.core.idle import IdleSetting
from flexenv.core.problem import PROBLEMS
from flexenv.core.scenario import Scenario
from flexenv.io.draft import Draft, read_draft
from flexenv.io.error_messages import spell_path

ScenarioSource = str | os.PathLike[str] | Mapping[str, object] | Scenario


def load_scenario(
    scenario: ScenarioSource, overrides: Mapping[str, object] | None = None, **fields: object
) -> Scenario:
    """Read, change and validate a scenario.

    Args:
        scenario: The name of a shipped scenario, the path of a TOML file or a workbook, a dict or a
            `Scenario`.
        overrides: New values by dotted path, such as ``{"products.*.demand.sd": 15}``. None restores a
            field's default.
        **fields: More overrides, such as ``lead_time=4``.

    Returns:
        An immutable scenario. A setting that has no effect on it draws a warning.

    Raises:
        ScenarioError: With the source, the field and the cause.

    Example:
        >>> scenario = load_scenario("two-plant", {"plants.North.capacity": 90}, lead_time=4)
        >>> scenario.plants[0].capacity, scenario.lead_time
        (90.0, 4)
    """
    changes = {**(overrides or {}), **fields}
    if isinstance(scenario, Scenario) and changes in ({}, {"problem": scenario.problem}):
        return scenario
    return finish_draft(read_draft(scenario, changes), changes)


def finish_draft(draft: Draft, overrides: Mapping[str, object]) -> Scenario:
    """Apply overrides to a draft, validate it, and warn of settings that have no effect."""
    changed = []
    for path, value in overrides.items():
        if path != "problem":
            changed += draft.override(path, value)
    scenario = draft.validate()
    idle = [
        setting
        for setting in PROBLEMS[scenario.problem].idle_settings(scenario)
        if _deserves_warning(setting, changed, draft.is_users)
    ]
    _warn(draft, idle)
    return scenario


def _deserves_warning(setting: IdleSetting, changed: Sequence[FieldPath], is_users: bool) -> bool:
    """Warn of what the user set just now, and of what their file sets in vain whatever the overrides."""
    if setting.path in changed:
        return True
    made_idle_by_override = any(path[-1] in (setting.path[-1], *setting.depends_on) for path in changed)
    return is_users and not setting.used_elsewhere and not made_idle_by_override


def _warn(draft: Draft, idle: Sequence[IdleSetting]) -> None:
    """Give one warning for all the entries of a list that share a field and a reason."""
    groups: dict[tuple[object, ...], list[IdleSetting]] = {}
    for setting in idle:
        groups.setdefault((setting.path[0], setting.path[-1], setting.reason), []).append(setting)
    for first, *others in groups.values():
        field = spell_path(first.path, draft.data) + (f" and {len(others):,} more" if others else "")
        message = f"{draft.locate(first.path)}: {field}: has no effect, since {first.reason}"
        warnings.warn(printable(message), IdleSettingWarning, stacklevel=4)
