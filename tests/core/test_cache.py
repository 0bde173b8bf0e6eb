"""A damaged or full cache of compiled kernels costs a compilation, and no run."""

import importlib.util
import sys

import numba
import pytest

SOURCE = "from flexenv.core.jit import kernel\n\n@kernel\ndef triple(x):\n    return 3 * x\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a kernel afresh and call it. Return whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tripling.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("tripling", tmp_path / "tripling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tripling", module)
        spec.loader.exec_module(module)
        assert module.triple(2) == 6
        return bool(module.triple.stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old[:99] + bytes(len(old) - 119) + old[-20:],
    ],
    ids=["empty", "cut", "zeros"],
)
def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path, suffix, damage):
    assert (run(), run()) == (False, True)
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert (run(), run()) == (False, True)


def test_a_full_disk_means_no_cache(run, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert (run(), run()) == (False, False)
