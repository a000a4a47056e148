"""The files of `dynamics/job.py`, as releases 0.4.2 and 0.6.0 left them on an exit in step 24."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from ase_mmm2d import read_slab

from ..dynamics.job import LAST_STEP, job

CHARGES = {"O": -0.8476, "H": 0.4238, "Au": 0}


def results(stop=None):
    dynamics, profile = job("run.dcd", stop)
    frames = read_slab(
        "run.dcd", ":", topology="run.psf", normal="z", rejoin=False, charges=CHARGES
    )
    places = np.array([frame.positions for frame in frames])
    return dynamics.atoms.positions, profile, places, np.loadtxt("run.log")[:, :10]


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["version4/killed", "version5"])
def test_the_job_goes_on_in_its_files_and_may_be_killed_again(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = results()
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / folder, tmp_path / "stored"))
    with pytest.raises(SystemExit):
        results((60, sys.exit))
    for _ in f"up to step {LAST_STEP}", "nothing more":
        for found, whole in zip(results(), expected, strict=True):
            assert found == pytest.approx(whole, abs=1e-4)
