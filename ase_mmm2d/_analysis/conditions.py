"""What the run had that a sample is from: its voltage and its temperature."""

import numpy as np
from ase import Atoms, units

from .._ase.calculator import MMM2DCalculator
from .._constraints.bonds.all_bonds import AllBonds
from .._constraints.inventory import free_directions, unknown_constraints, usable_masses
from .._files.stored import options_in
from .flow import has_flow


def stored_drive(frame: Atoms) -> dict[str, object]:
    """The options by which the run that wrote a frame drove it. Empty if the frame does not say."""
    stored = None if isinstance(frame.calc, MMM2DCalculator) else options_in(frame)
    if stored is None:
        return {}
    # A file leaves out what has its default.
    drive = {name: stored.get(name, 0.0) for name in ("external_field", "voltage")}
    return drive | ({"electrodes": it} if (it := stored.get("electrodes")) else {})


class Thermometer:
    """The temperature of atoms without shells, from their momenta."""

    def __init__(self) -> None:
        self._bonds = AllBonds()

    def __call__(self, atoms: Atoms) -> tuple[float, float] | None:
        """In K, and the degrees of freedom; or None if the momenta do not tell."""
        if not (momenta := atoms.get_momenta()).any():
            return None
        freedom = np.einsum("iaa->", free_directions(atoms))
        if rigid := self._bonds.of(atoms):
            freedom -= rigid.get_removed_dof(atoms)
        if unknown_constraints(atoms) or has_flow(atoms) or freedom < 1:
            return None
        twice_kinetic = np.einsum("ic,ic,i", momenta, momenta, 1 / usable_masses(atoms))
        return float(twice_kinetic / (freedom * units.kB)), float(freedom)
