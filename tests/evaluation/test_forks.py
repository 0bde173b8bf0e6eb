import multiprocessing
import os
import time

import pytest

import flexenv
import flexenv_baselines
from flexenv.evaluation.parallel import can_fork, side_by_side

pytestmark = pytest.mark.skipif(not can_fork(), reason="needs fork")


def refuse():
    raise flexenv.InputError("no")


def test_results_keep_their_order_and_come_from_other_processes():
    first, second, third = side_by_side([os.getpid, os.getpid, lambda: b"x" * 10**6])
    assert (first, second != first, len(third)) == (os.getpid(), True, 10**6)


@pytest.mark.parametrize(
    ("jobs", "error"),
    [
        ([int, refuse], flexenv.InputError),
        ([refuse, lambda: time.sleep(3600)], flexenv.InputError),
        ([int, lambda: os._exit(1)], RuntimeError),
    ],
)
def test_a_failure_anywhere_is_raised_and_leaves_no_process(jobs, error):
    before = multiprocessing.active_children()
    with pytest.raises(error):
        side_by_side(jobs)
    assert set(multiprocessing.active_children()) <= set(before)


@pytest.mark.parametrize(("independent", "lanes"), [(True, {4}), (False, {8})])
def test_only_a_policy_that_allows_it_has_its_lanes_shared(independent, lanes):
    symp, seen = flexenv_baselines.make_policy("symp", "two-plant"), set()

    class Own:
        independent_lanes = independent

        def predict(self, observations):
            seen.add(len(observations))
            return symp.predict(observations)

    flexenv.evaluate("two-plant", Own(), steps=8, workers=2)
    assert seen == lanes
