"""Each atom's stress, against differences of its own energy."""

import numpy as np
import pytest
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.lj import LennardJones
from hypothesis import given, settings
from hypothesis import strategies as st

from ase_mmm2d import MMM2DCalculator, terms

from ..engine.charge_solver.test_response import mixed
from ..ewald import ewald
from ..systems import CELLS, attach, random_slab, rock_salt

R = np.linspace(0.2, 6, 400)
CASES = {
    "exclusions": {"exclusions": [(0, 1), (2, 5), (3, 4)], "exclusion_scales": [0, 0.5, 0]},
    "clouds": {"widths": np.resize([0.8, 0, 1.2], 12), "exclusions": [(0, 1), (2, 5)]},
    "sites": {"virtual_sites": ([(0, 1, 2)], (0.8, 0.1, 0.1)), "external_field": 0.2},
    "uncharged": {"charges": np.resize([1, 0, -0.5], 12), "allow_net_charge": True},
    "another": {"short_range": LennardJones(sigma=1.0, epsilon=0.1, rc=5, smooth=True)},
    "terms": {
        "short_range": [
            terms.LennardJones({"Na": (0.1, 1.0), "Cl": (0.1, 1.2)}, 6, "force"),
            terms.Buckingham({("Na", "Cl"): (80, 0.3, 1)}, 6, "force"),
            terms.PairTable({("Na", "Na"): (R, np.exp(-R))}, 6, "force"),
            terms.HarmonicBonds([(0, 1)], 1, 2),
            terms.HarmonicAngles([(0, 1, 2)], 1, 100),
            terms.Torsions([(0, 1, 2, 3)], 1, 2, 30),
            terms.HarmonicWall(4, "upper", 0.1),
            terms.Restraints([4], [(1, 2, 3)], (1, 2, 3)),
            terms.ConstantForce([5], (1, 2, 3)),
        ],
        "exclusions": [(0, 1), (0, 2)],
        "exclusion_scales": 0.5,
    },
}


def numerical(atoms, energies_of, step=1e-4):
    """(N, 3, 3), by a fourth-order difference of symmetric strains."""
    virials = np.zeros((len(atoms), 3, 3))
    for a, b in zip(*np.triu_indices(3), strict=True):
        for multiple, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            strain, strained = np.eye(3), atoms.copy()
            strain[a, b] += multiple * step / 2
            strain[b, a] += multiple * step / 2
            strained.cell, strained.positions = atoms.cell @ strain, atoms.positions @ strain
            virials[:, a, b] += weight * energies_of(strained) / (12 * step)
        virials[:, b, a] = virials[:, a, b]
    return virials


def virials_of(atoms):
    stresses = atoms.get_stresses(voigt=False)
    assert stresses.sum(axis=0) == pytest.approx(atoms.get_stress(voigt=False), abs=1e-13)
    return stresses * atoms.get_volume()


@settings(max_examples=6)
@given(
    st.integers(0, 10**6),
    st.sampled_from(sorted(set(CELLS) - {"monolayer", "ribbon"})),
    st.integers(2, 7),
)
def test_the_tolerance_holds_against_the_ewald_sum(method, seed, cell, digits):
    atoms = attach(random_slab(cell, 12, seed), method=method, tolerance=10.0**-digits)
    misses = virials_of(atoms) - numerical(atoms, lambda it: ewald(it)[0])
    lever = max(10, atoms.cell.lengths()[2])
    assert np.sqrt(np.mean(misses**2, axis=0)).max() < lever * 10.0**-digits


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_crystal_far_from_the_origin(method, tolerance):
    atoms = attach(rock_salt(2, 1), method=method, tolerance=tolerance)
    expected = numerical(atoms, lambda it: ewald(it)[0])
    atoms.translate((300, -200, 1e4))
    assert virials_of(atoms) == pytest.approx(expected, abs=10 * tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_part(method, case):
    atoms = random_slab("oblique", 12)
    atoms.positions[4] = atoms.positions[3] + (0.2, 0.1, 0.1 if case == "exclusions" else 1.2)
    attach(atoms, method=method, tolerance=1e-10, **CASES[case])
    expected = numerical(atoms, atoms.calc.get_potential_energies)
    assert virials_of(atoms) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("upper", [np.inf, 5.0])
def test_in_the_plane_between_walls(method, upper):
    walls = {"lower_wall": (-0.2, np.inf), "upper_wall": (9.5, upper)}
    atoms = attach(random_slab("oblique", 12), method=method, tolerance=1e-10, **walls)
    expected = numerical(atoms, atoms.calc.get_potential_energies)
    assert virials_of(atoms)[:, :2] == pytest.approx(expected[:, :2], abs=2e-6)


def test_with_electrodes_it_is_that_of_their_charges(method):
    atoms, options = mixed()
    attach(atoms, method=method, tolerance=1e-9, **options)
    fixed = MMM2DCalculator(charges=atoms.get_charges(), widths=options["widths"], tolerance=1e-10)
    assert virials_of(atoms) == pytest.approx(
        numerical(atoms, fixed.get_potential_energies), abs=2e-6
    )


class TotalsOnly(LennardJones):
    implemented_properties = ("energy", "forces", "stress")


def test_asking_changes_no_other_result_and_a_lack_is_named():
    atoms = attach(random_slab())
    forces = atoms.get_forces()
    atoms.get_stresses()
    assert np.array_equal(atoms.get_forces(), forces)
    atoms.calc.set(short_range=TotalsOnly())
    with pytest.raises(PropertyNotImplementedError, match="gives no per-atom stress"):
        atoms.get_stresses()
