"""The trained agents that ship with the package. `benchmarks/leaderboard` makes them."""

import warnings
from importlib import resources
from pathlib import Path

from flexenv import NotApplicableError, ScenarioSource, load_scenario
from flexenv_agents.agent import Agent
from flexenv_agents.storage.folder import SETTINGS_FILE, load, read_settings


def shipped_folders() -> list[Path]:
    root = Path(str(resources.files("flexenv_agents"))) / "weights"
    return sorted(path.parent for path in root.glob(f"*/{SETTINGS_FILE}"))


def pretrained(scenario: ScenarioSource) -> Agent:
    """Return the shipped agent that was trained on this scenario.

    Failing that, a scenario gets the agent that goes by its name, if that one's spaces fit.

    Args:
        scenario: A name, a file, a mapping or a loaded scenario.

    Returns:
        The agent of the leaderboard's first learner and first seed.

    Raises:
        NotApplicableError: If no shipped agent fits.

    Example:
        >>> pretrained("chain-6").settings.algo
        'pathwise'
    """
    loaded = load_scenario(scenario)
    folders = shipped_folders()
    for folder in folders:
        if load_scenario(read_settings(folder).scenario) == loaded:
            return load(folder)
    for folder in folders:
        if folder.name == loaded.name:
            agent = load(folder)
            agent.check_scenario(loaded)
            warnings.warn(f"pretrained: was trained on {loaded.name} with other settings", stacklevel=2)
            return agent
    names = ", ".join(folder.name for folder in folders)
    raise NotApplicableError(f"pretrained: there is no agent for {loaded.name}, only for {names}")
