"""What each atom adds to the pressure, from the calculator, the rigid bonds and the motion."""

from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from .._constraints.constraint_set import Constraints
from .._constraints.shells import ion_masses
from .._slab.evaluation import Evaluation
from .._slab.system import System
from .frozen import FrozenForces


class PressureShares(NamedTuple):
    """Each atom's shares in eV and Å. Forces from outside, or within frozen walls, are left out."""

    pushes: np.ndarray  # the force along the normal
    normal: np.ndarray  # m v_z²
    tangential: np.ndarray  # the mean over the plane's two axes of m v² − dE/dε
    stretch: float  # dE/dε along the normal, of all atoms together


def pressure_shares(
    atoms: Atoms, system: System, evaluation: Evaluation, frozen: FrozenForces
) -> PressureShares:
    detail, axes, constraints = evaluation.detail, system.basis.axes, system.constraints
    assert detail is not None
    forces = evaluation.arrays["forces"]
    pushes = np.einsum("ic,c", forces, axes[2]) - detail.outer_pushes
    virials = detail.virials - detail.outer_virials
    if inner := frozen(atoms, evaluation.charges._replace(system=system)):
        pushes -= np.einsum("ic,c", inner.forces, axes[2])
        virials -= inner.virials
    in_plane, stretch = virials[:, 0, 0] + virials[:, 1, 1], virials[:, 2, 2].sum()
    if reactions := constraints.reactions(atoms, forces):
        pushes += np.einsum("ic,c", reactions.forces, axes[2])
        in_plane += np.einsum("iab,ab", reactions.virials, axes[:2].T @ axes[:2])
        stretch += axes[2] @ np.einsum("iab->ab", reactions.virials) @ axes[2]
    kinetic = np.einsum("ic,ac->ai", atoms.get_momenta(), axes) ** 2 / constraints.masses
    tangential = (kinetic[0] + kinetic[1] - in_plane) / 2
    return PressureShares(pushes, kinetic[2], tangential, float(stretch))


def with_thermal_momenta(
    atoms: Atoms, constraints: Constraints, shell_pairs: np.ndarray, temperature: float, seed: int
) -> Atoms:
    """A copy with ±√(m kT) along each axis, less what the constraints take.

    The pressure is quadratic in the momenta, so these give it the mean that Maxwell's would, and
    free atoms add no noise. A shell rides with its core.
    """
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (len(atoms), 3))
    warm, masses = atoms.copy(), constraints.masses
    if constraints.bonds:
        copies = zip(warm.constraints, constraints.given, strict=True)
        others = [twin for twin, given in copies if given not in constraints.keep_distances]
        warm.set_constraint([*others, constraints.bonds])
    warm.set_masses(of_ions := ion_masses(masses, shell_pairs))
    warm.set_momenta(np.zeros_like(signs))
    driven = warm.get_velocities()  # of plates, which is no heat
    warm.set_momenta(signs * np.sqrt(units.kB * temperature * of_ions)[:, None])
    velocities = warm.get_velocities() - driven
    velocities[shell_pairs[:, 1]] = velocities[shell_pairs[:, 0]]
    warm.set_masses(masses)
    warm.set_momenta(velocities * masses[:, None], apply_constraint=False)
    return warm
