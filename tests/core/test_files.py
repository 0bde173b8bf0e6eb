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
