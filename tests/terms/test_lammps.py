"""Each term against values from LAMMPS, which `python -m benchmarks.lammps_terms` remakes."""

import json
from pathlib import Path

import numpy as np
import pytest

from ase_mmm2d import bonded_pairs, terms

from ..systems import attach, random_slab

STORED = Path(__file__).with_name("lammps.json")
BONDS, TRIPLES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (4, 5), (5, 6)], [(0, 1, 2), (4, 5, 6)]
TABLE_R = np.linspace(1.5, 7, 2000)
ALL = [("Na", "Na"), ("Na", "Cl"), ("Cl", "Cl")]
SINGLES = {"Na": (0.01, 1.8), "Cl": (0.02, 2.4)}


def morse(r):
    return 0.3 * (np.exp(-3 * (r - 2.5)) - 2 * np.exp(-1.5 * (r - 2.5)))


def system():
    """The bonded atoms are those nearest to a corner, so that bonds cross both edges."""
    atoms = random_slab([(14, 0, 0), (3, 13, 0), (0, 0, 8)], 40, apart=1.9)
    atoms.positions = atoms.positions.round(6)
    atoms.append("X")
    atoms.positions[-1] = 0, 0, 4
    return atoms[atoms.get_distances(-1, range(40), mic=True).argsort()]


TERMS = {
    "arithmetic": terms.LennardJones(SINGLES, 8, "energy"),
    "geometric": terms.LennardJones(SINGLES, {"Na": 5, "Cl": 7.5}, mixing="geometric"),
    "force shift": terms.LennardJones(dict.fromkeys(ALL, (0.01, 2.2)), 6, "force"),
    "special bonds": terms.LennardJones(SINGLES, 8, mixing="geometric"),
    "buckingham": terms.Buckingham({("Na", "Cl"): (800, 0.3, 20)}, 8),
    "born": terms.BornMayerHuggins({("Na", "Cl"): (0.2, 0.317, 2.7, 7, 8.6)}, 8),
    "table": terms.PairTable(dict.fromkeys(ALL, (TABLE_R, morse(TABLE_R))), 7),
    "bonds": terms.HarmonicBonds(BONDS, 3.0, 2.0),
    "angles": terms.HarmonicAngles(TRIPLES, 1.0, 104),
    "harmonic wall": terms.HarmonicWall(3, "lower", 2.0),
    "9-3 wall": terms.LennardJones93Wall(11, "upper", 0.1, 2.5, 6),
}


@pytest.mark.parametrize("name", TERMS)
def test_term(name):
    expected, error = json.loads(STORED.read_text())[name], 1e-6 if name == "table" else 1e-10
    atoms = attach(system(), charges={"Na": 0, "Cl": 0}, short_range=[TERMS[name]])
    if name == "special bonds":
        pairs, scales = bonded_pairs(BONDS, (0, 0.25, 0.5))
        atoms.calc.set(exclusions=pairs, exclusion_scales=scales)
    assert abs(expected["energy"]) > 0.01
    assert atoms.get_potential_energy() == pytest.approx(expected["energy"], abs=error)
    assert atoms.get_forces() == pytest.approx(np.array(expected["forces"]), abs=error)
    if "wall" not in name:  # LAMMPS measures a wall's virial from the wall, and ASE from the origin
        virial = atoms.get_stress() * atoms.get_volume()
        assert virial == pytest.approx(expected["virial"], abs=10 * error)
