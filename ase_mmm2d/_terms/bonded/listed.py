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
from ..._runtime.binding import Part
from ..._runtime.dealing import END_BATCH, FIRST_BATCH, HIGH, LOW, SIZE, deal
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
from ..._runtime.team import Workers, team_for
from ..._values import checks
from ..bound import Configuration, Finish, TermSums, Topology, add_virial
from ..term import Term

_APART = 3  # tensors, between the virials of two parts, which must share no cache line


class DealtRows(NamedTuple):
    """Rows of atoms and of parameters as a `Deal` has them, all laid out by `in_batches`."""

    lattice: Lattice
    sites: np.ndarray
    atoms: np.ndarray
    parameters: np.ndarray
    counts: np.ndarray
    hands: np.ndarray
    virials: np.ndarray  # those of the parts


class PlacedRows(NamedTuple):
    """One part has `size` rows, and writes to the atoms in a `span`."""

    lattice: Lattice
    sites: np.ndarray
    atoms: np.ndarray
    parameters: np.ndarray
    counts: np.ndarray
    size: int
    span: tuple[int, int]


# It returns the energy, and the first of the part's rows that has none or −1.
RowKernel = Callable[[Part, DealtRows, TermSums], tuple[float, int]]


class Rows(NamedTuple):
    """A bonded term is bound to its atoms as these tables, and the kernel that adds it."""

    name: str
    add: RowKernel
    atoms: np.ndarray
    parameters: np.ndarray

    def evaluator(self) -> "_RowSum":
        return _RowSum(self)


class _RowSum:
    def __init__(self, rows: Rows) -> None:
        self._rows, self._add = rows, pinned(rows.add)
        self._dealt: dict[int, tuple[np.ndarray, ...]] = {}  # by the number of parts

    def start(self, configuration: Configuration, workers: Workers) -> Finish:
        threads = 1 if configuration.wants_site_virials else workers.threads
        return lambda sums: self._finish(configuration, threads, sums)

    def _finish(self, configuration: Configuration, threads: int, sums: TermSums) -> float:
        name, _, atoms, parameters = self._rows
        team = team_for(threads, atoms.size)
        if team.size not in self._dealt:
            rows, _, counts, hands = deal(atoms, team.size)
            tables = in_batches(atoms[rows].astype(np.uint32)), in_batches(parameters[rows])
            virials = np.zeros((_APART * team.size, 3, 3))
            self._dealt[team.size] = *tables, counts.reshape(-1, LANES), hands, virials
        dealt = DealtRows(configuration.lattice, configuration.sites, *self._dealt[team.size])
        energy = 0.0
        for part, (own, bad) in enumerate(team.each(self._add, dealt, sums)):
            if bad >= 0:
                row = dealt.atoms[dealt.hands[part, FIRST_BATCH] + bad // LANES, :, bad % LANES]
                raise SlabError(
                    f"{name}: two of atoms {row.tolist()} coincide, where the force has no value. "
                    "Move them apart."
                )
            energy += own
        if sums.with_virial:
            sums.virial[:] += np.add.reduce(dealt.virials)
            dealt.virials.fill(0.0)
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
        return Rows(self.name, add, atoms, parameters)


@inlined
def own_rows(part: Part, dealt: DealtRows, sums: TermSums) -> tuple[PlacedRows, TermSums]:
    """Give a part its rows, and sums with a virial of its own."""
    hand = dealt.hands[part.number]
    first, end = hand[FIRST_BATCH], hand[END_BATCH]
    rows = PlacedRows(
        dealt.lattice,
        dealt.sites,
        dealt.atoms[first:end],
        dealt.parameters[first:end],
        dealt.counts[first:end],
        hand[SIZE],
        (hand[LOW], min(hand[HIGH], len(dealt.sites))),
    )
    virial = dealt.virials[_APART * part.number]
    return rows, TermSums(sums.per_site, virial, sums.with_virial, sums.site_virials)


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
        add_records(sums.per_site, load_indices(rows.atoms, (batch, n, 0)), record, rows.span)
    counts = splat(0.0) < load(rows.counts, (batch, 0))
    for component in range(9 if sums.with_virial else 0):
        moments = splat(0.0)
        for n in range(len(forces)):
            moments -= arms[n][component // 3] * forces[n][component % 3]
        _share_virials(rows.atoms, batch, sums, component, keep(counts, moments))
    return total(keep(counts, share)) * len(forces)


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
