"""A file's velocities become momenta last of all, when the masses and the units are known."""

from collections.abc import Iterable

import numpy as np
from ase import Atoms, units

from .._constraints.constraint_set import lacks_mass
from .._runtime.errors import SlabError

_REAL_OVER_METAL = 1000.0  # Å/fs over Å/ps
_COLDEST, _HOTTEST = 1.0, 1e4  # K; a run's temperature is between these
_IMPOSSIBLE = 1e5  # K


def known_masses(atoms: Atoms) -> np.ndarray:
    """The masses, with NaN where ASE would assume 1 u because the element is unknown."""
    return np.where(lacks_mass(atoms), np.nan, atoms.get_masses())


def set_momenta(atoms: Atoms, velocities: np.ndarray) -> None:
    """A moving atom without a mass gets NaN, since any number would give it a false speed."""
    atoms.arrays["momenta"] = np.where(velocities, known_masses(atoms)[:, None] * velocities, 0.0)


def lammps_scale(frames: Iterable[np.ndarray], masses: np.ndarray) -> float | None:
    """The factor for velocities that were read as in `units metal`; None if nothing moves.

    A run may start from rest or end in a quench, so the hottest of the frames decides.
    """
    metal, is_thermal = 0.0, False
    for velocities in frames:
        if (moving := velocities.any(axis=1) & (masses > 0)).any():
            squares = (velocities[moving] ** 2).sum(axis=1)
            if (temperature := np.mean(masses[moving] * squares) / (3 * units.kB)) > metal:
                # The atoms of a driven plate share one speed, which may be as low as it likes.
                metal, is_thermal = temperature, 2 * len(np.unique(squares)) > len(squares)
    if not metal:
        return None
    if (real := metal * _REAL_OVER_METAL**2) >= _IMPOSSIBLE:
        return 1.0
    if is_thermal and _COLDEST <= real <= _HOTTEST:
        return _REAL_OVER_METAL
    raise SlabError(
        f"it names no units, and its velocities mean {metal:.2g} K in `units metal` and "
        f"{real:.3g} K in `units real`. Say which, as with units='real' (--units real)."
    )
