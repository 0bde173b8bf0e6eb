"""Slow results, stored for the shipped scenarios. `python -m benchmarks.store` makes them.

Each entry is keyed by a hash of its scenario's content, so a scenario with any other figure never gets it.
"""

import functools
import hashlib
import json
from importlib import resources

from flexenv.core.scenario import Scenario
from flexenv.core.types import JsonDict

FORMAT_VERSION = 1


def content_hash(scenario: Scenario) -> str:
    """Hash all that describes the system, and not its name.

    JsonDict at their defaults are left out, so that a later release's new fields keep the hash.
    """
    content = scenario.model_dump(mode="json", exclude={"version", *scenario._labels}, exclude_defaults=True)
    return hashlib.sha256(json.dumps([scenario.problem, content], sort_keys=True).encode()).hexdigest()


def stored(kind: str, scenario: Scenario) -> JsonDict | None:
    """Return what the file of a kind, "bounds" or "tuned", has for exactly this scenario."""
    return _entries(kind).get(content_hash(scenario))


@functools.cache
def _entries(kind: str) -> dict[str, JsonDict]:
    path = resources.files("flexenv_baselines") / "stored" / f"{kind}.json"
    return dict(json.loads(path.read_text(encoding="utf-8"))["scenarios"])
