"""Molecules with all their distances fixed, moved as rigid bodies.

Bond after bond fails if they are flat or straight, since a small step out of the plane changes no
length. Here atom i is at centre + Σ_a shape[i, a] axis_a, and the three axes are the unknowns.
The result is that of SHAKE and RATTLE wherever those have one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry.triples import Triple, add_to_row, cross, dot, minus, mix, row_of, scaled
from ..._runtime.binding import Part
from ..._runtime.jit import inlined, kernel
from ..._runtime.team import share_of
from .bond_vectors import NEARLY_FITS, TOLERANCE, PeriodicCell, bond_vector, keeps_direction
from .clusters import Bodies

_MOST_TURNS = 200
_MIRROR_FITS = 0.01  # of a body's thickness
_NOTHING = 0.0, 0.0, 0.0
Axes = tuple[Triple, Triple, Triple]


class Pose(NamedTuple):
    centre: Triple  # from the body's first atom
    moments: Axes  # Σ m r shape_a
    axes: Axes  # orthonormal; perhaps left-handed, since distances leave a mirror image open


@inlined
def _unit(a: Triple) -> Triple:
    return scaled(1 / math.sqrt(dot(a, a)), a)


@inlined
def _orthonormal(columns: Axes, is_straight: bool) -> Axes:
    first = _unit(columns[0])
    second = columns[1]
    if is_straight:  # any will do that is not along the first
        second = (1.0, 0.0, 0.0) if abs(first[0]) < 0.7 else (0.0, 1.0, 0.0)
    second = _unit(mix(1.0, second, -dot(first, second), first))
    third = cross(first, second)
    return first, second, scaled(-1.0 if dot(third, columns[2]) < 0 else 1.0, third)


@inlined
def along(axes: Axes, parts: Triple) -> Triple:
    """Σ_a parts_a axis_a."""
    return mix(1.0, mix(parts[0], axes[0], parts[1], axes[1]), parts[2], axes[2])


@inlined
def pose_of(cell: PeriodicCell, bodies: Bodies, n: int, positions: np.ndarray) -> Pose:
    begin, end = bodies.starts[n], bodies.starts[n + 1]
    centre = first = second = third = _NOTHING
    mass = 0.0
    for k in range(begin, end):
        arm = bond_vector(cell, positions, bodies.atoms[begin], bodies.atoms[k])
        weighted = scaled(bodies.masses[k], arm)
        mass += bodies.masses[k]
        centre = mix(1.0, centre, 1.0, weighted)
        first = mix(1.0, first, bodies.shapes[k, 0], weighted)
        second = mix(1.0, second, bodies.shapes[k, 1], weighted)
        third = mix(1.0, third, bodies.shapes[k, 2], weighted)
    moments = first, second, third
    return Pose(scaled(1 / mass, centre), moments, _orthonormal(moments, not bodies.spreads[n, 1]))


@inlined
def spin_for(axes: Axes, spreads: Triple, momentum: Triple) -> Triple:
    """I⁻¹ L, with I_a = Σ_b≠a spread_b. A straight body has no spin about itself."""
    own = spreads[1] + spreads[2]
    parts = (
        dot(axes[0], momentum) / own if own else 0.0,
        dot(axes[1], momentum) / (spreads[0] + spreads[2]),
        dot(axes[2], momentum) / (spreads[0] + spreads[1]),
    )
    return along(axes, parts)


@inlined
def _turned(axis: Triple, turn: Triple) -> Triple:
    """Turn an axis by Cayley's formula, which is an exact rotation however large the turn."""
    across = cross(turn, axis)
    return mix(1.0, axis, 1 / (1 + dot(turn, turn) / 4), mix(1.0, across, 0.5, cross(turn, across)))


@inlined
def _without_torque(pose: Pose, levers: Axes, spreads: Triple) -> tuple[Axes, bool]:
    """The axes with Σ_a lever_a × (moment_a − spread_a axis_a) = 0, and whether there are any."""
    axes = levers
    for _ in range(_MOST_TURNS):
        torque = _NOTHING
        for a in range(3):
            lacking = mix(1.0, pose.moments[a], -spreads[a], axes[a])
            torque = mix(1.0, torque, 1.0, cross(levers[a], lacking))
        turn = spin_for(axes, spreads, torque)
        axes = _turned(axes[0], turn), _turned(axes[1], turn), _turned(axes[2], turn)
        if dot(turn, turn) <= TOLERANCE**2:
            return axes, True
    return axes, False


@inlined
def _move_of(
    cell: PeriodicCell, bodies: Bodies, k: int, first: int, positions: np.ndarray, pose: Pose
) -> Triple:
    """Give the vector from the body's atom k to its place in the pose."""
    place = mix(1.0, pose.centre, 1.0, along(pose.axes, row_of(bodies.shapes, k)))
    return minus(place, bond_vector(cell, positions, bodies.atoms[first], bodies.atoms[k]))


@kernel
def place_bodies(
    part: Part, cell: PeriodicCell, bodies: Bodies, old: np.ndarray, new: np.ndarray
) -> int:
    """Give each body in `new` its shape. Returns the first that has no solution, or −1.

    The moves keep its centre of mass, and have no torque about the old positions.
    """
    first, beyond = share_of(part, len(bodies.spreads))
    for n in range(np.intp(first), np.intp(beyond)):
        begin, end = bodies.starts[n], bodies.starts[n + 1]
        spreads = row_of(bodies.spreads, n)
        pose = pose_of(cell, bodies, n, new)
        levers = pose_of(cell, bodies, n, old).axes
        misfit = 0.0
        for k in range(begin, end):
            move = _move_of(cell, bodies, k, begin, new, pose)
            misfit += bodies.masses[k] * dot(move, move)
        for a in range(3):
            # A step may take a light atom through the plane of the others, which is no new frame.
            size = spreads[2] if a == 2 else spreads[0] + spreads[1] + spreads[2]
            is_turned = spreads[a] > 0 and not keeps_direction(levers[a], pose.axes[a])
            if is_turned and misfit < (NEARLY_FITS if a < 2 else _MIRROR_FITS) ** 2 * size:
                levers = pose.axes
        axes, is_solved = _without_torque(pose, levers, spreads)
        if not is_solved:
            return n
        pose = Pose(pose.centre, pose.moments, axes)
        for k in range(end - 1, begin - 1, -1):  # the first goes last, since arms start from it
            add_to_row(new, bodies.atoms[k], 1.0, _move_of(cell, bodies, k, begin, new, pose))
    return -1


@inlined
def totals_of(bodies: Bodies, n: int, axes: Axes, values: np.ndarray) -> tuple[Triple, Triple]:
    """Give Σ v/M and Σ r × v, which for momenta are the velocity and the angular momentum."""
    total = moment = _NOTHING
    mass = 0.0
    for k in range(bodies.starts[n], bodies.starts[n + 1]):
        value = row_of(values, bodies.atoms[k])
        mass += bodies.masses[k]
        total = mix(1.0, total, 1.0, value)
        moment = mix(1.0, moment, 1.0, cross(along(axes, row_of(bodies.shapes, k)), value))
    return scaled(1 / mass, total), moment


@kernel
def rattle_bodies(
    part: Part, cell: PeriodicCell, bodies: Bodies, positions: np.ndarray, momenta: np.ndarray
) -> int:
    """p = m (V + ω × r), with each body's own momentum and angular momentum.

    Returns the first body whose atoms give it no axes, or −1.
    """
    first, beyond = share_of(part, len(bodies.spreads))
    for n in range(np.intp(first), np.intp(beyond)):
        axes = pose_of(cell, bodies, n, positions).axes
        if math.isnan(axes[2][0]):
            return n
        velocity, momentum = totals_of(bodies, n, axes, momenta)
        spin = spin_for(axes, row_of(bodies.spreads, n), momentum)
        for k in range(bodies.starts[n], bodies.starts[n + 1]):
            own = mix(1.0, velocity, 1.0, cross(spin, along(axes, row_of(bodies.shapes, k))))
            for c in range(3):
                momenta[bodies.atoms[k], c] = bodies.masses[k] * own[c]
    return -1
