"""Run the three stages, and estimate each design's profit over the forecasts that may come true.

Profit varies far more with the forecast than it does between designs, and tuning a policy for a forecast is
slow. So each figure is split in two. Its value with ample stock needs no tuning, and is averaged over
thousands of forecasts. What real stock changes is small, and is measured on the few forecasts that are tuned
for, against ample stock on the same demand. The sum is unbiased.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from flexenv import InputError, NotApplicableError, ScenarioSource, load_scenario
from flexenv.allocation import rules
from flexenv.allocation.metrics import schedule
from flexenv.allocation.network import network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import check_whole, printable
from flexenv.core.jit import Array
from flexenv.core.streams import check_seed, derive_seed
from flexenv.evaluation.results import Result
from flexenv.evaluation.rollout import Run, plan_run, roll_out
from flexenv_baselines.allocation.policies.registry import RulePolicy
from flexenv_baselines.study.results import Outcome, Study
from flexenv_baselines.study.stage1_invest import Design, propose
from flexenv_baselines.study.stage2_policy import choose_policy, realise

MAX_FORECASTS = 10_000
_FIGURES = ("sales", *rules.COSTS)
_LEVELS = ("inventory", "supplier_sd")  # not priced, and measured in operation alone
_AMPLE_NUMBERS = 2**21  # forecasts times routes, behind the figures with ample stock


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
        new_links: The numbers of new links to propose a design for. The default is a spread of five.
        steps: Periods to operate for each design and forecast, after warm-up.
        progress: Called now and then with a description and the share that is done.
    """
    loaded, seed, report = _load(scenario), check_seed(seed), progress or (lambda task, share: None)
    check_whole("forecasts", forecasts, 2, MAX_FORECASTS)
    check_whole("steps", steps, 1)
    report("proposing designs", 0.0)
    designs, net = propose(loaded, new_links, derive_seed(seed, "propose")), network_of(loaded)
    if not designs:
        raise InputError("new_links: is empty")
    normals = np.random.default_rng(derive_seed(seed, "forecasts")).standard_normal(
        (forecasts, len(net.products))
    )
    factors = np.exp(net.log_forecast_sd * (normals - net.log_forecast_sd / 2))
    batch = max(_AMPLE_NUMBERS // (forecasts * max(len(net.links) * len(net.share), 16)), 1)
    in_batches = functools.partial(
        _in_batches, forecasts=forecasts, batch=batch, seed=derive_seed(seed, "ample")
    )
    demanded = in_batches(load_scenario(_ample(designs[0].scenario), {"plants.*.capacity": 0}))["lost_margin"]
    outcomes = []
    for d, design in enumerate(designs):
        ample = in_batches(_ample(design.scenario))
        figures, policies = {name: values.copy() for name, values in ample.items()}, []
        figures |= {name: np.zeros(forecasts) for name in _LEVELS}
        for f in range(forecasts):
            report(f"operating {design.name}", (d + f / forecasts) / len(designs))
            realised = realise(design.scenario, factors[f])
            policy = choose_policy(realised, derive_seed(seed, f"tune {f}"))
            for name, change in _operate(realised, policy, steps, derive_seed(seed, f"operate {f}")).items():
                figures[name][f] += change
            policies.append(policy.parameters)
        outcomes.append(_outcome(design, demanded, ample, figures, policies))
    return Study(loaded, seed, factors * net.mean, tuple(outcomes))


def _load(scenario: ScenarioSource) -> AllocationScenario:
    loaded = load_scenario(scenario, problem="allocation")
    assert isinstance(loaded, AllocationScenario)
    homeless = {product.name for product in loaded.products} - {k.product for k in loaded.links if k.home}
    fault = None
    if loaded.study is None:
        fault = "study: is missing; give prices, such as study = { link_price = 1, capacity_price = 0.3 }"
    elif loaded.backlog == 1:
        fault = "backlog: must be below 1, or a forecast above capacity has no long-run cost"
    elif loaded.use_holdout:
        fault = "use_holdout: a study plans, so it must not see the held-out periods"
    elif homeless:
        fault = f"links: {min(homeless)!r} has no link with home = true, from which designs start"
    if fault:
        raise NotApplicableError(printable(f"{loaded.name}: {fault}"))
    return loaded


def _ample(scenario: AllocationScenario) -> Any:
    """The same system with ample stock and lost sales, so that no period depends on an earlier one."""
    data: dict[str, Any] = scenario.to_dict()
    data |= {"backlog": None, "backlog_cost": None, "change_cost": None}
    for part in ("products", "links", "components"):
        data[part] = [entry | {"lead_time": None} for entry in data.get(part, ())]
    data["products"] = [entry | {"backlog_cost": None} for entry in data["products"]]
    return load_scenario(data, lead_time=0)


def _myopic(ample: Any) -> RulePolicy:
    return RulePolicy(ample, allocation="myopic", order="paper", level=0.0)


def _means(metrics: dict[str, Array], groups: int) -> dict[str, Array]:
    absent = np.zeros(groups)
    return {name: metrics.get(name, absent).reshape(groups, -1).mean(axis=1) for name in _FIGURES}


def _in_batches(ample: Any, forecasts: int, batch: int, seed: int) -> dict[str, Array]:
    """Each figure's mean in `forecasts` independent batches of periods, each period with its own forecast."""
    net = network_of(ample)
    anywhere: Any = load_scenario(ample, random_start=bool(len(net.season) > 1 or net.replayed.any()))
    metrics, _ = roll_out(anywhere, _myopic(anywhere), Run(forecasts * batch, 0, 1, None), seed)
    return _means(metrics, forecasts)


def _operate(realised: AllocationScenario, policy: RulePolicy, steps: int, seed: int) -> dict[str, float]:
    """Stage 3. Return each figure less its value with ample stock on the same demand, and the levels."""
    usual = schedule(realised)
    run = plan_run(dataclasses.replace(usual, warmup=policy.tuning_warmup or usual.warmup), steps)
    ample = _ample(realised)
    metrics, _ = roll_out(realised, policy, run, seed)
    real, ideal = _means(metrics, 1), _means(roll_out(ample, _myopic(ample), run, seed)[0], 1)
    levels = {
        kind: float(np.mean([lanes for name, lanes in metrics.items() if name.partition("[")[0] == kind]))
        for kind in _LEVELS
    }
    return {name: float(real[name][0] - ideal[name][0]) for name in _FIGURES} | levels


def _outcome(
    design: Design,
    demanded: Array,
    ample: dict[str, Array],
    figures: dict[str, Array],
    policies: list[dict[str, Any]],
) -> Outcome:
    margin = demanded - figures["lost_margin"]
    costs = {name: figures[name] for name in rules.COSTS if name != "lost_margin"}
    lanes = {
        "profit": margin - sum(costs.values()) - design.investment,
        "sales_profit": demanded - ample["lost_margin"] - design.investment,
        "sales": figures["sales"],
        "margin": margin,
        "investment": np.full(len(margin), design.investment),
    }
    levels = {name: figures[name] for name in _LEVELS}
    return Outcome(design, Result(design.name, lanes | costs | levels), tuple(policies))
