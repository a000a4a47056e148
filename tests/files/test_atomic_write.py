"""An output file is replaced whole or not at all."""

import os
import subprocess
import sys

import pytest

from ase_mmm2d._runtime.atomic_write import replacing

KILLED_WHILE_SAVING = """
import os, sys
from ase_mmm2d._runtime.atomic_write import replacing
with replacing(sys.argv[1]) as draft:
    draft.write_text("half")
    os._exit(9)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
def test_the_mode_and_a_link_stay(tmp_path):
    (target := tmp_path / "a.csv").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(target)
    with replacing(link) as draft:
        draft.write_text("new")
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o640


def test_the_draft_is_on_the_disk_before_the_rename(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("old")
    seen = []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(path.read_text()))
    with replacing(path) as draft:
        draft.write_text("new")
    assert seen == ["old"]


def test_killed_runs_pile_up_no_drafts(tmp_path):
    (path := tmp_path / "run[1].npz").write_text("old")
    for _ in range(3):
        assert subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, path]).returncode == 9
        assert len(os.listdir(tmp_path)) == 2
    assert path.read_text() == "old"


def test_ranks_may_write_one_file_at_once(tmp_path):
    with replacing(path := tmp_path / "a.csv") as first, replacing(path) as second:
        first.write_text("same")
        second.write_text("same")
    assert os.listdir(tmp_path) == ["a.csv"] and path.read_text() == "same"
