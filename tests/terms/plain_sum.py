"""Pair potentials summed over all images, with no lists and no code of the package."""

import numpy as np

from ..ewald import lattice_points


def lennard_jones(r, epsilon, sigma):
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def buckingham(r, a, rho, c):
    return a * np.exp(-r / rho) - c / r**6


def born_mayer_huggins(r, a, rho, sigma, c, d):
    return a * np.exp((sigma - r) / rho) - c / r**6 - d / r**8


def plain_sum(atoms, function, parameters, cutoffs, shift=None, scales=(), types=None):
    """Per-atom energies, forces and dE/dε. `scales` maps pairs i < j to their nearest image's."""
    types, basis = types or atoms.get_chemical_symbols(), atoms.cell.array[atoms.pbc]
    dual = np.linalg.pinv(basis)
    images = lattice_points(basis, 12 + np.linalg.norm(basis, axis=1).sum())
    energies, forces, virial = np.zeros(len(atoms)), np.zeros((len(atoms), 3)), np.zeros((3, 3))
    for i, j in np.ndindex(len(atoms), len(atoms)):
        pair = tuple(sorted((types[i], types[j])))
        if pair not in parameters:
            continue
        offset = atoms.positions[i] - atoms.positions[j]
        offsets = offset - np.rint(offset @ dual) @ basis + images
        r, weights = np.linalg.norm(offsets, axis=1), np.ones(len(images))
        weights[r.argmin()] = 0 if i == j else dict(scales).get((min(i, j), max(i, j)), 1)
        cutoff = cutoffs[pair] if isinstance(cutoffs, dict) else cutoffs
        within = (r < cutoff) & (weights > 0)
        # A complex step gives the slope to round-off.
        values = function(np.append(r[within], cutoff) + 1e-30j, *parameters[pair])
        (*energy, end), (*slope, end_slope) = values.real, values.imag / 1e-30
        energy = (
            np.array(energy)
            - end * bool(shift)
            - (shift == "force") * end_slope * (r[within] - cutoff)
        )
        pull = weights[within] * (np.array(slope) - (shift == "force") * end_slope) / r[within]
        energies[i] += weights[within] @ energy / 2
        forces[i] -= pull @ offsets[within]
        virial += offsets[within].T * pull @ offsets[within] / 2
    return energies, forces, virial
