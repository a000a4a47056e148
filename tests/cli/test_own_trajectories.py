"""An .xtc or .dcd file of ours gives the run's potential, or says what that needs."""

import io

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import fcc111, molecule
from ase.constraints import FixAtoms

from ase_mmm2d import Electrode, MMM2DCalculator, SlabDynamics, SlabError, read_slab
from ase_mmm2d._cli.main import main

pytest.importorskip("chemfiles")
pytestmark = pytest.mark.slow
IONS = {"Na": 1, "Cl": -1}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ions(**options):
    atoms = Atoms("NaCl", [(1, 1, 6), (5, 4, 8)], cell=[8, 8, 0], pbc=(True, True, False))
    atoms.calc = MMM2DCalculator(charges=IONS, **options)
    return atoms


def capacitor():
    atoms = fcc111("Au", (3, 3, 2))
    atoms.positions[:, 2] = np.repeat([0.0, 14.0], 9)
    atoms += ions()
    atoms.set_constraint(FixAtoms(range(18)))
    plates = [Electrode(range(9), 0.0), Electrode(range(9, 18), 2.0)]
    atoms.calc = MMM2DCalculator(charges=IONS, widths={"Au": 0.55}, electrodes=plates)
    return atoms


def four_site_water():
    atoms = molecule("H2O", cell=[8, 8, 0], pbc=(True, True, False))
    share = 0.15 / np.linalg.norm(atoms.positions[1:].sum(axis=0) - 2 * atoms.positions[0])
    sites = [(0, 1, 2)], (1 - 2 * share, share, share)
    atoms.calc = MMM2DCalculator(charges={"O": -1, "H": 0.5}, virtual_sites=sites)
    return atoms


def profile(capsys, name, flags=""):
    """The potential, or the refusal."""
    if name == "run.dcd":
        flags += " --topology run.psf --normal z --no-rejoin"
    status = main(["profile", name, "--range", "-4", "18", *flags.split()])
    out, err = capsys.readouterr()
    return err if status else np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)[:, 2]


@pytest.mark.parametrize(
    ("make", "steps", "flags", "lacking"),
    [
        (
            capacitor,
            20,
            "--electrode below=1,potential=0 --electrode above=13,potential=2 --widths Au=0.55",
            range(18),
        ),
        (four_site_water, 0, "--tip4p 0.15 --charges O=-1,H=0.5", [0]),
        (lambda: ions(external_field=0.1), 2, "--external-field 0.1", []),
        (
            lambda: ions(lower_wall=(-4, np.inf), upper_wall=(18, np.inf), voltage=2),
            2,
            "--lower-wall=-4,inf --upper-wall 18,inf --voltage 2",
            [],
        ),
    ],
)
def test_the_profile_needs_the_options_of_the_run(make, steps, flags, lacking, capsys):
    for name in "run.traj", "run.dcd":
        SlabDynamics(make(), units.fs, trajectory=name, loginterval=2).run(steps)
    assert flags.split()[0].split("=")[0] in profile(capsys, "run.dcd")
    assert profile(capsys, "run.dcd", flags) == pytest.approx(profile(capsys, "run.traj"), abs=1e-4)
    if lacking:
        assert "no charge for atom" in profile(capsys, "run.dcd", "--no-stored-options")
        with pytest.raises(SlabError, match="no charge for atom"):
            read_slab("run.dcd", topology="run.psf", normal="z", rejoin=False)
    charges = pytest.importorskip("MDAnalysis").Universe("run.psf", "run.dcd").atoms.charges
    assert np.flatnonzero(np.isnan(charges)).tolist() == [*lacking]


def test_an_electrode_that_the_flags_miss_is_named(capsys):
    SlabDynamics(capacitor(), units.fs, trajectory="run.dcd").run(0)
    flags = "--electrode below=1,potential=0 --widths Au=0.55"
    assert "no charge for atoms 9, 10" in profile(capsys, "run.dcd", flags)


@pytest.mark.parametrize("is_charged", [False, True])
def test_a_file_of_some_atoms_needs_all_charges(is_charged, capsys):
    atoms = ions() + Atoms("KBr", [(2, 2, 2), (4, 4, 12)])
    atoms.calc = MMM2DCalculator(charges=[1, -1, int(is_charged), -int(is_charged)])
    SlabDynamics(atoms, units.fs, trajectory="run.dcd", trajectory_atoms=[0, 1]).run(0)
    alone = profile(capsys, "run.dcd", "--no-stored-options")
    assert np.ptp(alone) > 1
    if is_charged:
        assert "left charged atoms out" in profile(capsys, "run.dcd")
    else:
        assert profile(capsys, "run.dcd") == pytest.approx(alone)
