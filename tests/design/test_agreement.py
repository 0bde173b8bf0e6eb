"""On random scenarios, each policy builds its solver's design within every limit, and earns its profit."""

import numpy as np
import pytest

import flexenv
from flexenv_baselines import make_policy, solve
from tests.design import cases
from tests.support import make

pytestmark = pytest.mark.filterwarnings("ignore::flexenv.core.errors.IdleSettingWarning")

SAMPLED = ("constraint-sampling:designs=5", "vhc-budget", "greedy", "search:rounds=1", "optimal")
METHODS = ("dedicated", "long-chain", "vhc", *(f"{method}:draws=40" for method in SAMPLED))


def random_scenario(seed):
    """With zeros, unequal plants, forbidden and costly links, and budgets from none to spare."""
    rng = np.random.default_rng(seed)
    products = rng.integers(1, 5)
    plants = products if seed % 2 else rng.integers(1, 4)
    means = rng.choice([0, 5, 40, 100], products)
    roles = rng.choice(
        ["existing", "forbidden", "costly", "plain"], (products, plants), p=[0.25, 0.1, 0.2, 0.45]
    )
    existing, forbidden, costly = (
        np.argwhere(roles == role).tolist() for role in ("existing", "forbidden", "costly")
    )
    return cases.scenario(
        means,
        means * rng.choice([0, 0.3, 1], products),
        capacity=rng.choice([0, 10, 60, 300], plants),
        margins=rng.choice([0, 1, 1, 4], products),
        links=existing,
        forbidden=[cases.pair(*link) for link in forbidden],
        link_costs=[cases.pair(*link) | {"cost": rng.choice([0, 30])} for link in costly],
        link_cost=rng.choice([0, 2]),
        budget=len(existing) + rng.choice([0, 1, 3, 20]),
        forecast_error=rng.choice([0, 0.3]),
        draws=2,
    )


def built(scenario, policy):
    env = make(scenario)
    observation, _ = env.reset(seed=0)
    terminated = False
    while not terminated:
        observation, _, terminated, _, info = env.step(policy.predict(observation)[0])
        assert not info["wasted"]
    return env.unwrapped.view.read(observation).links


@pytest.mark.parametrize("seed", range(16))
def test_solve_and_its_policy_agree(seed, monkeypatch):
    monkeypatch.setattr("flexenv_baselines.design.solvers._evaluation_draws", lambda network: 10_000)
    scenario = random_scenario(seed)
    network = flexenv.make_view(scenario).network
    for method in METHODS:
        try:
            solution = solve(scenario, method)
        except flexenv.NotApplicableError:
            solution = None
        if solution is None or solution.details["over_budget"]:
            assert not method.startswith(("constraint", "greedy", "search", "optimal"))
            with pytest.raises(flexenv.NotApplicableError):
                make_policy(method, scenario)
            continue
        policy = make_policy(method, scenario)
        design = built(scenario, policy)
        assert solution.plan["links"] == [cases.pair(*link) for link in np.argwhere(design)], method
        assert design.sum() <= scenario.budget
        assert not (design & ~network.allowed).any()
        profit = flexenv.evaluate(scenario, policy, steps=20 * max(network.free_links, 1))["policy"]["profit"]
        error = 3.5 * (solution.details["high"] - solution.value)  # the two samples are about equally large
        assert profit.mean == pytest.approx(solution.value, abs=error + 1e-9), method
