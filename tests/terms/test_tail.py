"""Tails against the untruncated sum, and differences of their energies."""

import contextlib

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, fcc111
from ase.constraints import FixAtoms
from ase.io.jsonio import decode, encode

from ase_mmm2d import MMM2DCalculator, SlabError, terms
from ase_mmm2d._terms.pair.tail_clusters import ClusterWatch
from benchmarks.films import EPSILON, SIGMA, frame

from ..ewald import rms
from ..slab.test_stresses import numerical, virials_of
from ..systems import SLAB, assert_consistent, attach, random_slab

MN_M = 1e-3 * units.J / units.m**2
SALT = {("Na", "Na"): (0, 1, 1.049), ("Na", "Cl"): (0, 1, 6.991), ("Cl", "Cl"): (0, 1, 72.4)}
MODELS = {
    "water-1k": lambda *a, **k: terms.LennardJones({"O": (EPSILON, SIGMA)}, *a, **k),
    "salt-1k": lambda *a, **k: terms.Buckingham(SALT, *a, **k),
}


def uncharged(atoms, term, **options):
    return attach(atoms.copy(), charges=np.zeros(len(atoms)), short_range=term, **options)


def tension_of_a_face(atoms):
    xx, yy, zz = atoms.get_stress()[:3] * atoms.cell[2, 2]
    return ((xx + yy) / 2 - zz) / 2 / MN_M


@pytest.mark.parametrize("name", MODELS)
def test_it_stands_for_the_untruncated_sum(name):
    """Plain cutoffs of 45 and 60 Å, extrapolated: what they miss goes as r⁻⁴ in a film."""
    atoms = frame(name)
    atoms.cell[2] = 0, 0, 100
    atoms = atoms[atoms.numbers != 1]
    near, far = (uncharged(atoms, MODELS[name](cutoff)) for cutoff in (45.0, 60.0))
    ours = uncharged(atoms, MODELS[name](9.0, tail=True))
    for measure, error in (
        (tension_of_a_face, 0.3),
        (Atoms.get_potential_energy, 1e-4 * len(atoms)),
    ):
        limit = measure(far) + (measure(far) - measure(near)) / ((60 / 45) ** 4 - 1)
        assert measure(ours) == pytest.approx(limit, abs=error)
    assert rms(ours.get_forces() - far.get_forces()) < 3e-4


@pytest.mark.parametrize(
    "term",
    [
        terms.LennardJones({"Na": (0.1, 1.2), "Cl": (0.2, 1.5)}, {"Na": 3, "Cl": 5}, tail=True),
        terms.BornMayerHuggins({("Na", "Cl"): (0.2, 0.9, 2.7, 7, 8.6)}, 4, tail=True),
    ],
)
def test_forces_and_stress_are_its_derivatives(term):
    pairs = [(0, n) for n in range(1, 8)]  # some of which are beyond the cutoff
    atoms = uncharged(
        random_slab(count=12, apart=1.5), term, exclusions=pairs, exclusion_scales=0.3
    )
    assert_consistent(atoms)
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())
    expected = numerical(atoms, atoms.calc.get_potential_energies)
    assert virials_of(atoms)[:, :2] == pytest.approx(expected[:, :2], abs=1e-6)
    assert virials_of(atoms) == pytest.approx(expected, abs=1e-4)
    again = MMM2DCalculator(**decode(encode(atoms.calc.todict())))
    assert again.get_potential_energy(atoms) == atoms.get_potential_energy()


def test_the_terms_of_an_atom_with_itself_and_of_an_excluded_pair_are_taken_out():
    term = terms.LennardJones({"O": (EPSILON, SIGMA)}, 9.0, tail=True)
    pair = Atoms("O2", [(0, 0, 0), (1, 1, 1)], cell=[1e4, 1e4, 0], pbc=SLAB)
    alone = uncharged(pair[:1], term).get_potential_energy()
    both = uncharged(pair, term, exclusions=[(0, 1)]).get_potential_energy()
    rest = 4 * EPSILON * (SIGMA / 9) ** 6  # what the average over the plane has too much
    assert alone == pytest.approx(rest * 7 / 2, rel=0.01)
    assert both - 2 * alone == pytest.approx(rest * (7 - 6 * 3**0.5 / 9), rel=0.01)


def test_atoms_far_out_in_the_vacuum_change_nothing():
    atoms = uncharged(frame("salt-1k"), MODELS["salt-1k"](9.0, tail=True))
    forces = atoms.get_forces()
    strays = Atoms("Cl100", np.outer(np.geomspace(1e3, 1e8, 100), (0, 0, 1)))
    assert uncharged(atoms + strays, atoms.calc.parameters["short_range"]).get_forces()[:-100] == (
        pytest.approx(forces, abs=1e-12)
    )


GOLD = terms.LennardJones({"Au": (0.229, 2.629)}, 9.0, tail=True)


@pytest.mark.parametrize("height", [3e3, -3e3, 1e7])
def test_the_tension_depends_on_no_stray_atom_and_no_distant_film(height):
    film = fcc111("Au", (6, 6, 4), a=4.08, vacuum=20)
    stray, other = Atoms("Au", [(0, 0, height)], cell=film.cell, pbc=SLAB), film.copy()
    other.translate((0, 0, height))
    alone = tension_of_a_face(uncharged(film, GOLD))
    for atoms, films in ((film + stray, 1), (stray + film, 1), (other + film, 2)):
        assert tension_of_a_face(uncharged(atoms, GOLD)) == pytest.approx(films * alone, abs=0.2)


ARGON = {"Ar": (0.0104, 3.4)}


def argon(repeats):
    crystal = bulk("Ar", "fcc", a=5.3, cubic=True).repeat(repeats)
    crystal.pbc = SLAB
    return crystal


def test_an_island_is_refused_when_it_forms():
    atoms = uncharged(argon((6, 6, 3)), terms.LennardJones(ARGON, 9.0, tail=True))
    atoms.get_forces()
    atoms.cell = 60, 60, 0
    for _ in range(2):
        with pytest.raises(SlabError, match="uniform in the plane"):
            atoms.get_forces()
    island = atoms.positions.copy()
    atoms.positions[:, :2] *= 60 / 31.8
    atoms.get_forces()
    atoms.positions = island
    with pytest.raises(SlabError, match="tail=False"):
        atoms.get_forces()


def test_a_film_that_slowly_gathers_is_refused_in_the_end():
    atoms = uncharged(argon((8, 3, 3)), terms.LennardJones(ARGON, 9.0, tail=True))
    atoms.set_cell(atoms.cell * [[2], [1], [1]], scale_atoms=True)
    with pytest.raises(SlabError, match="droplet"):
        for step in range(300):
            atoms.positions[:, 0] *= 0.97 if step < 23 else 1.0
            atoms.positions[::2, 2] += 2 * (-1) ** step  # so that the neighbours are listed anew
            atoms.get_forces()
    assert step > 23


@pytest.mark.parametrize("width", [1.0, 1.1, 1.25, 1.7, 3.0])
def test_a_stripe_is_refused_only_if_the_tail_is_worse_than_none(width, monkeypatch):
    atoms = argon((6, 6, 3))
    atoms.cell[0] *= width

    def energy(cutoff, **options):
        return uncharged(atoms, terms.LennardJones(ARGON, cutoff, **options)).get_potential_energy()

    with monkeypatch.context() as patch:
        patch.setattr(ClusterWatch, "check", lambda *_: None)
        is_worse = abs(energy(9.0, tail=True) - energy(50.0)) > abs(energy(9.0) - energy(50.0))
    assert is_worse == (width > 1.5)
    with pytest.raises(SlabError, match="droplet") if is_worse else contextlib.nullcontext():
        energy(9.0, tail=True)


def test_a_solid_hides_no_droplet_and_a_frozen_island_is_none():
    solid, drop = argon((12, 12, 2)), argon((3, 3, 4))
    drop.symbols[:] = "Kr"
    drop.translate((0, 0, 11))
    term = terms.LennardJones(ARGON | {"Kr": (0.014, 3.6)}, 9.0, tail=True)
    atoms = uncharged(solid + drop, term)
    with pytest.raises(SlabError, match="droplet"):
        atoms.get_forces()
    atoms.set_constraint(FixAtoms(mask=atoms.symbols == "Kr"))
    atoms.get_forces()


@pytest.mark.parametrize("cutoff", [5.0, 9.0])
@pytest.mark.parametrize("seed", range(3))
def test_rough_films_vapours_solutes_and_crystals_are_no_droplets(cutoff, seed):
    rng, block = np.random.default_rng(seed), argon((10, 10, 5))
    x, _, z = block.positions.T
    film = z < 13 + 3 * np.sin(2 * np.pi * x / 53) + rng.normal(0, 1.5, len(z))
    vapour = rng.random(len(block)) < 0.02
    block.symbols[rng.random(len(block)) < 0.04] = "Kr"
    term = terms.LennardJones(ARGON | {"Kr": (0.014, 3.6)}, cutoff, tail=True)
    crystals = argon((1 + seed, 2, 1)), argon((3 + seed, 5, 2))
    for atoms in (block[film], block[film | vapour], block[vapour], block[:2], *crystals):
        uncharged(atoms, term).get_forces()


@pytest.mark.slow
def test_many_types_need_no_more_tables_than_one():
    """With ε = e² for each type, the energy is that of one type, weighted by e e'."""
    rng = np.random.default_rng(0)
    atoms = Atoms("Ar300", rng.random((300, 3)) * [4, 4, 1], cell=[4, 4, 0], pbc=SLAB)
    atoms.positions[:, 2] = 9.9 * np.arange(300)  # on nodes, and beyond the cutoff
    atoms.set_tags(range(300))
    weights = rng.uniform(0.5, 1.5, 300)
    term = terms.LennardJones({n: (it**2, 1.0) for n, it in enumerate(weights)}, 3.0, tail=True)
    gaps = np.abs(atoms.positions[:, None, 2] - atoms.positions[:, 2]) + np.diag([np.inf] * 300)
    pull = 2 * np.pi / 16 * 4 * (gaps**-11 - gaps**-5) * np.sign(np.c_[:300] - np.r_[:300])
    forces = uncharged(atoms, term, types="tags").get_forces()[:, 2]
    assert forces == pytest.approx(weights * (pull @ weights), abs=1e-7)
