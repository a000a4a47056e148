"""The forces with which rigid bonds hold, from keeping each length's second derivative at zero."""

from typing import NamedTuple

import numpy as np

from ..._geometry.triples import Triple, add_to_row, cross, dot, minus, mix, row_of, scaled
from ..._runtime.jit import inlined, kernel
from .bodies import along, pose_of, spin_for, totals_of
from .bond_vectors import PeriodicCell, bond_vector
from .clusters import Bodies, Clusters
from .shake import MOST_SWEEPS

_TOLERANCE = 1e-11  # relative


class Reactions(NamedTuple):
    """These are Cartesian. The atoms of a body or a bond share its virial equally."""

    forces: np.ndarray  # (N, 3)
    virials: np.ndarray  # (N, 3, 3): −r ⊗ force, which counts as dE/dε does


class Phase(NamedTuple):
    """The atoms at one instant, with the forces of the calculator."""

    positions: np.ndarray
    momenta: np.ndarray
    forces: np.ndarray


@inlined
def _add_virial(virials: np.ndarray, atom: int, share: float, arm: Triple, force: Triple) -> None:
    for a in range(3):
        for b in range(3):
            virials[atom, a, b] -= share * arm[a] * force[b]


@kernel
def add_bodies(cell: PeriodicCell, bodies: Bodies, phase: Phase, reactions: Reactions) -> None:
    """G = m (A + α × r + ω × (ω × r)) − F, with Euler's α = I⁻¹ (τ − ω × L)."""
    virials = reactions.virials
    for n in range(len(bodies.spreads)):
        begin, end = bodies.starts[n], bodies.starts[n + 1]
        spreads = row_of(bodies.spreads, n)
        axes = pose_of(cell, bodies, n, phase.positions).axes
        momentum = totals_of(bodies, n, axes, phase.momenta)[1]
        acceleration, torque = totals_of(bodies, n, axes, phase.forces)
        spin = spin_for(axes, spreads, momentum)
        spin_rate = spin_for(axes, spreads, minus(torque, cross(spin, momentum)))
        first = bodies.atoms[begin]
        for k in range(begin, end):
            arm = along(axes, row_of(bodies.shapes, k))
            turning = mix(1.0, cross(spin_rate, arm), 1.0, cross(spin, cross(spin, arm)))
            needed = scaled(bodies.masses[k], mix(1.0, acceleration, 1.0, turning))
            force = minus(needed, row_of(phase.forces, bodies.atoms[k]))
            add_to_row(reactions.forces, bodies.atoms[k], 1.0, force)
            _add_virial(virials, first, 1 / (end - begin), arm, force)
        for k in range(begin + 1, end):
            for a in range(3):
                for b in range(3):
                    virials[bodies.atoms[k], a, b] = virials[first, a, b]


@kernel
def add_clusters(cell: PeriodicCell, clusters: Clusters, phase: Phase, reactions: Reactions) -> int:
    """Pull along bond after bond until r · a + v² = 0. Returns a cluster that fails, or −1."""
    pairs, _, starts, inverse = clusters
    for n in range(len(starts) - 1):
        size = 0.0
        for sweep in range(MOST_SWEEPS + 1):
            worst = 0.0
            for k in range(starts[n], starts[n + 1]):
                i, j = pairs[k, 0], pairs[k, 1]
                arm = bond_vector(cell, phase.positions, i, j)
                v = mix(inverse[j], row_of(phase.momenta, j), -inverse[i], row_of(phase.momenta, i))
                on_i = mix(1.0, row_of(phase.forces, i), 1.0, row_of(reactions.forces, i))
                on_j = mix(1.0, row_of(phase.forces, j), 1.0, row_of(reactions.forces, j))
                a = mix(inverse[j], on_j, -inverse[i], on_i)
                misfit = dot(arm, a) + dot(v, v)
                size = max(size, np.sqrt(dot(arm, arm) * dot(a, a)) + dot(v, v))
                worst = max(worst, abs(misfit))
                pull = scaled(misfit / (dot(arm, arm) * (inverse[i] + inverse[j])), arm)
                add_to_row(reactions.forces, i, 1.0, pull)
                add_to_row(reactions.forces, j, -1.0, pull)
                _add_virial(reactions.virials, i, -0.5, arm, pull)
                _add_virial(reactions.virials, j, -0.5, arm, pull)
            if worst <= _TOLERANCE * size:
                break
            if sweep == MOST_SWEEPS:
                return n
    return -1
