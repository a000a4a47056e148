"""Springs and soft walls: their formulas, and differences of their energies."""

import numpy as np
import pytest
from ase import Atoms
from ase.optimize import BFGS

from ase_mmm2d import SlabError, terms

from ..systems import SLAB, assert_consistent, attach, ionic_surface, random_slab

NEUTRAL = {"Na": 0, "Cl": 0}


@pytest.mark.parametrize("cell", ["hexagonal", "tilted"])
def test_bonds_and_angles_across_the_edge(cell):
    atoms, pairs, triples = random_slab(cell), [(0, 1), (1, 2), (7, 3)], [(0, 1, 2), (5, 0, 4)]
    springs = (
        terms.HarmonicBonds(pairs, [1, 2, 3], 1.5),
        terms.HarmonicAngles(triples, 2, [100, 30]),
    )
    found = attach(atoms, charges=NEUTRAL, short_range=springs).calc.get_energy_terms(atoms)
    lengths = np.array([atoms.get_distance(*pair, mic=True) for pair in pairs])
    assert found["HarmonicBonds"] == pytest.approx((lengths - 1.5) ** 2 @ [1, 2, 3] / 2)
    bends = np.radians(atoms.get_angles(triples, mic=True) - [100, 30])
    assert found["HarmonicAngles"] == pytest.approx(bends @ bends)
    assert atoms.get_potential_energies().sum() == pytest.approx(sum(found.values()))
    assert_consistent(atoms, (0, 1, 2))


def test_the_forms_of_gromos_and_gromacs():
    atoms = random_slab(apart=2.0)
    pairs, triples = np.arange(22).reshape(-1, 2), np.arange(24).reshape(-1, 3)
    parts = (
        terms.QuarticBonds(pairs, 0.01, 1.5),
        terms.CosineAngles(triples, 2.0, 110),
        terms.LennardJones104Wall(-2, "lower", 0.1, 2.0, 1e3),
        terms.SwitchedLennardJones({"Na": (0.1, 2), "Cl": (0.2, 2)}, 6.0, start=4, switch="force"),
    )
    found = attach(atoms, charges=NEUTRAL, short_range=parts).calc.get_energy_terms(atoms)
    lengths = np.array([atoms.get_distance(*pair, mic=True) for pair in pairs])
    assert found["QuarticBonds"] == pytest.approx(0.01 / 4 * np.sum((lengths**2 - 1.5**2) ** 2))
    bends = np.cos(np.radians(atoms.get_angles(triples, mic=True))) - np.cos(np.radians(110))
    assert found["CosineAngles"] == pytest.approx(bends @ bends)
    ratios = 2.0 / (atoms.positions[:, 2] + 2)
    wall = 2 * np.pi * 0.1 * np.sum(0.4 * ratios**10 - ratios**4)
    assert found["LennardJones104Wall"] == pytest.approx(wall)
    atoms.calc.set(tolerance=1e-10)
    assert_consistent(atoms, (0, 1, 21))


def test_a_straight_angle_has_no_force_and_a_missing_arm_is_named():
    atoms = Atoms("NaClNa", [(0, 0, 0), (1, 0, 0), (2, 0, 0)], cell=[9, 9, 0], pbc=SLAB)
    attach(atoms, charges=NEUTRAL, short_range=terms.HarmonicAngles([(0, 1, 2)], 2.0, 180))
    assert not atoms.get_forces().any()
    atoms.positions[2] = atoms.positions[1]
    with pytest.raises(SlabError, match=r"atoms \[0, 1, 2\] coincide"):
        atoms.get_forces()


def test_soft_walls():
    atoms, z = random_slab(), random_slab().positions[:, 2]
    walls = (
        terms.HarmonicWall(6, "upper", {"Na": 2}),
        terms.LennardJones93Wall(-2, "lower", 0.1, 2.5, 8),
    )
    found = attach(atoms, charges=NEUTRAL, short_range=walls).calc.get_energy_terms(atoms)
    assert found["HarmonicWall"] == pytest.approx(np.square(np.maximum(z[::2] - 6, 0)).sum())
    cubes = (2.5 / np.minimum(np.append(z + 2, 8), 8)) ** 3
    *energies, end = 0.1 * (2 / 15 * cubes**3 - cubes)
    assert found["LennardJones93Wall"] == pytest.approx(np.sum(energies - end))
    assert_consistent(atoms, (z.argmin(), 2 * z[::2].argmax()))
    atoms.positions[3, 2] = -2
    with pytest.raises(SlabError, match="Atom 3 is at height -2 Å, on or beyond"):
        atoms.get_forces()


def test_a_core_shell_oxide_surface_relaxes():
    """MgO (100) with a shell on each oxygen. The real surface rumples, with the oxygen outwards."""
    atoms = ionic_surface("MgO", "rocksalt", 4.2, (1, 0, 0), 3)
    cores = np.flatnonzero(atoms.numbers == 8)
    pairs = np.column_stack((cores, len(atoms) + np.arange(len(cores))))
    atoms += Atoms(["X"] * len(cores), atoms.positions[cores])
    repulsion = {("Mg", "X"): (1428.5, 0.2945, 0.0), ("X", "X"): (22764.0, 0.149, 27.88)}
    short_range = terms.Buckingham(repulsion, 10.0, "force"), terms.HarmonicBonds(pairs, 74.92, 0)
    attach(
        atoms, charges={"Mg": 2, "O": 0.869, "X": -2.869}, exclusions=pairs, short_range=short_range
    )
    assert BFGS(atoms, logfile=None).run(1e-4, 200)
    z = atoms.positions[:, 2]
    core, shell = pairs[z[cores].argmax()]
    assert 0.01 < z[core] - z[atoms.numbers == 12].max() < 0.15
    # The shell rests where its spring balances the rest.
    pull = 74.92 * (z[shell] - z[core])
    assert pull == pytest.approx(-0.869 * atoms.calc.get_electric_field(atoms)[core, 2], abs=2e-4)
    assert abs(pull) > 0.1


@pytest.mark.parametrize("wall", [terms.LennardJones126Wall, terms.LennardJones1043Wall])
def test_the_other_walls_forces_are_their_gradients(wall):
    """The tests of `from_lammps` have their energies."""
    atoms = attach(random_slab(), charges=NEUTRAL, short_range=wall(11, "upper", 0.1, 2.5, 8))
    assert abs(atoms.get_potential_energy()) > 0.01
    assert_consistent(atoms, [atoms.positions[:, 2].argmax()])


def test_listed_lennard_jones_pairs():
    atoms, pairs = random_slab("tilted", apart=2), [(0, 1), (7, 3)]
    attach(atoms, charges=NEUTRAL, short_range=terms.LennardJonesPairs(pairs, [0.1, 0.2], 3.0))
    sixths = np.array([3 / atoms.get_distance(*pair, mic=True) for pair in pairs]) ** 6
    assert atoms.get_potential_energy() == pytest.approx((sixths**2 - sixths) @ [0.4, 0.8])
    assert_consistent(atoms)
