"""LAMMPS's bonds, angles, dihedrals and impropers as terms. Its K is half of our k."""

from collections.abc import Mapping

import numpy as np
from ase.geometry import find_mic

from ... import terms
from ..._terms.term import Term
from ..springs import BondedRows
from .interpreter import KINDS
from .script import blamed
from .state import Simulation
from .styles import Key, assignment_of

_KNOWN = {
    "bond": ("harmonic",),
    "angle": ("harmonic", "charmm"),
    "dihedral": ("opls", "harmonic", "multi/harmonic", "fourier", "charmm"),
    "improper": ("harmonic", "cvff"),
}


class BondedStyles:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._styles: dict[tuple[str, int], tuple[str, list[float]]] = {}  # by kind and type
        for kind in KINDS[1:]:
            self._read(kind)

    def _read(self, kind: str) -> None:
        simulation, assignment = self._simulation, assignment_of(self._simulation, kind)
        present = set(simulation.topology[kind].types.tolist())
        for style in assignment.styles:
            in_use = {
                key[0]: words for key, words in style.coefficients.items() if key[0] in present
            }
            if style.name in (*_KNOWN[kind], "zero", "none"):
                with blamed(style.command):
                    for number, words in in_use.items():
                        self._styles[kind, number] = style.name, [float(word) for word in words]
            elif present and (in_use or not assignment.hybrid):
                simulation.report.lack(f"{style.command} ({style.name})", f"{kind} {style.name}")
                if assignment.hybrid:
                    simulation.lammps.run(*(f"{kind}_coeff {number} none" for number in in_use))
                else:
                    simulation.lammps.run(f"{kind}_style zero nocoeff", f"{kind}_coeff *")

    def rest_value(self, kind: str, number: int) -> float:
        """A bond's length, or an angle's degrees."""
        name, values = self._styles[kind, number]
        return values[0] if name == "zero" else values[1]

    def one_four(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the CHARMM dihedrals that count for something, and the weight of each."""
        dihedrals = self._simulation.topology["dihedral"]
        weights = np.zeros(len(dihedrals.types))
        for (kind, number), (name, values) in self._styles.items():
            if (kind, name) == ("dihedral", "charmm"):
                weights[dihedrals.types == number] = values[3]
        return dihedrals.atoms[weights > 0, ::3], weights[weights > 0]

    def terms(self, lj_14: Mapping[Key, np.ndarray], rigid: Mapping[str, np.ndarray]) -> list[Term]:
        """The bonded terms, without the bonds and angles that `rigid` marks as constrained."""
        simulation, rows = self._simulation, BondedRows()
        for (kind, number), (name, values) in self._styles.items():
            topology = simulation.topology[kind]
            chosen = (topology.types == number) & ~rigid.get(kind, np.False_)
            atoms = topology.atoms[chosen]
            signs = np.ones(len(atoms))
            if (kind, name) == ("improper", "harmonic") and values[1] % 180:
                signs = self._handedness(atoms)
            _add(rows, (kind, name), atoms, values, simulation.energy, signs)
        ends, weights = self.one_four()
        if len(ends) and lj_14:
            keys = np.sort(simulation.types[ends], axis=1).tolist()
            epsilons, sigmas = np.transpose([lj_14[tuple(key)] for key in keys])
            rows.add(terms.LennardJonesPairs, ends, weights * epsilons, sigmas)
        return rows.terms()

    def _handedness(self, quads: np.ndarray) -> np.ndarray:
        """LAMMPS's improper angle has no sign, so each keeps the one that it has now."""
        self._simulation.report.note(
            "An improper that is not flat keeps its hand here, where LAMMPS would let it invert."
        )
        atoms = self._simulation.atoms
        steps = np.diff(atoms.positions[quads], axis=1).reshape(-1, 3)
        bonds = find_mic(steps, atoms.cell, atoms.pbc)[0].reshape(-1, 3, 3)
        return np.where(np.linalg.det(bonds) < 0, -1.0, 1.0)


def _add(
    rows: BondedRows,
    style: tuple[str, str],
    atoms: np.ndarray,
    values: list[float],
    energy: float,
    signs: np.ndarray,
) -> None:
    kind, name = style
    match kind, name:
        case "bond", "harmonic":
            rows.add(terms.HarmonicBonds, atoms, 2 * energy * values[0], values[1])
        case "angle", "harmonic" | "charmm":
            rows.add(terms.HarmonicAngles, atoms, 2 * energy * values[0], values[1])
            if name == "charmm":  # Urey and Bradley's spring
                rows.add(terms.HarmonicBonds, atoms[:, ::2], 2 * energy * values[2], values[3])
        case "improper", "harmonic":
            rows.add(terms.HarmonicTorsions, atoms, 2 * energy * values[0], values[1] * signs)
        case ("dihedral", "harmonic") | ("improper", "cvff"):
            k, sign, n = values
            rows.add(terms.Torsions, atoms, energy * k, n, 0.0 if sign > 0 else 180.0)
        case "dihedral", "opls":
            for n, k in enumerate(values, 1):
                rows.add(terms.Torsions, atoms, energy * k / 2, n, 0.0 if n % 2 else 180.0)
        case "dihedral", "multi/harmonic":
            rows.add_cosine_powers(atoms, energy * np.array(values))
        case "dihedral", "fourier":
            for k, n, degrees in np.reshape(values[1:], (-1, 3)):
                rows.add(terms.Torsions, atoms, energy * k, n, degrees)
        case "dihedral", "charmm":
            rows.add(terms.Torsions, atoms, energy * values[0], values[1], values[2])
