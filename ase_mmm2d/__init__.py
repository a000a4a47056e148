"""Coulomb interactions in slabs, exactly periodic in two dimensions, as an ASE calculator."""

import importlib
from typing import TYPE_CHECKING

from ._runtime.errors import SlabError

if TYPE_CHECKING:
    from . import terms
    from ._analysis.capacitance import Capacitance
    from ._analysis.phonons import phonon_band_structure
    from ._analysis.profiles import Profiles
    from ._ase.calculator import MMM2DCalculator
    from ._constraints.bonds.constraint import RigidBonds
    from ._constraints.driven import FixVelocity, RigidPlate
    from ._dynamics.hold_tension import HoldTension
    from ._dynamics.slab_dynamics import SlabDynamics
    from ._dynamics.thermostat import Thermostat
    from ._files.reader import read_slab
    from ._import.gromacs.load_run import from_gromacs
    from ._import.lammps.load_script import from_lammps
    from ._import.openmm.load_system import from_openmm
    from ._models.repeat_slab import repeat_slab
    from ._models.restore import restore
    from ._options.electrodes import Electrode
    from ._slab.molecular_pairs import bonded_pairs, intramolecular_pairs

__version__ = "0.5.0"

__all__ = [
    "Capacitance",
    "Electrode",
    "FixVelocity",
    "HoldTension",
    "MMM2DCalculator",
    "Profiles",
    "RigidBonds",
    "RigidPlate",
    "SlabDynamics",
    "SlabError",
    "Thermostat",
    "bonded_pairs",
    "from_gromacs",
    "from_lammps",
    "from_openmm",
    "intramolecular_pairs",
    "phonon_band_structure",
    "read_slab",
    "repeat_slab",
    "restore",
    "terms",
]

# Loaded on first use, so that the command line's help does not wait for ASE and Numba.
_HOMES = {
    "Capacitance": "._analysis.capacitance",
    "phonon_band_structure": "._analysis.phonons",
    "repeat_slab": "._models.repeat_slab",
    "HoldTension": "._dynamics.hold_tension",
    "Profiles": "._analysis.profiles",
    "from_openmm": "._import.openmm.load_system",
    "from_gromacs": "._import.gromacs.load_run",
    "from_lammps": "._import.lammps.load_script",
    "FixVelocity": "._constraints.driven",
    "RigidPlate": "._constraints.driven",
    "Electrode": "._options.electrodes",
    "MMM2DCalculator": "._ase.calculator",
    "RigidBonds": "._constraints.bonds.constraint",
    "bonded_pairs": "._slab.molecular_pairs",
    "intramolecular_pairs": "._slab.molecular_pairs",
    "read_slab": "._files.reader",
    "restore": "._models.restore",
    "SlabDynamics": "._dynamics.slab_dynamics",
    "Thermostat": "._dynamics.thermostat",
}


def __getattr__(name: str) -> object:
    if name == "terms":
        return importlib.import_module(".terms", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
