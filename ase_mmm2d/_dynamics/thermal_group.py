"""The momenta on which one thermostat acts: their heat, their flow, and how to change both."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._geometry.triples import Triple
from .._runtime.binding import Part
from .._runtime.jit import kernel
from .._runtime.pinning import pinned
from .._runtime.team import share_of
from .motion import Motion
from .random_numbers import normal_quantiles, normals_for

_AT_REST = 0.0, 0.0, 0.0


class _Members(NamedTuple):
    atoms: np.ndarray
    masses: np.ndarray
    inverse_masses: np.ndarray
    counts: np.ndarray  # (members, 3): 1.0 for a component that is heat, else 0.0


class ThermalGroup:
    """Some components of some atoms' momenta, less their flow where that is no heat."""

    def __init__(
        self,
        motion: Motion,
        masses: np.ndarray,
        atoms: np.ndarray,
        counts: np.ndarray,
        flow_axes: Sequence[bool],
    ) -> None:
        atoms = atoms[counts[atoms].any(axis=1)]
        self._motion, own = motion, masses[atoms]
        self._members = _Members(atoms, own, 1 / own, counts[atoms].astype(float))
        self._has_flow = any(flow_axes)
        self._mass = np.maximum(np.einsum("i,ic", own, counts[atoms]), 1e-300).tolist()
        self._per_mass = (np.array(flow_axes) / self._mass).tolist()
        self._moments, self._rescale = pinned(_moments), pinned(_rescale)
        self._add_noise = pinned(_add_noise)

    def measure(self, momenta: np.ndarray) -> tuple[float, Triple]:
        """The kinetic energy that is heat, and the velocity of the flow."""
        xx, yy, zz, px, py, pz = self._motion.team.total(self._moments, momenta, self._members)
        if not self._has_flow:
            return (xx + yy + zz) / 2, _AT_REST
        vx, vy, vz = px * self._per_mass[0], py * self._per_mass[1], pz * self._per_mass[2]
        return max(0.0, xx + yy + zz - px * vx - py * vy - pz * vz) / 2, (vx, vy, vz)

    def axes_at_rest(self, momenta: np.ndarray, least: Sequence[float], kT: float) -> list[bool]:
        """Those along which twice the kinetic energy that is heat is under `least` times kT."""
        xx, yy, zz, px, py, pz = self._motion.team.total(self._moments, momenta, self._members)
        x, y, z = self._per_mass
        slack = 1 + 1e-12  # for what rounding leaves of a flow
        return [
            max(0.0, xx - slack * px * px * x) < least[0] * kT,
            max(0.0, yy - slack * py * py * y) < least[1] * kT,
            max(0.0, zz - slack * pz * pz * z) < least[2] * kT,
        ]

    def rescale(self, momenta: np.ndarray, factor: float, flow: Triple) -> None:
        """Scale the motion relative to the flow."""
        rest = 1 - factor
        self._motion.team.each(
            self._rescale,
            momenta,
            self._members,
            factor,
            (rest * flow[0], rest * flow[1], rest * flow[2]),
        )

    def set_flow(self, momenta: np.ndarray, wanted: Triple = _AT_REST) -> float:
        """Give the flow a velocity. Returns the kinetic energy that this adds."""
        now = self.measure(momenta)[1]
        change = wanted[0] - now[0], wanted[1] - now[1], wanted[2] - now[2]
        self._motion.team.each(self._rescale, momenta, self._members, 1.0, change)
        return sum(m * (a * a - b * b) for m, a, b in zip(self._mass, wanted, now, strict=True)) / 2

    def add_noise(self, momenta: np.ndarray, key: int, decay: float, kT: float) -> None:
        """Langevin's equation without forces, solved exactly. `key` chooses the noise."""
        flow = self.measure(momenta)[1] if self._has_flow else _AT_REST
        strength = math.sqrt((1 - decay**2) * kT)
        noise = key, normal_quantiles(), decay, strength
        self._motion.team.each(self._add_noise, momenta, self._members, *noise)
        if self._has_flow:
            self.set_flow(momenta, flow)


@kernel
def _moments(part: Part, p: np.ndarray, members: _Members) -> tuple[float, ...]:
    """Σ p²/m along each axis, and then Σ p."""
    atoms, _, inverse_masses, counts = members
    assert p.shape[1] == counts.shape[1] == 3
    xx = yy = zz = px = py = pz = 0.0
    first, end = share_of(part, len(atoms))
    for n in range(first, end):
        i = np.uintp(atoms[n])
        x, y, z = p[i, 0] * counts[n, 0], p[i, 1] * counts[n, 1], p[i, 2] * counts[n, 2]
        inverse = inverse_masses[n]
        xx, yy, zz = xx + x * x * inverse, yy + y * y * inverse, zz + z * z * inverse
        px, py, pz = px + x, py + y, pz + z
    return xx, yy, zz, px, py, pz


@kernel
def _rescale(part: Part, p: np.ndarray, members: _Members, factor: float, velocity: Triple) -> None:
    """p = factor p + m velocity."""
    atoms, masses, _, counts = members
    assert p.shape[1] == counts.shape[1] == 3
    first, end = share_of(part, len(atoms))
    for n in range(first, end):
        i = np.uintp(atoms[n])
        for c in range(3):
            p[i, c] += counts[n, c] * ((factor - 1) * p[i, c] + masses[n] * velocity[c])


@kernel
def _add_noise(
    part: Part,
    p: np.ndarray,
    members: _Members,
    key: int,
    quantiles: np.ndarray,
    decay: float,
    strength: float,
) -> None:
    """p = decay p + strength √m noise."""
    atoms, masses, _, counts = members
    assert p.shape[1] == counts.shape[1] == 3
    first, end = share_of(part, len(atoms))
    for n in range(first, end):
        i = np.uintp(atoms[n])
        size, noise = strength * math.sqrt(masses[n]), normals_for(key, atoms[n], quantiles)
        for c in range(3):
            p[i, c] += counts[n, c] * ((decay - 1) * p[i, c] + size * noise[c])
