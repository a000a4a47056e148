"""Run files beside GROMACS's own forces and motion."""

import subprocess

import numpy as np
import pytest
from ase import units
from ase.geometry import find_mic

from ase_mmm2d import SlabDynamics, SlabError, from_gromacs, terms
from ase_mmm2d._import.gromacs import force_field, program
from ase_mmm2d._import.gromacs.dump import vectors

from ..water import water
from .film import CHAIN

pytestmark = pytest.mark.filterwarnings("ignore:.*is imported")
KJ = units.kJ / units.mol
TOPOLOGY = """[ defaults ]
1 {rule} yes 0.5 0.8333
[ atomtypes ]
A 6 12.011 0 A {a}
B 14 28.085 0 A {b}
OW 8 15.999 0 A {b}
HW 1 1.008 0 A 0 0
MW 0 0 0 D 0 0
[ nonbond_params ]
A OW 1 {a}
[ moleculetype ]
CHN {nrexcl}
[ atoms ]
1 A 1 CHN C1 1 0.2
2 B 1 CHN S2 1 -0.3
3 A 1 CHN C3 1 0.1
4 A 1 CHN C4 1 0.15
5 A 1 CHN C5 1 -0.15
[ bonds ]
1 2 {bond}
2 3 {bond}
3 4 {bond}
2 5 {bond}
[ pairs ]
1 4 1
5 4 1
[ angles ]
1 2 3 {angle}
2 3 4 {angle}
[ dihedrals ]
1 2 3 4 {dihedral}
2 1 3 5 {improper}
{more}
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 0
2 HW 1 SOL HW1 1 0.52
3 HW 1 SOL HW2 1 0.52
4 MW 1 SOL MW 1 -1.04
[ settles ]
1 1 0.09572 0.15139
[ virtual_sites3 ]
4 1 2 3 1 0.128 0.128
[ exclusions ]
1 2 3 4
2 1 3 4
3 1 2 4
4 1 2 3
[ system ]
film
[ molecules ]
CHN 2
SOL 8
"""
FIELDS = {
    "rule": 2, "a": "0.25 0.3", "b": "0.28 0.6", "nrexcl": 3, "bond": "1 0.148 2e4",
    "angle": "1 112 400", "dihedral": "3 2.9 -1.4 0.2 -1.6 0.3 0.1", "improper": "4 180 4.6 2",
    "more": "",
}  # fmt: skip
MDP = {
    "integrator": "md-vv", "dt": 0.0005, "nsteps": 20, "nstfout": 20, "nstxout": 20,
    "continuation": "yes", "coulombtype": "pme", "ewald-geometry": "3dc", "fourierspacing": 0.06,
    "pme-order": 6, "ewald-rtol": 1e-6, "comm-mode": "none", "rcoulomb": 0.9, "rvdw": 0.9,
}  # fmt: skip
WALLS = {"pbc": "xy", "nwall": 2, "wall-atomtype": "A B", "wall-density": "30 50"}
RESTRAINTS = {"more": "[ position_restraints ]\n1 1 1000 0 500\n3 1 200 200 200"}
CASES = {
    "OPLS": ({"rule": 3}, {}),
    "AMBER": ({"dihedral": "9 20 1.5 3\n1 2 3 4 9 180 0.7 2"}, {"vdw-modifier": "none"}),
    "GROMOS": (
        {"rule": 1, "a": "2e-3 1e-6", "b": "0 1e-6", "bond": "2 0.148 5e5", "angle": "2 112 500"}
        | {"dihedral": "1 0 5.9 3", "improper": "2 35.26 30"},
        {},
    ),
    "CHARMM": (
        {"angle": "5 112 400 0.25 5000", "dihedral": "5 5.4 -0.2 0.8 0.3"},
        {"vdw-modifier": "force-switch", "rvdw-switch": 0.5},
    ),
    "switched": ({"nrexcl": 4}, {"vdw-modifier": "potential-switch", "rvdw-switch": 0.5}),
    "constrained": ({}, {"constraints": "all-bonds", "lincs-iter": 4, "continuation": "no"}),
    "field": ({}, {"electric-field-x": "0.5 0 0 0", "electric-field-z": "1 0 0 0", "epsilon-r": 2}),
    "frozen": ({}, {"freezegrps": "CHN", "freezedim": "Y N Y"}),
    **{it: (RESTRAINTS, {"refcoord-scaling": it}) for it in ("no", "all", "com")},
    **{it: ({}, WALLS | {"wall-type": it}) for it in ("9-3", "10-4", "12-6")},
}


def run_file(folder, fields=None, options=None):
    options = MDP | (options or {})
    waters = water((2, 2, 2), 0.9572, 104.52).positions.reshape(-1, 3, 3) + np.array([9, 9, 5])
    sites = np.einsum("a,mac->mc", [0.744, 0.128, 0.128], waters)
    waters = np.concatenate((waters, sites[:, None]), axis=1).reshape(-1, 3)
    places = np.vstack((CHAIN + np.array([3, 3, 4]), CHAIN + np.array([20, 6, 8]), waters)) / 10
    names = [f"CHN  {it:>5}" for it in ("C1", "S2", "C3", "C4", "C5")] * 2
    names += [f"SOL  {it:>5}" for it in ("OW", "HW1", "HW2", "MW")] * 8
    rows = [
        f"{1:5d}{name}{n:5d}" + "".join(f"{it:11.6f}" for it in place)
        for n, (name, place) in enumerate(zip(names, places, strict=True), 1)
    ]
    box = "2.2 2.2 2.4" if "nwall" in options else "2.2 2.2 7"
    (folder / "conf.gro").write_text("\n".join(["film", str(len(rows)), *rows, box, ""]))
    (folder / "topol.top").write_text(TOPOLOGY.format(**FIELDS | (fields or {})))
    (folder / "grompp.mdp").write_text("".join(f"{k} = {v}\n" for k, v in options.items()))
    program.gmx(folder, "grompp", "-r", "conf.gro", "-maxwarn", "5")
    return folder / "topol.tpr"


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_forces_and_motion(name, tmp_path):
    atoms = from_gromacs(run_file(tmp_path, *CASES[name]))
    program.gmx(tmp_path, "mdrun", "-nt", "1", "-notunepme")
    text, real = (
        program.gmx(tmp_path, "dump", "-f", "traj.trr"),
        np.r_[:10, 10 + np.flatnonzero(np.arange(32) % 4 < 3)],
    )
    forces, ends = KJ / 10 * vectors(text, "f")[real], 10 * vectors(text, "x")[42 + real]
    if name != "constrained":  # GROMACS and we impose the lengths along other directions
        assert atoms.get_forces(apply_constraint=False) == pytest.approx(forces, abs=1e-3)
    assert atoms.symbols[:3].get_chemical_formula("all") == "CSiC"
    SlabDynamics(atoms, **atoms.info["dynamics"]).run(atoms.info["steps"])
    assert find_mic(atoms.positions - ends, atoms.cell, atoms.pbc)[1].max() < 5e-4


@pytest.mark.parametrize(
    ("options", "kind", "picoseconds"),
    [
        ({"tcoupl": "v-rescale"}, "bussi", 0.5),
        ({"integrator": "sd"}, "langevin", 0.5),
        ({"tcoupl": "nose-hoover"}, "nose-hoover", 0.5 / (2 * np.pi)),
    ],
)
def test_thermostats(options, kind, picoseconds, tmp_path):
    groups = {"tc-grps": "CHN SOL", "tau-t": "0.5 1", "ref-t": "280 320", "comm-mode": "linear"}
    ramp = {"annealing": "no single", "annealing-npoints": "0 2", "annealing-time": "0 3"}
    ramp |= {"annealing-temp": "330 400", "DispCorr": "EnerPres"}
    atoms = from_gromacs(run_file(tmp_path, {}, groups | ramp | options))
    chains, waters = atoms.info["dynamics"]["thermostats"]
    assert (chains.kind, chains.temperature_K, list(chains.indices)) == (kind, 280, [*range(10)])
    assert chains.time == pytest.approx(1000 * picoseconds * units.fs)
    assert (waters.temperature_K, *waters.ramp) == pytest.approx((330, 400, 3000 * units.fs))
    assert atoms.info["dynamics"]["remove_drift"] == [True] * 3
    assert atoms.calc.parameters["short_range"][0]["tail"]


@pytest.mark.parametrize(
    ("fields", "options", "name"),
    [
        ({"bond": "3 0.148 300 20"}, {}, "MORSE"),
        ({}, {"coulombtype": "reaction-field"}, "coulombtype"),
        ({}, {"electric-field-x": "1 150 0 0"}, "electric-field"),
        ({}, {"integrator": "md", "pcoupl": "c-rescale", "ref-p": 1, "compressibility": 1e-5}
         | {"tcoupl": "v-rescale", "tc-grps": "System", "tau-t": 1, "ref-t": 300}, "pcoupl"),
    ],
)  # fmt: skip
def test_what_is_lacking_is_named_and_can_be_ignored(fields, options, name, tmp_path):
    path = run_file(tmp_path, fields, options)
    with pytest.raises(SlabError, match=f"ignore=..{name}"):
        from_gromacs(path)
    assert np.isfinite(from_gromacs(path, ignore=name).get_forces()).all()


def test_a_misreading_is_refused(tmp_path, monkeypatch):
    springs = terms.HarmonicAngles
    monkeypatch.setattr(force_field.terms, "HarmonicAngles", lambda a, k, d: springs(a, 1.1 * k, d))
    with pytest.raises(SlabError, match="Its bonded energy"):
        from_gromacs(run_file(tmp_path))


def test_start_brings_positions_and_velocities(tmp_path):
    first = from_gromacs(path := run_file(tmp_path))
    SlabDynamics(first, units.fs).run(5)
    second = from_gromacs(path, start=first)
    assert second.get_momenta() == pytest.approx(first.get_momenta(), abs=1e-9)
    assert second.get_forces() == pytest.approx(first.get_forces(), abs=1e-3)


def test_mistakes_say_what_to_do(tmp_path, monkeypatch):
    path = run_file(tmp_path)
    with pytest.raises(SlabError, match="gmx grompp"):
        from_gromacs(tmp_path / "topol.top")
    data = bytearray(path.read_bytes())
    text_length = -(-int.from_bytes(data[4:8], "big") // 4) * 4
    data[8 + text_length + 6] = 9  # the version of the format
    tag = data.index(b"release") + 8
    data[tag + 3] = 99  # and its generation
    (tmp_path / "new.tpr").write_bytes(data)
    with pytest.raises(SlabError, match="newer GROMACS"):
        from_gromacs(tmp_path / "new.tpr")
    monkeypatch.setenv("GMX", "no-such-program")
    monkeypatch.setattr(subprocess, "run", None)
    with pytest.raises(SlabError, match="needs GROMACS"):
        from_gromacs(path)
