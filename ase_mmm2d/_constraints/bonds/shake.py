"""Holds bonds at their lengths by iteration. `settle` describes the method."""

import math

import numpy as np

from ..._geometry.triples import add_to_row, dot, mix, row_of
from ..._runtime.binding import Part
from ..._runtime.jit import kernel
from ..._runtime.team import share_of
from .bond_vectors import TOLERANCE, PeriodicCell, bond_vector, keeps_direction, nearly_fits
from .clusters import Clusters

MOST_SWEEPS = 5000


@kernel
def shake(
    part: Part,
    cell: PeriodicCell,
    clusters: Clusters,
    old: np.ndarray,
    values: np.ndarray,
    are_positions: bool,
    work: tuple[np.ndarray, np.ndarray],
) -> int:
    """Correct positions or momenta, bond after bond. Returns a cluster that fails, or −1.

    `arms` (2, bonds, 3) gets each bond before and after the step. `shifts` (N, 3) collects the
    corrections, which so lose no digits to large coordinates.
    """
    pairs, lengths, starts, inverse = clusters
    arms, shifts = work
    before, after = arms[0], arms[1]
    first, end = share_of(part, len(starts) - 1)
    for n in range(np.intp(first), np.intp(end)):
        size = 0.0
        fits = are_positions
        turned = False
        for k in range(starts[n], starts[n + 1]):
            i, j = pairs[k, 0], pairs[k, 1]
            arm = bond_vector(cell, old, i, j)
            now = mix(inverse[j], row_of(values, j), -inverse[i], row_of(values, i))
            if are_positions:
                now = bond_vector(cell, values, i, j)
                fits &= bool(nearly_fits(now, lengths[k] ** 2))
                turned |= not keeps_direction(arm, now)
            size = max(size, lengths[k] * math.sqrt(dot(now, now)))
            for c in range(3):
                before[k, c], after[k, c] = arm[c], now[c]
                shifts[i, c] = shifts[j, c] = 0.0
        if fits and turned:
            for k in range(starts[n], starts[n + 1]):
                for c in range(3):
                    before[k, c] = after[k, c]
        for sweep in range(MOST_SWEEPS + 1):
            settled = True
            for k in range(starts[n], starts[n + 1]):
                i = pairs[k, 0]
                j = pairs[k, 1]
                arm = row_of(before, k)
                shift = mix(inverse[j], row_of(shifts, j), -inverse[i], row_of(shifts, i))
                now = mix(1.0, row_of(after, k), 1.0, shift)
                misfit, slope = dot(now, arm), dot(arm, arm)
                if are_positions:
                    misfit = (dot(now, now) - lengths[k] ** 2) / 2
                    slope = dot(now, arm)
                if not abs(misfit) <= TOLERANCE * size:
                    if sweep == MOST_SWEEPS or not slope > 0:
                        return n
                    impulse, settled = misfit / (slope * (inverse[i] + inverse[j])), False
                    add_to_row(shifts, i, impulse, arm)
                    add_to_row(shifts, j, -impulse, arm)
            if settled:
                break
        for k in range(starts[n], starts[n + 1]):
            for i in pairs[k, 0], pairs[k, 1]:
                if inverse[i]:
                    add_to_row(values, i, inverse[i] if are_positions else 1.0, row_of(shifts, i))
                    shifts[i, 0] = shifts[i, 1] = shifts[i, 2] = 0.0  # its next bond adds nothing
    return -1
