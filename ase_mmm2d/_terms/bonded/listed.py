"""The terms over listed atoms share this code. They act between minimum images.

Their kernels take a batch of rows at a time, with one in each lane.
"""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.lattice import Lattice, minimum_images
from ..._geometry.supercell import Supercell
from ..._geometry.triples import Triples
from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, subroutine
from ..._runtime.pinning import pinned
from ..._runtime.simd import (
    LANES,
    Vector,
    add_records,
    bits,
    first_lane,
    in_batches,
    keep,
    lane_numbers,
    load,
    load_indices,
    load_records,
    splat,
    total,
)
from ..._runtime.team import Arrays, Team, Workers
from ..._values import checks
from ..bound import Configuration, Finish, TermSums, Topology, add_virial
from ..term import Term

_SECONDS_AN_ATOM = 4e-9  # of a row
_NO_SITE_VIRIALS = np.zeros((0, 3, 3))


class PlacedRows(NamedTuple):
    """A kernel takes `size` rows of atoms and of parameters, both laid out by `in_batches`."""

    lattice: Lattice
    sites: np.ndarray
    atoms: np.ndarray
    parameters: np.ndarray
    size: int


# It returns the energy, and the first row that has none or −1.
RowKernel = Callable[[PlacedRows, TermSums], tuple[float, int]]


class Rows(NamedTuple):
    """A bonded term is bound to its atoms as these tables, and the kernel that adds it."""

    name: str
    add: RowKernel
    atoms: np.ndarray
    parameters: np.ndarray
    size: int

    @classmethod
    def of(cls, name: str, add: RowKernel, atoms: np.ndarray, parameters: np.ndarray) -> "Rows":
        return cls(
            name,
            pinned(add),
            in_batches(atoms.astype(np.uint32)),
            in_batches(parameters),
            len(atoms),
        )

    def evaluator(self) -> "Rows":
        return self

    def start(self, configuration: Configuration, workers: Workers) -> Finish:
        """Hand the rows to idle threads if they are worth it, and else sum them at the finish."""
        team = Team(Workers(workers.threads), _SECONDS_AN_ATOM * self.atoms.size)
        if not team.starts_early or configuration.wants_site_virials:
            return lambda sums: self._add(configuration, (0, len(self.atoms)), sums)

        def add_part(part: int) -> Arrays:
            per_site, virial = np.zeros_like(configuration.sites), np.zeros((3, 3))
            own = TermSums(per_site, virial, configuration.wants_virial, _NO_SITE_VIRIALS)
            energy = self._add(configuration, team.share(part, len(self.atoms)), own)
            return per_site, virial, np.array(energy)

        def finish(sums: TermSums) -> float:
            results = parts()
            for per_site, virial, _ in results:
                sums.per_site[:] += per_site
                sums.virial[:] += virial
            return float(sum(energy for _, _, energy in results))

        parts = team.start(add_part)
        return finish

    def _add(self, configuration: Configuration, span: tuple[int, int], sums: TermSums) -> float:
        atoms, parameters = self.atoms[slice(*span)], self.parameters[slice(*span)]
        size = min(self.size, LANES * span[1]) - LANES * span[0]
        rows = PlacedRows(configuration.lattice, configuration.sites, atoms, parameters, size)
        energy, bad = self.add(rows, sums)
        if bad >= 0:
            row = atoms[bad // LANES, :, bad % LANES].tolist()
            raise SlabError(
                f"{self.name}: two of atoms {row} coincide, where the force has no value. "
                "Move them apart."
            )
        return energy


class BondedTerm(Term):
    """The first field of a bonded term holds its rows of atoms, which `_NOUN` names."""

    _HOLDS_INDICES = True
    _NOUN: ClassVar[str] = "springs"

    def _describe(self) -> str:
        return f"{len(next(iter(vars(self).values())))} {self._NOUN}"

    def _repeated(self, supercell: Supercell) -> "BondedTerm":
        (name, rows), *parameters = self._arguments().items()
        changes = {key: supercell.values(value) for key, value in parameters}
        return dataclasses.replace(self, **changes | {name: supercell.rows(np.asarray(rows))})

    def _rows(
        self, topology: Topology, add: RowKernel, atoms: ArrayLike, *columns: ArrayLike
    ) -> Rows:
        """Bind the term. Each column of parameters is one number, or one for each row."""
        atoms = np.array(atoms, order="C")
        checks.within(self.name, atoms, topology.size)
        parameters = np.column_stack(
            [np.full(len(atoms), column, dtype=float) for column in columns]
        )
        return Rows.of(self.name, add, atoms, parameters)


@inlined
def parameter(rows: PlacedRows, batch: int, column: int) -> Vector:
    return load(rows.parameters, (batch, column, 0))


@inlined
def arm_to(rows: PlacedRows, batch: int, end: int, start: int) -> Triples:
    """Give the vectors from the atoms in column `start` to the nearest images of those in `end`."""
    assert rows.sites.shape[1] == 4 and rows.atoms.shape[2] == rows.parameters.shape[2] == LANES
    x, y, z, _ = load_records(rows.sites, load_indices(rows.atoms, (batch, end, 0)))
    x0, y0, z0, _ = load_records(rows.sites, load_indices(rows.atoms, (batch, start, 0)))
    x, y = minimum_images(rows.lattice, x - x0, y - y0)
    return x, y, z - z0


@inlined
def pivot() -> Triples:
    """Give the zero vector, which is the arm of the atom that the others are measured from."""
    return splat(0.0), splat(0.0), splat(0.0)


@inlined
def first_zero(squares: Vector) -> int:
    """Give the first lane in which atoms coincide, or −1."""
    zeros = bits(splat(0.0) >= squares)
    return first_lane(zeros) if zeros else -1


@inlined
def add_rows(
    rows: PlacedRows,
    batch: int,
    sums: TermSums,
    energy: Vector,
    arms: tuple[Triples, ...],
    forces: tuple[Triples, ...],
) -> float:
    """Add a batch's forces to its atoms, and return its energy.

    The atoms of a row get equal shares of its energy and of its virial dE/dε = −Σ arm ⊗ force.
    """
    assert sums.per_site.shape[1] == 4
    is_row = lane_numbers() < rows.size - LANES * batch
    share = keep(is_row, energy * (1 / len(forces)))
    for n in range(len(forces)):
        x, y, z = forces[n]
        record = share, keep(is_row, x), keep(is_row, y), keep(is_row, z)
        add_records(sums.per_site, load_indices(rows.atoms, (batch, n, 0)), record)
    for component in range(9 if sums.with_virial else 0):
        moments = splat(0.0)
        for n in range(len(forces)):
            moments -= arms[n][component // 3] * forces[n][component % 3]
        _share_virials(rows.atoms, batch, sums, component, keep(is_row, moments))
    return total(share) * len(forces)


@subroutine
def _share_virials(
    atoms: np.ndarray, batch: int, sums: TermSums, component: int, moments: Vector
) -> None:
    a, b = component // 3, component % 3
    if not len(sums.site_virials):
        sums.virial[a, b] += total(moments)
        return
    for lane in range(LANES):
        own = total(keep((lane_numbers() >= lane) & (lane_numbers() < lane + 1), moments))
        for n in range(atoms.shape[1]):
            add_virial(sums, atoms[batch, n, lane], a, b, own / atoms.shape[1])
