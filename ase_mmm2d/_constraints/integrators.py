"""What a constraint needs to know of ASE's integrators: their clock, and their faults.

ASE tells a constraint nothing of who moves the atoms, so this looks among the callers.
"""

import sys
import warnings
from collections.abc import Iterator, Mapping
from types import FrameType
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ase.md.md import MolecularDynamics

_COOLS = "drains the molecules' rotation at every step, so they end far too cold"
_COUNTS_THE_DRIVE = "counts the driven motion as heat, and so holds all else too cold"

# By the module of the integrator's `step`.
FAULTS_WITH_CONSTRAINTS = {
    "ase.md.nvtberendsen": f"NVTBerendsen {_COOLS}",
    "ase.md.nptberendsen": f"Berendsen's barostat {_COOLS}",
    "ase.md.andersen": "Andersen loses a part of the velocities that it draws, and runs too cold",
    "ase.md.langevinbaoab": "LangevinBAOAB moves the atoms without asking the constraints",
    "ase.md.melchionna": "MelchionnaNPT is unstable",
    "ase.md.npt": "NPT is unstable",
}
FAULTS_WITH_A_DRIVE = {
    "ase.md.bussi": f"Bussi {_COUNTS_THE_DRIVE}",
    "ase.md.nose_hoover_chain": f"Nosé–Hoover chain {_COUNTS_THE_DRIVE}",
}
_NOTES = "<notes of ase_mmm2d>"


class Step(NamedTuple):
    """One call of an integrator's `step`."""

    dynamics: "MolecularDynamics"
    frame: FrameType

    @property
    def notes(self) -> set[int]:
        """Empty at the start of each step. `nsteps` cannot tell, since users may call `step`."""
        return self.frame.f_locals.setdefault(_NOTES, set())


def _frames_of_steps() -> Iterator[FrameType]:
    """From the innermost outwards; a subclass's `step` may call its parent's."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if frame.f_code.co_name == "step":
            yield frame
        frame = frame.f_back


def steps_under_way() -> Iterator[Step]:
    """Those of ASE's integrators, from the innermost outwards."""
    md = sys.modules.get("ase.md.md")  # slow to import, and needless unless it is in use
    if md is None:
        return
    for frame in _frames_of_steps():
        caller = frame.f_locals.get("self")
        if isinstance(caller, md.MolecularDynamics):
            yield Step(caller, frame)


def warn_of_the_integrator(constraint: str, faults: Mapping[str, str], advice: str) -> bool:
    """If one with a fault is taking a step. Returns whether it has warned."""
    for frame in _frames_of_steps():  # in every step, so it spares the frames' slow locals
        if fault := faults.get(frame.f_globals.get("__name__", "")):
            warnings.warn(f"With {constraint}, ASE's {fault}. {advice}", stacklevel=3)
            return True
    return False
