"""What the terms over rows of listed atoms share. They act between minimum images."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.lattice import Lattice
from ..._geometry.triples import Triple
from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined
from ..._runtime.team import Workers
from ..._values import checks
from ..bound import Configuration, Finish, TermSums, Topology, add_virial
from ..term import Term

# (lattice, sites, atoms, parameters, sums) to the energy, and the first row that has none or −1.
RowKernel = Callable[[Lattice, np.ndarray, np.ndarray, np.ndarray, TermSums], tuple[float, int]]
PIVOT = 0.0, 0.0, 0.0  # the arm of the atom from which the others are measured


class Rows(NamedTuple):
    """A bound term: each row of `atoms` has a row of `parameters`."""

    name: str
    add: RowKernel
    atoms: np.ndarray
    parameters: np.ndarray

    def evaluator(self) -> "Rows":
        return self

    def start(self, configuration: Configuration, workers: Workers) -> Finish:
        return lambda sums: self._finish(configuration, sums)

    def _finish(self, configuration: Configuration, sums: TermSums) -> float:
        lattice, sites = configuration.lattice, configuration.sites
        energy, bad = self.add(lattice, sites, self.atoms, self.parameters, sums)
        if bad >= 0:
            raise SlabError(
                f"{self.name}: two of atoms {self.atoms[bad].tolist()} coincide, where the "
                "force has no value. Move them apart."
            )
        return energy


class BondedTerm(Term):
    """Its first field is the rows of atoms, which `_NOUN` names for people."""

    _HOLDS_INDICES = True
    _NOUN: ClassVar[str] = "springs"

    def _describe(self) -> str:
        return f"{len(next(iter(vars(self).values())))} {self._NOUN}"

    def _rows(
        self, topology: Topology, add: RowKernel, atoms: ArrayLike, *columns: ArrayLike
    ) -> Rows:
        """Each column of parameters is one number, or one for each row."""
        atoms = np.array(atoms)
        checks.within(self.name, atoms, topology.size)
        parameters = np.column_stack([np.full(len(atoms), it, dtype=float) for it in columns])
        return Rows(self.name, add, atoms, parameters)


@inlined
def add_row(
    sums: TermSums,
    atoms: np.ndarray,
    row: int,
    energy: float,
    arms: tuple[Triple, ...],
    forces: tuple[Triple, ...],
) -> None:
    """Add a row's forces, and in equal shares its energy and dE/dε = −Σ arm ⊗ force."""
    for n in range(len(forces)):
        atom = np.uintp(atoms[row, n])
        force = forces[n]
        sums.per_site[atom, 0] += energy * (1 / len(forces))
        for axis in range(3):
            sums.per_site[atom, axis + 1] += force[axis]
    if sums.with_virial:
        for a in range(3):
            for b in range(3):
                moment = 0.0
                for n in range(len(forces)):
                    moment -= arms[n][a] * forces[n][b]
                for n in range(len(forces)):
                    add_virial(sums, atoms[row, n], a, b, moment * (1 / len(forces)))
