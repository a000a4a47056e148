"""What a constraint needs to know of ASE's integrators: their time step, and their faults.

ASE tells a constraint nothing of who moves the atoms, so this looks at who calls `set_positions`.
"""

import sys
import warnings

_COOLS = "drains the molecules' rotation at every step, so they end far too cold"
_FAULTS = {
    "ase.md.nvtberendsen": f"NVTBerendsen {_COOLS}",
    "ase.md.nptberendsen": f"Berendsen's barostat {_COOLS}",
    "ase.md.andersen": "Andersen loses a part of the velocities that it draws, and runs too cold",
    "ase.md.langevinbaoab": "LangevinBAOAB is unstable",
    "ase.md.melchionna": "MelchionnaNPT is unstable",
    "ase.md.npt": "NPT is unstable",
}
_DEPTH = 3  # here, `adjust_positions`, `set_positions`, and its caller


def warn_of_the_integrator(constraint: str) -> bool:
    """To be called by `adjust_positions`. Returns whether it has warned."""
    try:
        caller = sys._getframe(_DEPTH).f_globals.get("__name__")
    except ValueError:  # the stack is not as deep
        return False
    if caller not in _FAULTS:
        return False
    warnings.warn(
        f"With {constraint}, ASE's {_FAULTS[caller]}. Use Langevin or Bussi.", stacklevel=_DEPTH + 1
    )
    return True


def time_step() -> float | None:
    """To be called by `adjust_positions`. None unless dynamics is moving the atoms."""
    from ase.md.md import MolecularDynamics  # slow to import, unless it is in use

    try:
        caller = sys._getframe(_DEPTH).f_locals.get("self")
    except ValueError:
        return None
    return float(caller.dt) if isinstance(caller, MolecularDynamics) else None
