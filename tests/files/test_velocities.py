"""Velocities keep their value whatever is known of the masses and of LAMMPS's units."""

import numpy as np
import pytest
from ase import units

from ase_mmm2d import SlabError, read_slab

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PER_TIME = {"real": 1 / units.fs, "metal": 1e-3 / units.fs}


def dump(frames, head=""):
    """Of eight atoms, with no masses."""
    text = head
    for step, velocities in enumerate(frames):
        text += f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n8\nITEM: BOX BOUNDS pp pp ff\n"
        text += "0 24\n0 6\n0 20\nITEM: ATOMS id type q x y z vx vy vz\n"
        for n, (x, y, z) in enumerate(velocities):
            text += f"{n + 1} {n % 2 + 1} {(-1) ** n} {3 * n} 1 5 {x} {y} {z}\n"
    return text


def thermal(temperature, mass=40):
    return np.random.default_rng(0).normal(0, np.sqrt(units.kB * temperature / mass), (8, 3))


def read(folder, frames, index=-1, head="", **options):
    (folder / "a.dump").write_text(dump(frames, head))
    return read_slab(folder / "a.dump", index, **options)


@pytest.mark.parametrize("style", PER_TIME)
@pytest.mark.parametrize("mass", [1, 200])
@pytest.mark.parametrize("temperature", [4, 300, 6000])
def test_the_temperature_tells_the_units(tmp_path, style, mass, temperature):
    velocities = thermal(temperature, mass)
    atoms = read(tmp_path, [velocities / PER_TIME[style]], masses=mass)
    assert atoms.get_velocities() == pytest.approx(velocities)


@pytest.mark.parametrize("style", PER_TIME)
@pytest.mark.parametrize("temperatures", [(0, 3e-4, 300), (300, 3e-4, 1e-9)])
def test_the_cold_frames_of_a_run_have_its_units(tmp_path, style, temperatures):
    frames = [thermal(it) / PER_TIME[style] for it in temperatures]
    for n, temperature in enumerate(temperatures):
        atoms = read(tmp_path, frames, n, masses=40)
        assert atoms.get_velocities() == pytest.approx(thermal(temperature))


@pytest.mark.parametrize("style", PER_TIME)
@pytest.mark.parametrize(
    "velocities",
    [thermal(0.03) / PER_TIME["metal"], thermal(0.01) / PER_TIME["real"], np.full((8, 3), 1e-3)],
    ids=["very cold or very hot", "cold either way", "sliding"],
)
def test_doubtful_units_are_asked_for(tmp_path, velocities, style):
    with pytest.raises(SlabError, match=r"K in `units metal`.*units='real'"):
        read(tmp_path, [velocities], masses=40)
    for told in ({"units": style}, {"head": f"ITEM: UNITS\n{style}\n"}):
        atoms = read(tmp_path, [velocities], masses=40, **told)
        assert atoms.get_velocities() == pytest.approx(velocities * PER_TIME[style])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "Real"}, "units must be one of"),
        ({"units": "real", "head": "ITEM: UNITS\nmetal\n"}, "its units are metal"),
        ({"masses": {"3": 1}}, "'3', which no atom is"),
        ({"masses": -1}, "negative"),
    ],
)
def test_bad_units_and_masses(tmp_path, options, message):
    with pytest.raises(SlabError, match=message):
        read(tmp_path, [thermal(300)], **options)


def test_an_atom_without_a_mass_gets_no_false_momentum(tmp_path):
    velocities = thermal(300)
    velocities[1] = 0
    frames = [velocities / PER_TIME["real"]]
    atoms = read(tmp_path, frames)
    assert not atoms.has("masses")
    assert np.isnan(atoms.get_momenta()).all(axis=1).tolist() == [True, False] + [True] * 6
    atoms = read(tmp_path, frames, masses={1: 40})
    assert np.isnan(atoms.get_masses()).tolist() == [False, True] * 4
    assert atoms.get_velocities()[::2] == pytest.approx(velocities[::2])


def test_the_topology_gives_the_masses_that_tell_the_units(tmp_path):
    text = "x\n\n8 atoms\n2 atom types\n0 24 xlo xhi\n0 6 ylo yhi\n\nMasses\n\n1 23\n2 35.45\n\n"
    text += "Atoms # charge\n\n" + "".join(f"{n + 1} {n % 2 + 1} 0 {n} 0 0\n" for n in range(8))
    (tmp_path / "a.data").write_text(text)
    atoms = read(tmp_path, [thermal(300) / PER_TIME["real"]], topology=tmp_path / "a.data")
    assert atoms.get_velocities() == pytest.approx(thermal(300))


def test_an_ion_that_its_charge_names_keeps_its_velocity(tmp_path):
    text = "x\n1 6\n5 0 0\n0 5 0\n0 0 30\nCA 1\n0 0 0\n3 0 0\nF 2\n1.3 1.3 1.3\n0 0 0\n"
    (tmp_path / "CONFIG").write_text(text)
    atoms = read_slab(tmp_path / "CONFIG", charges={"CA": 2, "F": -1})
    assert atoms.get_velocities()[0, 0] == pytest.approx(3 * PER_TIME["metal"])
