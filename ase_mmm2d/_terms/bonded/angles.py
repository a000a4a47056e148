"""Springs across the angle of three atoms."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.triples import cross, dot, minus, mix, plus, scaled
from ..._runtime.binding import Part
from ..._runtime.errors import SlabError
from ..._runtime.jit import kernel
from ..._runtime.simd import LANES, keep, splat, sqrt
from ..._runtime.vector_math import atan2
from ..._values import checks
from ..bound import TermSums, Topology
from .listed import (
    BondedTerm,
    DealtRows,
    Rows,
    add_rows,
    arm_to,
    first_zero,
    own_rows,
    parameter,
    pivot,
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HarmonicAngles(BondedTerm):
    """Springs ½ k (θ − θ₀)² on the angles of triples of atoms.

    Parameters
    ----------
    triples : array_like of int, (M, 3)
        The atoms, with the apex in the middle.
    k : float or array_like
        In eV/rad², for all triples or for each.
    degrees : float or array_like
        θ₀.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("C3", [(1, 0, 0), (0, 0, 0), (0, 1, 0)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.HarmonicAngles([(0, 1, 2)], k=2.0, degrees=180)
    >>> calculator = MMM2DCalculator(charges={"C": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    2.4674
    """

    triples: ArrayLike
    k: ArrayLike
    degrees: ArrayLike

    def __post_init__(self) -> None:
        triples = checks.index_rows("HarmonicAngles' triples", self.triples, 3)
        degrees = checks.one_or_each("HarmonicAngles' degrees", self.degrees, len(triples), 0)
        if np.any(degrees > 180):
            raise SlabError(
                f"HarmonicAngles' degrees must be at most 180, not {np.max(degrees):g}."
            )
        k = checks.one_or_each("HarmonicAngles' k", self.k, len(triples), 0)
        self._keep(triples=triples, k=k, degrees=degrees)

    def _bind(self, topology: Topology) -> Rows:
        return self._rows(topology, _add_angles, self.triples, self.k, np.radians(self.degrees))


@kernel
def _add_angles(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = ½ k (θ − rest)². With the arms u, v and their unit normal n, ∂θ/∂u = u × n/u²."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        k, rest = parameter(rows, batch, 0), parameter(rows, batch, 1)
        u, v = arm_to(rows, batch, 0, 1), arm_to(rows, batch, 2, 1)
        lane = first_zero(dot(u, u) * dot(v, v))
        if lane >= 0:
            return energies, LANES * batch + lane
        normal = cross(u, v)
        sine = sqrt(dot(normal, normal))
        bend = atan2(sine, dot(u, v)) - rest
        energy, torque = 0.5 * k * bend * bend, keep(splat(0.0) < sine, k * bend / sine)
        on_first = scaled(torque / dot(u, u), cross(normal, u))
        on_last = scaled(torque / dot(v, v), cross(v, normal))
        forces = on_first, minus(pivot(), plus(on_first, on_last)), on_last
        energies += add_rows(rows, batch, sums, energy, (u, pivot(), v), forces)
    return energies, -1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CosineAngles(HarmonicAngles):
    """GROMOS's angles, ½ k (cos θ − cos θ₀)².

    Parameters
    ----------
    triples, degrees
        As for `HarmonicAngles`.
    k : float or array_like
        In eV, for all triples or for each.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("C3", [(1, 0, 0), (0, 0, 0), (0, 1, 0)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.CosineAngles([(0, 1, 2)], k=8.0, degrees=120)
    >>> calculator = MMM2DCalculator(charges={"C": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    1.0
    """

    def _bind(self, topology: Topology) -> Rows:
        rest = np.cos(np.radians(self.degrees))
        return self._rows(topology, _add_cosine_angles, self.triples, self.k, rest)


@kernel
def _add_cosine_angles(part: Part, dealt: DealtRows, all_sums: TermSums) -> tuple[float, int]:
    """V = ½ k (cos θ − rest)². With the arms u and v, ∂cos θ/∂u = v/|u||v| − u cos θ/u²."""
    (rows, sums), energies = own_rows(part, dealt, all_sums), 0.0
    for batch in range(len(rows.atoms)):
        k, rest = parameter(rows, batch, 0), parameter(rows, batch, 1)
        u, v = arm_to(rows, batch, 0, 1), arm_to(rows, batch, 2, 1)
        lane = first_zero(dot(u, u) * dot(v, v))
        if lane >= 0:
            return energies, LANES * batch + lane
        inverse = 1.0 / sqrt(dot(u, u) * dot(v, v))
        cos = dot(u, v) * inverse
        energy, pull = 0.5 * k * (cos - rest) * (cos - rest), k * (cos - rest)
        on_first = mix(pull * cos / dot(u, u), u, 0.0 - pull * inverse, v)
        on_last = mix(pull * cos / dot(v, v), v, 0.0 - pull * inverse, u)
        forces = on_first, minus(pivot(), plus(on_first, on_last)), on_last
        energies += add_rows(rows, batch, sums, energy, (u, pivot(), v), forces)
    return energies, -1
