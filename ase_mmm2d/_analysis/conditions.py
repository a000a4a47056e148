"""What the run had that a sample is from: its voltage and its temperature."""

import numpy as np
from ase import Atoms, units

from .._ase.calculator import MMM2DCalculator
from .._constraints.constraint_set import Constraints
from .._files.stored import options_in
from .flow import has_flow


def stored_drive(frame: Atoms) -> dict[str, object]:
    """The options by which the run that wrote a frame drove it. Empty if the frame does not say."""
    stored = None if isinstance(frame.calc, MMM2DCalculator) else options_in(frame)
    if stored is None:
        return {}
    # A file leaves out what has its default.
    drive = {name: stored.get(name, 0.0) for name in ("external_field", "voltage")}
    return drive | ({"electrodes": stored["electrodes"]} if stored.get("electrodes") else {})


def kinetic_temperature(atoms: Atoms, constraints: Constraints) -> tuple[float, float] | None:
    """The temperature in K of atoms without shells, and their degrees of freedom.

    It is None if the momenta do not tell.
    """
    if not (momenta := atoms.get_momenta()).any():
        return None
    count = constraints.free_shares.sum()
    if constraints.bonds:
        count -= constraints.bonds.get_removed_dof(atoms)
    if constraints.unknown or has_flow(atoms, constraints) or count < 1:
        return None
    twice_kinetic = np.einsum("ic,ic,i", momenta, momenta, 1 / constraints.masses)
    return float(twice_kinetic / (count * units.kB)), float(count)
