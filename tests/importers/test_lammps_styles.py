"""Each style and fix against LAMMPS's own run of the script, Coulomb included."""

import numpy as np
import pytest
from ase import units
from ase.geometry import find_mic
from ase.md.verlet import VelocityVerlet

from ase_mmm2d import from_lammps

from ..ewald import COULOMB
from .film import KCAL, LJ, run_lammps, write

pytestmark = pytest.mark.filterwarnings("ignore:.*is imported")
NVE = "fix move all nve\n"
CHARMM = "\n".join(
    f"pair_coeff {n} {n} {0.01 * n} {1.8 + n / 9} {0.02 * n} 2.2" for n in range(1, 8)
)
TIP4P = {
    "pair": ("lj/cut/tip4p/long 3 4 2 2 0.15 7.0", LJ.format("") + "\npair_coeff 4 4 0 1"),
    "kspace": "kspace_style pppm/tip4p 1e-8\nkspace_modify slab 8"
    "\nkspace_modify order 7 gewald 0.55 mesh 54 54 800\npair_modify table 0",
}
ELECTRODE = {
    "kspace": "kspace_style ewald/electrode 1e-10\nkspace_modify slab 8\npair_modify table 0"
}
STYLES = {
    "plain": {},
    "metal": {"units": "metal"},
    "arithmetic": {
        "lines": NVE + "pair_modify mix arithmetic shift yes\npair_coeff 1 5*6 0.2 2.5 6"
    },
    "sixthpower": {"lines": NVE + "pair_modify mix sixthpower\npair_coeff 3 3 0.1 2.6 5.5"},
    "special": {"lines": NVE + "special_bonds lj 0 0.1 0.5 coul 0.2 0 0.8333\ndielectric 2.5"},
    "trimmed": {"lines": NVE + "special_bonds lj/coul 0 0 0.5 angle yes dihedral yes"},
    "no Coulomb": {"pair": ("lj/cut 7.0", LJ.format("")), "kspace": ""},
    "buck": {
        "pair": ("buck/coul/long 7", "pair_coeff * * 900 0.3 20\npair_coeff 5 6 3e4 0.31 9 6")
    },
    "born": {
        "pair": ("born/coul/long 7", "pair_coeff * * 4 0.317 2.3 30 -40\npair_modify shift yes")
    },
    "charmm": {
        "pair": ("lj/charmm/coul/long 5 7", CHARMM),
        "angle": ("charmm", "angle_coeff 1 50 112 20 2.4\nangle_coeff 2 55 104.52 0 0"),
        "dihedral": ("charmm", "dihedral_coeff 1 0.4 3 60 0.5"),
        "improper": ("harmonic", "improper_coeff 1 20 0"),
    },
    "hybrid": {
        "pair": (
            "hybrid lj/cut/coul/long 7 buck/coul/long 6.5 7",
            LJ.format("lj/cut/coul/long") + "\npair_coeff 5 6 buck/coul/long 3e4 0.31 9",
        ),
        "bond": ("hybrid harmonic zero", "bond_coeff 1 harmonic 300 1.4\nbond_coeff 2 zero"),
    },
    "overlay": {
        "pair": (
            "hybrid/overlay coul/long 7 lj/cut 6 lj/cut 5",
            "pair_coeff * * coul/long\npair_coeff 1*4 * lj/cut 1 0.1 2"
            "\npair_coeff 1 * lj/cut 2 0.2 2.1"
            "\npair_modify pair lj/cut 2 special lj 0 0 0.5\nspecial_bonds lj 0 0 0.25",
        )
    },
    "harmonic": {
        "dihedral": ("harmonic", "dihedral_coeff 1 1.5 -1 3"),
        "improper": ("harmonic", "improper_coeff 1 20 35.26"),
    },
    "multi": {"dihedral": ("multi/harmonic", "dihedral_coeff 1 1 -2 0.5 3 -1")},
    "fourier": {"dihedral": ("fourier", "dihedral_coeff 1 2 0.5 1 25 -0.3 4 -100")},
    "in the data file": {
        "bond": ("harmonic", ""),
        "pair": ("lj/cut/coul/long 7.0", "pair_coeff 1 2 0.3 2.2"),
        "sections": "Bond Coeffs # harmonic\n\n1 300.123456789 1.45678912\n2 450 0.96"
        "\n\nPair Coeffs\n\n" + "".join(f"{n} 0.0{n}123456789 2.{n}\n" for n in range(1, 8)),
    },
    "tip4p": TIP4P,
    "tip4p in a field": TIP4P | {"lines": NVE + "fix e all efield 0 0 0.1"},
    "field": {
        "lines": NVE + "fix e all efield 0.05 0 0.1\nfix g ions efield 0 0.1 0.1\ndielectric 2"
    },
    "added": {"lines": NVE + "variable f equal 0.5*2\nfix a ions addforce v_f 0 -0.3"},
    **{
        f"wall/{wall}": {
            "lines": NVE
            + f"fix w fluid wall/{wall} zlo 1.5 0.4 2.1 5 zhi EDGE 0.2 3 17.1 units box"
        }
        for wall in ("lj93", "lj126", "lj1043", "harmonic")
    },
    "conp": ELECTRODE
    | {"lines": "fix m fluid nve\nfix e lower electrode/conp -0.5 1.8 couple upper 1 symm on"},
    "conq": ELECTRODE
    | {
        "lines": "fix m fluid nve\nfix e lower electrode/conq -0.1 1.8 couple upper 0.1"
        "\nfix_modify e tf 7 1.0 18"
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STYLES)
def test_forces_and_energy(name, tmp_path):
    script = write(tmp_path, **STYLES[name])
    atoms, unit = from_lammps(script), 1.0 if name == "metal" else KCAL
    energy, forces, _, charges = run_lammps(script)
    assert atoms.get_forces(apply_constraint=False) == pytest.approx(forces * unit, abs=3e-5)
    if name == "tip4p":  # LAMMPS leaves its slab correction out of this style's energy
        energy += (
            2
            * np.pi
            * COULOMB
            * atoms.get_dipole_moment()[2] ** 2
            / (8 * atoms.get_volume())
            / unit
        )
    if name != "no Coulomb":
        assert atoms.get_charges() == pytest.approx(charges, abs=1e-6)
    if "fix" not in STYLES[name].get("lines", "").removeprefix(
        NVE
    ):  # LAMMPS counts no fix's energy
        assert atoms.get_potential_energy() == pytest.approx(energy * unit, abs=2e-4)


def test_a_table(tmp_path):
    r = np.linspace(0.5, 7, 1500)
    rows = np.column_stack((1 + np.arange(1500), r, 900 * np.exp(-2 * r), 1800 * np.exp(-2 * r)))
    np.savetxt(
        tmp_path / "t", rows, "%d %.17g %.17g %.17g", header="AB\nN 1500 R 0.5 7\n", comments=""
    )
    pair = (
        "hybrid/overlay coul/long 7 table spline 9000",
        "pair_coeff * * coul/long\npair_coeff * * table t AB 6",
    )
    script = write(tmp_path, pair=pair)
    assert from_lammps(script).get_forces() == pytest.approx(run_lammps(script)[1] * KCAL, abs=3e-5)


MOTIONS = {
    "free": NVE,
    "idle plates": "fix m fluid nve",
    "shake": "fix m fluid nve\nfix s water shake 1e-10 500 0 b 2 a 2",
    "shake by mass": NVE + "fix s all shake 1e-10 500 0 m 1.0",
    "rigid": "fix m ions nve\nfix r chains rigid/nve molecule\nfix w water rigid/small molecule",
    "tethers": NVE + "fix t plates spring/self 500 xz",
    "piston": "fix m fluid nve\nvelocity upper set 0.001 0 0 units box\n"
    "fix p upper rigid single force * off off on torque * off off off"
    "\nfix a upper addforce 0 0 -30",
    "aveforce": NVE + "velocity upper set 0 0 0\nfix s upper setforce 0 0 NULL"
    "\nfix a upper aveforce NULL NULL -30",
    "shear": NVE + "fix s upper setforce 0 NULL NULL\nvelocity upper set 0.002 NULL NULL units box",
    "move": "fix m fluid nve\nfix d upper move linear 0.002 0 NULL units box",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MOTIONS)
def test_the_atoms_go_where_they_do_in_lammps(name, tmp_path):
    still = "velocity water set 0 0 0\n"  # LAMMPS does not project velocities before its first step
    script = write(tmp_path, still + MOTIONS[name] + "\ntimestep 0.25")
    atoms = from_lammps(script)
    VelocityVerlet(atoms, 0.25 * units.fs).run(80)
    misses = find_mic(atoms.positions - run_lammps(script, 80)[2], atoms.cell, atoms.pbc)[1]
    assert misses.max() < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "harmonic", "born"])
def test_per_atom_stress_of_the_terms(name, tmp_path):
    columns = " ".join(f"c_s[{n}]" for n in (1, 2, 3, 6, 5, 4))
    lines = (
        "set group all charge 0\nkspace_modify gewald 0.3\ncompute s all stress/atom NULL virial"
    )
    lines += f"\ndump d all custom 1 s.dump {columns}\ndump_modify d sort id format float %.12g"
    script = write(tmp_path, lines, **STYLES[name])
    atoms = from_lammps(script)
    run_lammps(script)
    theirs = np.loadtxt(tmp_path / "s.dump", skiprows=9, max_rows=28) * 101325 * units.Pascal
    assert atoms.get_stresses() * atoms.get_volume() == pytest.approx(theirs, rel=1e-6, abs=1e-6)
