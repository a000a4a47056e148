"""Clouds and responsive charges by dense linear algebra on the tests' Ewald sum."""

import numpy as np
from scipy.special import erf, erfc

from ...ewald import COULOMB, ewald_field, lattice_points


def unit_fields(atoms, widths, points=None, scales=()):
    """(targets, sources, 4): the potential in V and the field of a unit charge on each atom."""
    basis, count = atoms.cell.array[atoms.pbc], len(atoms)
    widths, dual = np.broadcast_to(widths, count), np.linalg.pinv(basis)
    targets, own = (atoms.positions, widths) if points is None else (points, np.zeros(len(points)))
    images = lattice_points(basis, 9 * widths.max() + np.linalg.norm(basis, axis=1).sum())
    fields = np.zeros((len(targets), count, 4))
    for j, source in enumerate(atoms.positions):
        potential, field = ewald_field(basis, source[None], np.ones(1), targets)
        fields[:, j] = np.column_stack((potential, field))
        offsets = targets - source
        offsets = (offsets - np.rint(offsets @ dual) @ basis)[:, None] + images
        r, w = np.linalg.norm(offsets, axis=2), np.hypot(own, widths[j])[:, None] + 1e-100
        on_top, shares = r < 1e-11, np.zeros(r.shape)
        for i in range(len(targets)):
            shares[i, r[i].argmin()] = dict(scales).get((min(i, j), max(i, j)), 1) - 1
        r[on_top] = np.inf
        peak = 2 / (np.sqrt(np.pi) * w)
        value = (shares * erf(r / w) - erfc(r / w)) / r
        push = (value - (1 + shares) * peak * np.exp(-(np.minimum(r / w, 30) ** 2))) / r**2
        fields[:, j, 0] += (value + on_top * (1 + shares) * np.where(w > 1e-50, peak, 0)).sum(1)
        fields[:, j, 1:] += np.einsum("in,inc->ic", push, offsets)
    return COULOMB * fields


def minimum(fields, charges, electrodes=(), equilibrate=(), electronegativity=0.0, hardness=0.0):
    """The charges, the energy E, the forces, and the electrodes' potentials."""
    count, charges = len(charges), np.array(charges, dtype=float)
    masks = [np.isin(np.arange(count), it.indices) for it in electrodes]
    shared = np.isin(np.arange(count), equilibrate)
    free = np.any([shared, *masks], axis=0)
    matrix = fields[..., 0] + np.diag(free * hardness)
    bias = free * electronegativity - sum(
        (it.potential or 0.0) * m for it, m in zip(electrodes, masks, strict=True)
    )
    rows = [(m, it.charge) for it, m in zip(electrodes, masks, strict=True) if it.potential is None]
    rows += [(shared, charges[shared].sum())] * bool(shared.any())
    rows += [(np.ones(count), 0.0)] * any(it.charge is None for it in electrodes)
    rows += [(row, charges[i]) for i, row in enumerate(np.eye(count)) if not free[i]]
    sides = np.array([row for row, _ in rows], dtype=float)
    system = np.block([[matrix, sides.T], [sides, np.zeros((len(rows), len(rows)))]])
    q = np.linalg.solve(system, np.append(-bias, [value for _, value in rows]))[:count]
    levels = np.array([(matrix @ q + free * electronegativity)[mask].mean() for mask in masks])
    gauge = next(
        (levels[n] - it.potential for n, it in enumerate(electrodes) if it.charge is None), 0
    )
    forces = q[:, None] * np.einsum("ijc,j->ic", fields[..., 1:], q)
    return q, q @ matrix @ q / 2 + bias @ q, forces, levels - gauge
