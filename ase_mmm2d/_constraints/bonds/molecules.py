"""Rigid bonds among some atoms: their masses, fixed atoms and cell, in the engine's form."""

import functools

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from ase.geometry import find_mic, minkowski_reduce

from ..._runtime.errors import SlabError
from ..._runtime.pinning import pinned
from ..._runtime.team import team_for
from ..._values.checks import plain
from ..._values.frozen import freeze, is_unchanged
from ..._values.words import name_atoms
from .bodies import place_bodies, rattle_bodies
from .bond_vectors import PeriodicCell
from .clusters import Bodies, as_bodies, count_constraints, sort_bonds
from .reactions import Phase, Reactions, add_bodies, add_clusters
from .settle import settle_momenta, settle_positions
from .shake import shake
from .stars import place_stars, rattle_stars, split_off_stars

_LIGHT, _FLUNG = 0.5, 1.0  # u, and Å in a step


def bond_vectors(atoms: Atoms, pairs: np.ndarray) -> np.ndarray:
    offsets = atoms.positions[pairs[:, 1]] - atoms.positions[pairs[:, 0]]
    safe = _periodic_cell(atoms.cell.array * atoms.pbc[:, None]).safe
    if (may_wrap := np.einsum("ic,ic->i", offsets, offsets) > safe**2).any():  # ASE's is slow
        offsets[may_wrap] = find_mic(offsets[may_wrap], atoms.cell, atoms.pbc)[0]
    return offsets


def _masses_or_elements(atoms: Atoms) -> np.ndarray:
    return atoms.arrays["masses" if "masses" in atoms.arrays else "numbers"]


def _fixed(atoms: Atoms) -> list[np.ndarray]:
    return [holder.index for holder in atoms.constraints if isinstance(holder, FixAtoms)]


class RigidMolecules:
    def __init__(self, atoms: Atoms, pairs: np.ndarray, lengths: np.ndarray) -> None:
        self._masses = freeze(_masses_or_elements(atoms))
        self._fixed = [freeze(indices) for indices in _fixed(atoms)]
        masses = atoms.get_masses()
        bonded = np.unique(pairs)
        if len(massless := bonded[~(masses[bonded] > 0)]):
            raise SlabError(
                f"RigidBonds needs a positive mass for {name_atoms(massless)}. Set one."
            )
        self.light_sites = bonded[masses[bonded] < _LIGHT]
        inverse = np.zeros(len(atoms))
        inverse[bonded] = 1 / masses[bonded]
        for indices in _fixed(atoms):
            inverse[indices] = 0.0
        self._triangles, self._bodies, self._clusters = sort_bonds(pairs, lengths, inverse)
        self._stars, self._chains = split_off_stars(self._clusters)
        self._hold_stars = {True: pinned(place_stars), False: pinned(rattle_stars)}
        self._move_bodies = {True: pinned(place_bodies), False: pinned(rattle_bodies)}
        self._anchors = np.unique(self._clusters.pairs[inverse[self._clusters.pairs] == 0])
        self._longest = float(lengths.max(initial=0.0))
        self._known_cell: tuple[bytes, PeriodicCell] | None = None
        self._removed: np.ndarray | None = None
        self._settle = {True: pinned(settle_positions), False: pinned(settle_momenta)}

    def is_of(self, atoms: Atoms) -> bool:
        has_masses = is_unchanged(self._masses, _masses_or_elements(atoms))
        return has_masses and self._fixed == [*map(freeze, _fixed(atoms))]

    def removed_by_atom(self, atoms: Atoms) -> np.ndarray:
        """The degrees of freedom that each molecule loses, given at one of its atoms."""
        if self._removed is None:
            bodies, clusters = self._bodies, self._clusters
            removed = np.zeros(len(atoms), dtype=int)
            removed[self._triangles.atoms[:, 0]] = 3
            left = np.where(bodies.spreads[:, 1] > 0, 6, 5)
            removed[bodies.atoms[bodies.starts[:-1]]] = 3 * np.diff(bodies.starts) - left
            counts = count_constraints(clusters, bond_vectors(atoms, clusters.pairs))
            removed[clusters.pairs[clusters.starts[:-1], 0]] = counts
            self._removed = removed
        return self._removed

    def adjust(self, atoms: Atoms, array: np.ndarray, are_positions: bool) -> None:
        """Correct new positions, or momenta, in place. The array must be `plain`."""
        cell, old = self._cell_of(atoms), plain(atoms.positions)
        triangles, bodies, stars, chains = self._triangles, self._bodies, self._stars, self._chains
        team = team_for(getattr(atoms.calc, "_threads", 1), len(old))

        if len(triangles.atoms):
            for n in team.each(self._settle[are_positions], cell, triangles, old, array):
                if n >= 0:
                    raise _failure(triangles.atoms[n])
        if len(bodies.atoms):
            for n in team.each(self._move_bodies[are_positions], cell, bodies, old, array):
                if n >= 0:
                    raise _failure(bodies.atoms[bodies.starts[n] : bodies.starts[n + 1]])
        if are_positions and len(self._anchors):  # whether FixAtoms comes before us or after
            array[self._anchors] = old[self._anchors]
        if len(stars.atoms):
            for n in team.each(self._hold_stars[are_positions], cell, stars, old, array):
                if n >= 0:
                    raise _failure(stars.atoms[n])
        if len(chains.pairs):
            work = np.empty((2, len(chains.pairs), 3)), np.empty(old.shape)
            for n in team.each(shake, cell, chains, old, array, are_positions, work):
                if n >= 0:
                    raise _failure(chains.pairs[chains.starts[n] : chains.starts[n + 1]])

    def catch_light_sites(self, atoms: Atoms, new: np.ndarray) -> None:
        """Share a light site's momentum with its whole molecule, which changes no solution.

        A step might else fling it past half the cell, where it would be taken for a wrapped atom.
        """
        cell, sites = self._cell_of(atoms), self.light_sites
        moves = new[sites] - atoms.positions[sites]
        unwrapped = moves - np.rint(moves @ cell.duals.T) @ cell.vectors
        is_flung = (np.abs(moves).max(axis=1) > _FLUNG) & (np.abs(unwrapped).max(axis=1) > 1e-6)
        if is_flung.any():
            sites, masses = sites[is_flung], atoms.get_masses()[:, None]
            momenta = np.zeros_like(new)
            momenta[sites], new[sites] = masses[sites] * moves[is_flung], atoms.positions[sites]
            self.adjust(atoms, momenta, are_positions=False)
            new += np.divide(momenta, masses, np.zeros_like(new), where=masses > 0)

    def reactions(self, atoms: Atoms, forces: np.ndarray) -> Reactions:
        """The forces of the bonds, which answer the given forces and the atoms' motion."""
        cell, clusters = self._cell_of(atoms), self._clusters
        phase = Phase(plain(atoms.positions), plain(atoms.get_momenta()), plain(forces))
        found = Reactions(np.zeros((len(atoms), 3)), np.zeros((len(atoms), 3, 3)))
        for bodies in (self._triangles_as_bodies, self._bodies):
            if len(bodies.atoms):
                add_bodies(cell, bodies, phase, found)
        if len(clusters.pairs) and (n := add_clusters(cell, clusters, phase, found)) >= 0:
            raise _failure(clusters.pairs[clusters.starts[n] : clusters.starts[n + 1]])
        return found

    @functools.cached_property
    def _triangles_as_bodies(self) -> Bodies:
        return as_bodies(self._triangles, self._clusters.inverse_masses)

    def _cell_of(self, atoms: Atoms) -> PeriodicCell:
        """Copies of the atoms share this object, so a refusal must leave it as it was."""
        key = atoms.cell.array.tobytes() + atoms.pbc.tobytes()
        known = self._known_cell
        if known is None or known[0] != key:
            known = self._known_cell = key, _checked_cell(atoms, self._longest)
        return known[1]


def _checked_cell(atoms: Atoms, longest: float) -> PeriodicCell:
    cell = _periodic_cell(atoms.cell.array * atoms.pbc[:, None])
    if cell.safe < 2 * longest:  # slow, and seldom needed
        reduced = minkowski_reduce(atoms.cell.complete(), atoms.pbc)[0]
        cell = _periodic_cell(reduced * atoms.pbc[:, None])
    if cell.safe < longest:
        raise SlabError(
            f"A rigid bond of {longest:.4g} Å is longer than half the cell's width. "
            "Repeat the cell, or check the pairs."
        )
    return cell


def _periodic_cell(vectors: np.ndarray) -> PeriodicCell:
    duals = np.linalg.pinv(vectors).T.copy()
    return PeriodicCell(plain(vectors), duals, 0.5 / max(1e-100, *np.linalg.norm(duals, axis=1)))


def _failure(atoms: np.ndarray) -> SlabError:
    return SlabError(
        f"The rigid bonds of {name_atoms(np.unique(atoms))} do not converge. They have moved too "
        "far in one step, or cannot have these lengths together. Shorten the step, and check the "
        "lengths against the positions."
    )
