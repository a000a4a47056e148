"""Monte Carlo moves of the area, which hold the tension in the plane."""

import math

import numpy as np
from ase import Atoms, units
from ase.constraints import FixBondLengths
from ase.md.md import MolecularDynamics
from ase.parallel import world

from .._geometry.connected import molecule_labels
from .._runtime.errors import SlabError
from .._values import checks
from .bonds.molecules import bond_vectors

_FIRST_STRAIN, _LARGEST_STRAIN = 1e-3, 0.1  # of the area
_TRIALS_A_ROUND = 20


class HoldTension:
    """Attaches itself to dynamics, and tries a new area every `interval` steps.

    `tension` is in eV/Å², of all faces together, and `temperature_K` is the thermostat's. Both
    periodic vectors are scaled alike, and rigid molecules move whole. It needs no stress.
    """

    __module__ = "ase_mmm2d"

    def __init__(
        self,
        dynamics: MolecularDynamics,
        tension: float,
        temperature_K: float,
        interval: int = 25,
        rng: np.random.Generator | None = None,
    ) -> None:
        if not isinstance(dynamics, MolecularDynamics) or dynamics.atoms.pbc.sum() != 2:
            raise SlabError("HoldTension takes ASE's dynamics of a slab, with a thermostat.")
        self.tension = checks.finite("tension", tension)
        self._thermal = units.kB * checks.positive("temperature_K", temperature_K)
        self._dynamics = dynamics
        self._rng = rng or np.random.default_rng()
        self._strain = _FIRST_STRAIN
        self._outcomes: list[bool] = []
        dynamics.attach(self._try, interval=checks.optional_count("interval", interval) or 25)

    def _try(self) -> None:
        """The weight of an area is A^molecules exp(−(E − γA)/kT), and ln A takes the steps."""
        atoms = self._dynamics.atoms
        draws = self._rng.random(2)
        world.broadcast(draws, 0)  # as ASE's thermostats do, so that ranks stay in step
        growth = self._strain * (2 * draws[0] - 1)
        cell, positions = atoms.cell.array.copy(), atoms.get_positions()
        energy, area = atoms.get_potential_energy(), atoms.cell.area(int(atoms.pbc.argmin()))

        molecules = _scale(atoms, math.exp(growth / 2))
        is_accepted = False
        try:
            work = atoms.get_potential_energy() - energy - self.tension * area * math.expm1(growth)
            is_accepted = math.log1p(-draws[1]) < (molecules + 1) * growth - work / self._thermal
        finally:
            if not is_accepted:
                atoms.cell, atoms.positions = cell, positions
        if is_accepted and hasattr(self._dynamics, "_q"):  # Nosé–Hoover chains keep a copy
            self._dynamics._q = atoms.get_positions()
        self._adapt(is_accepted)

    def _adapt(self, is_accepted: bool) -> None:
        """Only a rate far from a half changes the step, so that it soon stays as it is."""
        self._outcomes.append(is_accepted)
        if len(self._outcomes) == _TRIALS_A_ROUND:
            rate = np.mean(self._outcomes)
            self._outcomes.clear()
            if rate < 0.2:
                self._strain /= 2
            elif rate > 0.8:
                self._strain = min(2 * self._strain, _LARGEST_STRAIN)


def _scale(atoms: Atoms, factor: float) -> int:
    """Stretch the plane with the molecules' centres of mass, and count those."""
    lists = [np.asarray(it.pairs) for it in atoms.constraints if isinstance(it, FixBondLengths)]
    pairs = np.concatenate([np.zeros((0, 2), dtype=int), *lists])
    labels = molecule_labels(pairs, len(atoms))
    arms, masses = _arms(atoms, pairs, labels), atoms.get_masses()
    sums = [np.bincount(labels, masses * component) for component in arms.T]
    arms -= (np.transpose(sums) / np.bincount(labels, masses)[:, None])[labels]

    periodic = atoms.cell.array[atoms.pbc]
    onto_plane = np.linalg.pinv(periodic) @ periodic
    atoms.positions += (factor - 1) * np.einsum("ia,ab->ib", atoms.positions - arms, onto_plane)
    atoms.cell[atoms.pbc] = factor * periodic
    return int(labels.max()) + 1


def _arms(atoms: Atoms, pairs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """From each molecule's first atom along its bonds, however it is wrapped."""
    arms = np.zeros((len(atoms), 3))
    if not len(pairs):
        return arms
    bonds = bond_vectors(atoms, pairs)
    (starts, ends), bonds = np.vstack((pairs, pairs[:, ::-1])).T, np.vstack((bonds, -bonds))
    is_known = np.zeros(len(atoms), dtype=bool)
    is_known[np.unique(labels, return_index=True)[1]] = True
    while (leads_on := is_known[starts] & ~is_known[ends]).any():
        arms[ends[leads_on]] = arms[starts[leads_on]] + bonds[leads_on]
        is_known[ends[leads_on]] = True
    if np.abs(arms[ends] - arms[starts] - bonds).max() > 1e-6:
        raise SlabError("Rigid bonds run all through the cell, so its area cannot change.")
    return arms
