"""A `CustomExternalForce` as restraints and constant forces, from its forces at a few places."""

import copy
import re
from typing import NamedTuple

import numpy as np
import openmm

from ... import terms
from ..._terms.term import Term
from ..units import KJ, NM
from .probe import context_on
from .quantities import bare

_HAS_PIECES = re.compile(r"\b(step|delta|select|min|max|abs|floor|ceil)\s*\(")
_MOVES = 0.0, 0.3, -0.7, 1.9  # Å


class Linear(NamedTuple):
    """The force on each particle is `at_start` − `k` × its move, axis by axis; in eV and Å."""

    k: np.ndarray
    at_start: np.ndarray


def as_linear(force: "openmm.Force", system: "openmm.System", places: np.ndarray) -> Linear | None:
    if _HAS_PIECES.search(force.getEnergyFunction()):
        return None
    alone = openmm.System()
    alone.setDefaultPeriodicBoxVectors(*system.getDefaultPeriodicBoxVectors())
    for _ in places:
        alone.addParticle(1.0)
    alone.addForce(copy.deepcopy(force))
    context, rng = context_on("Reference", alone), np.random.default_rng(0)
    # The tiny shift avoids r = 0, where a restraint that is written with a root has no force.
    moves = [size * rng.uniform(0.5, 1, places.shape) + 1e-9 for size in _MOVES]
    forces = []
    for move in moves:
        context.setPositions((places + move) / NM)
        state = context.getState(getForces=True)
        forces.append(KJ / NM * bare(state.getForces(asNumpy=True)))
    k = (forces[0] - forces[1]) / (moves[1] - moves[0])
    rounding = 1e-7 * np.abs(forces).max()
    misses = [
        moved - forces[0] + k * (move - moves[0]) for moved, move in zip(forces, moves, strict=True)
    ]
    if not np.abs(misses).max() <= rounding or k.min() < -rounding:
        return None
    return Linear(np.where(k > rounding, k, 0.0), forces[0] + k * moves[0])


def terms_for(linear: Linear, positions: np.ndarray) -> list[Term]:
    """The restraints and constant forces, for atoms that start at these positions."""
    made, is_tied = list[Term](), linear.k > 0
    if len(tied := np.flatnonzero(is_tied.any(axis=1))):
        anchors = positions + is_tied * linear.at_start / np.where(is_tied, linear.k, 1.0)
        made.append(terms.Restraints(tied, anchors[tied], linear.k[tied]))
    constant = linear.at_start * ~is_tied
    if len(pushed := np.flatnonzero(constant.any(axis=1))):
        made.append(terms.ConstantForce(pushed, constant[pushed]))
    return made
