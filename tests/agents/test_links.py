"""The link policy: its paths equal SciPy's, it treats all links alike, and it learns on unseen networks."""

import numpy as np
import pytest
import torch
from scipy.sparse.csgraph import shortest_path

import flexenv
from flexenv_agents import load, train
from flexenv_agents.learners.sb3.link_gnn.features import paths
from flexenv_baselines import make_policy
from tests.design import cases
from tests.support import make_vec

SMALL = {"num_envs": 4, "n_steps": 8, "batch_size": 16}
SIX = flexenv.load_scenario("hub-random", {"generator.products": 6, "budget": 12, "draws": 32})


def barely_trained(scenario, hyperparameters=None, **options):
    settings = SMALL | (hyperparameters or {})
    return train(scenario, "maskable-ppo", steps=64, hyperparameters=settings, evaluations=0, **options)


def test_paths_equal_scipys():
    generator = np.random.default_rng(0)
    arrows = (generator.random((5, 9, 9)) < 0.2) & ~np.eye(9, dtype=bool)
    sizes = generator.random((5, 9))
    found = paths(*(torch.tensor(array, dtype=torch.float32) for array in (arrows, sizes)))
    for graph, size, near, wide in zip(arrows, sizes, *found, strict=True):
        np.testing.assert_allclose(near, 0.8 ** shortest_path(graph), rtol=1e-5)
        passable = [least * np.isfinite(shortest_path(graph & (size >= least))) for least in size]
        np.testing.assert_allclose(wide, np.minimum(np.max(passable, axis=0), size), rtol=1e-5)


def test_renumbering_the_products_renumbers_the_scores():
    envs, order = make_vec(SIX, 1), np.array([3, 0, 5, 1, 2, 4])
    envs.reset(seed=0)
    for action in (1, 8, 12, 22):
        observations = envs.step(np.array([action]))[0]
    renumbered = observations.copy()
    for block in envs.view.layout.split(renumbered).values():
        block[:] = block[np.ix_([0], *[order] * (block.ndim - 1))]
    scorer = barely_trained(SIX).network.requires_grad_(False).mlp_extractor
    logits, values = scorer(torch.tensor(np.vstack([observations, renumbered])))
    before, after = logits[:, :-1].reshape(2, 6, 6).numpy()
    assert np.abs(after - before).max() > 0.01
    np.testing.assert_allclose(after, before[np.ix_(order, order)], atol=1e-5)
    np.testing.assert_allclose([logits[1, -1], values[1, 0]], [logits[0, -1], values[0, 0]], atol=1e-5)


def test_a_saved_agent_beats_the_untrained_and_random_ones_on_unseen_networks(tmp_path):
    train(SIX, "maskable-ppo", out=tmp_path, steps=10_000, hyperparameters={"n_steps": 6}, evaluations=0)
    others = {"untrained": barely_trained(SIX), "random": make_policy("random", SIX)}
    found = flexenv.evaluate(SIX, {"agent": load(tmp_path), **others})
    assert found["agent"]["efficiency"].low > 0.1 + max(found[name]["efficiency"].high for name in others)
    assert found["agent"]["wasted_steps"].mean == 0


@pytest.mark.parametrize(
    "scenario",
    [
        cases.uneven(0, 5, 3, link_cost=2, forbidden=[cases.pair(0, 1)]),
        cases.uneven(1, 1, 4),
        cases.scenario([0, 0], [0, 0]),
        cases.scenario([5, 9], [1, 2], budget=2),
    ],
    ids=["costs and no links", "one product", "no demand or capacity", "no room"],
)
def test_odd_networks_get_allowed_actions(scenario):
    envs = make_vec(scenario, 3)
    observations, masks = envs.reset(seed=0)[0], envs.action_masks()
    actions, _ = barely_trained(scenario).predict(observations, action_masks=masks)
    assert masks[np.arange(3), actions].all()


@pytest.mark.parametrize(
    ("hyperparameters", "options", "message"),
    [
        ({"policy": "links"}, {"base": "dedicated"}, "policy: links cannot learn a residual"),
        ({"net_arch": []}, {}, "net_arch: needs at least one layer"),
        ({"batch_size": 2**20}, {}, "batch_size and num_envs"),
    ],
)
def test_what_does_not_fit_is_refused(hyperparameters, options, message):
    with pytest.raises(flexenv.InputError, match=message):
        barely_trained("four-line", hyperparameters, **options)
