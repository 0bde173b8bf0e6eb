import errno
import os

import pytest

from flexenv import InputError
from flexenv.io import files


def test_a_full_disk_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "result").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*result"):
        files.write_atomically(tmp_path / "result", b"new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]


def test_what_cannot_be_written_is_noticed_beforehand(tmp_path):
    (tmp_path / "file").write_text("mine")
    for path, cause in (
        ("file", "already exists"),
        ("file/below", "cannot be written"),
        (".", "is a folder"),
    ):
        with pytest.raises(InputError, match=cause):
            files.check_writable(tmp_path / path)


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(files.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        files.read_text(tmp_path / "big")


@pytest.fixture
def locked(monkeypatch):
    """The names of files that cannot be replaced, as on Windows while Excel has them open."""
    names = set()
    replace = os.replace

    def guarded(source, target):
        if os.path.basename(target) in names:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)
    monkeypatch.setattr(files, "_RETRY_SECONDS", ())
    return names


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_locked_output_gets_one_stand_in_until_it_is_free(tmp_path, locked):
    (tmp_path / "plan.csv").write_text("old")
    (tmp_path / "plan-2.csv").write_text("mine")
    locked.add("plan.csv")
    with pytest.warns(UserWarning, match="plan-3.csv was written instead") as caught:
        written = [files.write_output(tmp_path / "plan.csv", text) for text in (b"first", b"second")]
    assert (len(caught), written) == (1, [tmp_path / "plan-3.csv"] * 2)
    assert contents(tmp_path) == {"plan.csv": "old", "plan-2.csv": "mine", "plan-3.csv": "second"}
    locked.clear()
    files.write_output(tmp_path / "plan.csv", b"third")
    assert contents(tmp_path) == {"plan.csv": "third", "plan-2.csv": "mine"}


def test_a_folder_that_refuses_every_name_is_an_error(tmp_path, locked):
    locked.update({"plan.csv", "plan-2.csv"})
    with pytest.warns(UserWarning, match="is open"), pytest.raises(PermissionError, match=r"plan-2\.csv"):
        files.write_output(tmp_path / "plan.csv", b"new")
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("command", "held"),
    [
        ("benchmark lost-sales -p symp --steps 10 --no-reference --report out/r.csv", "r.csv"),
        ("sweep grid.toml --workers 1 --out out", "results.csv"),
        (
            "train lost-sales --steps 1 --evaluations 1 --no-plot --param num_envs=2 --param batch_size=64 "
            "--out out",
            "curve.csv",
        ),
    ],
    ids=["report", "sweep", "training"],
)
def test_a_locked_file_costs_no_run(cli, tmp_path, locked, command, held):
    (tmp_path / "grid.toml").write_text('scenarios = ["lost-sales"]\npolicies = ["symp"]\nsteps = 10')
    locked.add(held)
    done = cli(*command.split())
    assert (done.status, f"{held}: is open in another program" in done.err) == (0, True)
    assert (tmp_path / "out" / held.replace(".", "-2.")).stat().st_size
