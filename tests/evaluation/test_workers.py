"""The process pool, and evaluations that share their work through it."""

import functools
import multiprocessing
import os
import threading
import time

import numpy as np
import pytest

import flexenv
import flexenv_baselines
from flexenv.jobs import pool

needs_fork = pytest.mark.skipif(not pool.can_fork(), reason="needs fork")


def wait_for(path):
    """Keep the parent busy until a helper has made the call that writes `path`."""
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return os.getpid()


def leave(path, then=os.getpid):
    path.touch()
    return then()


@needs_fork
def test_values_keep_their_order_and_come_from_other_processes(tmp_path):
    calls = [functools.partial(f, tmp_path / "done") for f in (wait_for, leave)]
    first, second = pool.share_calls(calls, 2, [True, True])
    assert first == os.getpid() != second


@needs_fork
def test_a_call_that_is_not_fork_safe_stays_in_this_process(tmp_path):
    calls = [
        functools.partial(wait_for, tmp_path / "done"),
        functools.partial(leave, tmp_path / "done"),
        os.getpid,
    ]
    assert pool.share_calls(calls, 2, [False, True, False])[2] == os.getpid()


@needs_fork
def test_a_call_whose_helper_dies_is_made_again_here(tmp_path):
    parent = os.getpid()
    calls = [
        functools.partial(wait_for, tmp_path / "done"),
        functools.partial(leave, tmp_path / "done", lambda: "here" if os.getpid() == parent else os._exit(1)),
    ]
    assert pool.share_calls(calls, 2, [True, True])[1] == "here"


@needs_fork
@pytest.mark.parametrize("other", [int, lambda: time.sleep(3600)])
def test_an_error_is_raised_and_leaves_no_process(other):
    def refuse():
        raise flexenv.InputError("no")

    before = multiprocessing.active_children()
    with pytest.raises(flexenv.InputError, match="no"):
        pool.share_calls([refuse, other], 2, [False, True])
    assert set(multiprocessing.active_children()) <= set(before)


def test_without_fork_a_new_interpreter_plays_a_closure_to_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "can_fork", lambda: False)
    view, parent, mark = flexenv.make_view("lost-sales"), os.getpid(), str(tmp_path / "helped")
    lock = threading.Lock()  # which cannot be sent

    def portable(observation):
        if os.getpid() != parent:
            open(mark, "w").close()
        return view.action(np.inf, 17 + (view.read(observation).demand > 5))

    def waiting(observation):
        with lock:
            wait_for(tmp_path / "helped")
        return view.action(np.inf, 17 + 0 * view.read(observation).demand)

    policies = {"waiting": waiting, "portable": portable}
    shared = flexenv.evaluate("lost-sales", policies, steps=500, workers=2)
    assert shared.to_dict() == flexenv.evaluate("lost-sales", policies, steps=500).to_dict()


@needs_fork
def test_the_lanes_of_a_single_policy_are_shared_without_a_change():
    symp = flexenv_baselines.make_policy("symp", "two-plant")
    alone, shared = (flexenv.evaluate("two-plant", symp, steps=5000, workers=n) for n in (1, 3))
    assert alone.to_dict() == shared.to_dict()
