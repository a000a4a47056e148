"""Terms of the dihedral angle φ of four atoms: 180° for trans, with IUPAC's sign."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.triples import Triples, cross, dot, minus, mix, plus, scaled
from ..._runtime.binding import Part
from ..._runtime.errors import SlabError
from ..._runtime.jit import inlined, kernel
from ..._runtime.simd import Vector, choose, keep, rint, splat, sqrt
from ..._runtime.vector_math import atan2
from ..._values import checks
from ..bound import TermSums, Topology
from .listed import (
    BondedTerm,
    DealtRows,
    PlacedRows,
    Rows,
    add_rows,
    arm_to,
    own_rows,
    parameter,
    pivot,
)

_STRAIGHT = 1e-12  # the squared sine below which three atoms are in a line
_HIGHEST_MULTIPLE = 24


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Torsions(BondedTerm):
    """k (1 + cos(nφ − φ₀)) of dihedral angles φ, which are 180° for trans.

    Parameters
    ----------
    quads : array_like of int, (M, 4)
        The atoms. A quad may repeat with another n, at no cost.
    k : float or array_like
        In eV, for all quads or for each.
    n : int or array_like
        The multiplicity, up to 24.
    degrees : float or array_like
        φ₀.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("C4", [(1, 0, 0), (0, 0, 0), (0, 0, 1), (0, 1, 1)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.Torsions([(0, 1, 2, 3)], k=0.1, n=2, degrees=180)
    >>> calculator = MMM2DCalculator(charges={"C": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    0.2
    """

    _NOUN = "cosines"
    quads: ArrayLike
    k: ArrayLike
    n: ArrayLike
    degrees: ArrayLike

    def __post_init__(self) -> None:
        quads = checks.index_rows("Torsions' quads", self.quads, 4)
        n = checks.one_or_each("Torsions' n", self.n, len(quads), 0)
        if np.any(n != np.rint(n)) or np.any(n > _HIGHEST_MULTIPLE):
            raise SlabError(
                f"Torsions' n must be whole numbers from 0 to {_HIGHEST_MULTIPLE}, not "
                f"{self.n!r:.60}. The order of the arguments is quads, k, n, degrees."
            )
        self._keep(
            quads=quads,
            k=checks.one_or_each("Torsions' k", self.k, len(quads)),
            n=n,
            degrees=checks.one_or_each("Torsions' degrees", self.degrees, len(quads)),
        )

    def _bind(self, topology: Topology) -> Rows:
        """Collect the cosines of each distinct quad into one Fourier series a₀, b₀, a₁, ..."""
        quads, rows = np.unique(np.asarray(self.quads), axis=0, return_inverse=True)
        rows = rows.ravel()
        k = np.full(len(rows), self.k)
        n = np.full(len(rows), self.n).astype(int)
        phases = np.radians(np.full(len(rows), self.degrees))
        series = np.zeros((len(quads), 2 * n.max(initial=0) + 2))
        np.add.at(series[:, 0], rows, k)
        np.add.at(series, (rows, 2 * n), k * np.cos(phases))
        np.add.at(series, (rows, 2 * n + 1), k * np.sin(phases))
        return self._rows(topology, _add_series, quads, *series.T)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicTorsions(BondedTerm):
    """Springs ½ k (φ − φ₀)² on dihedral angles, with the difference taken within ±180°.

    Parameters
    ----------
    quads : array_like of int, (M, 4)
        The atoms.
    k : float or array_like
        In eV/rad², for all quads or for each.
    degrees : float or array_like
        φ₀.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("C4", [(1, 0, 0), (0, 0, 0), (0, 0, 1), (0, 1, 1)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.HarmonicTorsions([(0, 1, 2, 3)], k=2.0, degrees=0)
    >>> calculator = MMM2DCalculator(charges={"C": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    2.4674
    """

    quads: ArrayLike
    k: ArrayLike
    degrees: ArrayLike

    def __post_init__(self) -> None:
        quads = checks.index_rows("HarmonicTorsions' quads", self.quads, 4)
        self._keep(
            quads=quads,
            k=checks.one_or_each("HarmonicTorsions' k", self.k, len(quads), 0),
            degrees=checks.one_or_each("HarmonicTorsions' degrees", self.degrees, len(quads)),
        )

    def _bind(self, topology: Topology) -> Rows:
        return self._rows(topology, _add_springs, self.quads, self.k, np.radians(self.degrees))


class _Dihedral(NamedTuple):
    """A quad has three bonds, an angle, and that angle's gradients at its two ends."""

    first: Triples
    axis: Triples
    last: Triples
    cos: Vector
    sin: Vector
    by_first: Triples
    by_last: Triples


@inlined
def _dihedral(rows: PlacedRows, batch: int) -> _Dihedral:
    """With the bonds a, b, c and the normals m = a × b and n = b × c,

    cos φ = m · n/|m||n|,   sin φ = |b| a · n/|m||n|,   ∂φ/∂r₁ = −|b| m/m²,   ∂φ/∂r₄ = |b| n/n².

    Three atoms in a line have no such angle; it then counts as 0, and has no gradient.
    """
    first, axis, last = (
        arm_to(rows, batch, 1, 0),
        arm_to(rows, batch, 2, 1),
        arm_to(rows, batch, 3, 2),
    )
    m, n = cross(first, axis), cross(axis, last)
    mm, nn, bb = dot(m, m), dot(n, n), dot(axis, axis)
    is_bent = (_STRAIGHT * bb * dot(first, first) < mm) & (_STRAIGHT * bb * dot(last, last) < nn)
    length, inverse = sqrt(bb), keep(is_bent, 1.0 / sqrt(mm * nn))
    cos, sin = choose(is_bent, dot(m, n) * inverse, splat(1.0)), length * dot(first, n) * inverse
    lever = length * inverse * inverse
    by_first, by_last = scaled(0.0 - lever * nn, m), scaled(lever * mm, n)
    return _Dihedral(first, axis, last, cos, sin, by_first, by_last)


@inlined
def _add_torques(
    rows: PlacedRows,
    batch: int,
    sums: TermSums,
    dihedral: _Dihedral,
    energy: Vector,
    torque: Vector,
) -> float:
    """Turn the torque −dV/dφ into forces. The inner atoms cancel the net force and torque."""
    first, axis, last = dihedral.first, dihedral.axis, dihedral.last
    on_first, on_last = scaled(torque, dihedral.by_first), scaled(torque, dihedral.by_last)
    per_axis = 1.0 / (dot(axis, axis) + 1e-300)
    passed = mix(0.0 - dot(first, axis) * per_axis, on_first, dot(last, axis) * per_axis, on_last)
    forces = on_first, minus(passed, on_first), minus(pivot(), plus(passed, on_last)), on_last
    arms = minus(pivot(), first), pivot(), axis, plus(axis, last)
    return add_rows(rows, batch, sums, energy, arms, forces)


@kernel
def _add_springs(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = ½ k (φ − rest)²."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        k, rest = parameter(rows, batch, 0), parameter(rows, batch, 1)
        dihedral = _dihedral(rows, batch)
        turn = atan2(dihedral.sin, dihedral.cos) - rest
        turn -= (2 * math.pi) * rint(turn * (0.5 / math.pi))
        energies += _add_torques(rows, batch, sums, dihedral, 0.5 * k * turn * turn, 0.0 - k * turn)
    return energies, -1


@kernel
def _add_series(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = Σ_n a_n cos nφ + b_n sin nφ."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        dihedral = _dihedral(rows, batch)
        energy, torque = parameter(rows, batch, 0), splat(0.0)
        cos, sin = dihedral.cos, dihedral.sin
        for n in range(1, rows.parameters.shape[1] // 2):
            a, b = parameter(rows, batch, 2 * n), parameter(rows, batch, 2 * n + 1)
            energy += a * cos + b * sin
            torque += n * (a * sin - b * cos)
            cos, sin = (
                cos * dihedral.cos - sin * dihedral.sin,
                sin * dihedral.cos + cos * dihedral.sin,
            )
        energies += _add_torques(rows, batch, sums, dihedral, energy, torque)
    return energies, -1
