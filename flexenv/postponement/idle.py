"""The settings of a Postponement scenario that have no effect."""

from collections.abc import Iterator

from flexenv.core.idle import IdleSetting, Owner, overridden_defaults
from flexenv.postponement.scenario import PostponementScenario


def idle_settings(scenario: PostponementScenario) -> Iterator[IdleSetting]:
    """Yield each setting that was given in vain."""
    products: list[list[Owner]] = [
        [((), scenario), (("products", i), product)] for i, product in enumerate(scenario.products)
    ]
    yield from overridden_defaults("backlog_cost", products)
    yield from overridden_defaults("finished_holding_cost", products)
    if scenario.stage1_work == 0:  # the field is required, so a file cannot leave it out
        yield IdleSetting(
            ("holding_cost",), "no generic item is held when stage1_work is 0", used_elsewhere=True
        )
    if scenario.regimes is not None and scenario.regimes.ratio == 1:
        for key in ("calm_time", "busy_time"):
            yield IdleSetting(
                ("regimes", key), "both regimes have the same demand at a ratio of 1", ("ratio",)
            )
