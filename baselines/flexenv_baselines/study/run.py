"""Run the three stages, and estimate each design's profit over the forecasts that may come true.

Profit varies far more with the forecast than it does between designs, and tuning a policy for a forecast is
slow. So each figure is split in two. Its value with ample stock needs no tuning, and is averaged over
thousands of forecasts. What real stock changes is small, and is measured on the few forecasts that are tuned
for, against ample stock on the same demand. The sum is unbiased.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable

import numpy as np

from flexenv import InputError, NotApplicableError, ScenarioSource, load_scenario
from flexenv.allocation import rules
from flexenv.allocation.metrics import schedule
from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import check_whole, printable
from flexenv.core.streams import check_seed, derive_seed
from flexenv.core.types import Array
from flexenv.evaluation.results import Result
from flexenv.evaluation.rollout import Run, plan_run, roll_out
from flexenv_baselines.allocation.policies.registry import RulePolicy
from flexenv_baselines.study.results import Outcome, Study
from flexenv_baselines.study.stage1_invest import Design, changed, propose
from flexenv_baselines.study.stage2_policy import choose_policy, realise

MAX_FORECASTS = 10_000
_FIGURES = ("sales", *rules.COSTS)
_LEVELS = ("inventory", "supplier_sd")  # they have no price, and are measured in operation alone
_AMPLE_NUMBERS = 2**21  # forecasts times routes, behind the figures with ample stock

_ByForecast = dict[str, Array]  # each figure, with a value for each forecast


def run_study(
    scenario: ScenarioSource,
    *,
    forecasts: int = 12,
    new_links: Iterable[int] | None = None,
    steps: int = 10_000,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> Study:
    """Propose designs, tune a policy for each design and realised forecast, operate, and rank by profit.

    Args:
        scenario: An Allocation scenario with a `study` table. Its home links exist; the others may be bought.
        forecasts: How many realised forecasts to tune and operate for. All designs meet the same ones.
        new_links: The numbers of new links to propose a design for. By default five, from none to all.
        steps: Periods to operate for each design and forecast, after warm-up.
        seed: Fixes every random number.
        progress: Called now and then with a description and the fraction that is done.

    Returns:
        Every design's metrics with intervals, and the winner as a scenario.

    Example:
        >>> scenario = load_scenario("two-plant", study={"link_price": 100})
        >>> study = run_study(scenario, forecasts=2, new_links=[0, 2], steps=100)
        >>> study.ranking()[0].design.name
        'dedicated'
    """
    loaded = _load(scenario)
    seed = check_seed(seed)
    check_whole("forecasts", forecasts, 2, MAX_FORECASTS)
    check_whole("steps", steps, 1)
    report = progress or (lambda description, fraction: None)
    report("proposing designs", 0.0)
    designs = propose(loaded, new_links, derive_seed(seed, "propose"))
    if not designs:
        raise InputError("new_links: is empty")

    network = network_of(loaded)
    generator = np.random.default_rng(derive_seed(seed, "forecasts"))
    errors = generator.standard_normal((forecasts, len(network.products)))
    factors = np.exp(network.log_forecast_sd * (errors - network.log_forecast_sd / 2))
    routes = max(len(network.links) * len(network.share), 16)
    batch = max(_AMPLE_NUMBERS // (forecasts * routes), 1)
    estimate_ample = functools.partial(
        _ample_figures, batches=forecasts, batch=batch, seed=derive_seed(seed, "ample")
    )
    closed_plants = [{"name": name, "capacity": 0} for name in network.plants]
    margin_demanded = estimate_ample(changed(designs[0].scenario, plants=closed_plants))["lost_margin"]

    outcomes = []
    for number, design in enumerate(designs):
        effects = []
        policies = []
        for forecast in range(forecasts):
            report(f"operating {design.name}", (number + forecast / forecasts) / len(designs))
            realised = realise(design.scenario, factors[forecast])
            policy = choose_policy(realised, derive_seed(seed, f"tune {forecast}"))
            effects.append(
                _effect_of_stock(realised, policy, steps, derive_seed(seed, f"operate {forecast}"))
            )
            policies.append(policy.parameters)
        result = _result(design, margin_demanded, estimate_ample(design.scenario), effects)
        outcomes.append(Outcome(design, result, tuple(policies)))
    return Study(loaded, seed, factors * network.mean, tuple(outcomes))


def _load(scenario: ScenarioSource) -> AllocationScenario:
    loaded = load_scenario(scenario, problem="allocation")
    assert isinstance(loaded, AllocationScenario)
    if reason := _why_no_study(loaded):
        raise NotApplicableError(printable(f"{loaded.name}: {reason}"))
    return loaded


def _why_no_study(scenario: AllocationScenario) -> str | None:
    if scenario.study is None:
        return "study: is missing; give prices, such as study = { link_price = 1, capacity_price = 0.3 }"
    if scenario.backlog == 1:
        return "backlog: must be below 1, or a forecast above capacity has no long-run cost"
    if scenario.use_holdout:
        return "use_holdout: a study plans, so it must not see the held-out periods"
    homeless = {product.name for product in scenario.products} - {
        link.product for link in scenario.links if link.home
    }
    if homeless:
        return f"links: {min(homeless)!r} has no link with home = true, from which designs start"
    return None


def _with_ample_stock(scenario: AllocationScenario) -> AllocationScenario:
    """Return the same system with ample stock and lost sales, so that no period depends on an earlier one."""
    data = scenario.to_dict()
    return changed(
        scenario,
        lead_time=0,
        backlog=None,
        backlog_cost=None,
        change_cost=None,
        products=[product | {"lead_time": None, "backlog_cost": None} for product in data["products"]],
        links=[link | {"lead_time": None} for link in data["links"]],
        components=[component | {"lead_time": None} for component in data.get("components", ())],
    )


def _play_myopic(ample: AllocationScenario, run: Run, seed: int) -> dict[str, Array]:
    """With ample stock, each period's cheapest plan is optimal."""
    metrics, _ = roll_out(ample, RulePolicy(ample, allocation="myopic", order="paper", level=0.0), run, seed)
    return metrics


def _batch_means(metrics: dict[str, Array], batches: int) -> _ByForecast:
    absent = np.zeros(batches)
    return {name: metrics.get(name, absent).reshape(batches, -1).mean(axis=1) for name in _FIGURES}


def _ample_figures(scenario: AllocationScenario, batches: int, batch: int, seed: int) -> _ByForecast:
    """Return each figure's mean with ample stock, in batches of periods that each have their own forecast."""
    network = network_of(scenario)
    has_calendar = bool(len(network.season) > 1 or network.replayed.any())
    ample = changed(_with_ample_stock(scenario), random_start=has_calendar)
    return _batch_means(_play_myopic(ample, Run(batches * batch, 0, 1, None), seed), batches)


def _effect_of_stock(
    realised: AllocationScenario, policy: RulePolicy, steps: int, seed: int
) -> dict[str, float]:
    """Stage 3. Return each figure less its value with ample stock on the same demand, and the levels."""
    usual = schedule(realised)
    run = plan_run(dataclasses.replace(usual, warmup=policy.tuning_warmup or usual.warmup), steps)
    metrics, _ = roll_out(realised, policy, run, seed)
    real = _batch_means(metrics, 1)
    ideal = _batch_means(_play_myopic(_with_ample_stock(realised), run, seed), 1)
    effect = {name: float(real[name][0] - ideal[name][0]) for name in _FIGURES}
    for level in _LEVELS:  # the mean over suppliers, where a metric is one for each
        effect[level] = float(
            np.mean([lanes for name, lanes in metrics.items() if name.partition("[")[0] == level])
        )
    return effect


def _result(
    design: Design, margin_demanded: Array, ample: _ByForecast, effects: list[dict[str, float]]
) -> Result:
    """Add the effect of real stock to the figures with ample stock, and work out the profit."""
    by_forecast = {name: np.array([effect[name] for effect in effects]) for name in (*_FIGURES, *_LEVELS)}
    figures = {name: ample[name] + by_forecast[name] for name in _FIGURES}
    margin = margin_demanded - figures["lost_margin"]
    costs = {name: figures[name] for name in rules.COSTS if name != "lost_margin"}
    metrics = {
        "profit": margin - sum(costs.values()) - design.investment,
        "sales_profit": margin_demanded - ample["lost_margin"] - design.investment,
        "sales": figures["sales"],
        "margin": margin,
        "investment": np.full(len(margin), design.investment),
        **costs,
        **{name: by_forecast[name] for name in _LEVELS},
    }
    return Result(design.name, metrics)
