"""Every example in a docstring runs, and prints what it shows."""

import doctest
import importlib

import pytest

from tests.test_layers import module_name, sources

MODULES = sorted(module_name(path) for path in sources() if ">>> " in path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert (failed, attempted > 0) == (0, True)
