"""What constraints and observers need to know of ASE's integrators: clock, temperature, faults.

ASE tells them nothing of who moves the atoms, so this looks among the callers.
"""

import functools
import re
import sys
from collections.abc import Container, Iterable, Iterator, Mapping
from types import FrameType
from typing import TYPE_CHECKING, NamedTuple

import ase
import numpy as np
from ase import Atoms, units

from .._runtime.errors import SlabError

if TYPE_CHECKING:
    from ase.md.md import MolecularDynamics

_ASE = tuple(map(int, re.findall(r"\d+", ase.__version__)[:2]))
_COOLS = "drains the motion that the constraint turns, and so runs too cold"
_COUNTS_THE_DRIVE = "counts the driven motion as heat, and so holds all else too cold"

# By the module of the integrator.
FAULTS_WITH_CONSTRAINTS = {
    "ase.md.nvtberendsen": f"NVTBerendsen {_COOLS}",
    "ase.md.nptberendsen": f"Berendsen barostat {_COOLS}",
    "ase.md.andersen": "Andersen loses a part of the velocities that it draws, and runs too cold",
    "ase.md.langevinbaoab": "LangevinBAOAB moves the atoms without asking the constraints",
    "ase.md.melchionna": "MelchionnaNPT is unstable",
    "ase.md.npt": "NPT is unstable",
}
if _ASE < (3, 30):
    FAULTS_WITH_CONSTRAINTS["ase.md.nose_hoover_chain"] = (
        "Nosé–Hoover chain counts the motion that is constrained as free before ASE 3.30, and so "
        "runs too hot"
    )
FAULTS_WITH_A_DRIVE = FAULTS_WITH_CONSTRAINTS | {
    "ase.md.bussi": f"Bussi {_COUNTS_THE_DRIVE}",
    "ase.md.nose_hoover_chain": f"Nosé–Hoover chain {_COUNTS_THE_DRIVE}",
}
_NOTES = "<notes of ase_mmm2d>"
_OF_A_RUN = "step", "irun", "call_observers"


class Step(NamedTuple):
    """One call of an integrator's `step`."""

    dynamics: "MolecularDynamics"
    frame: FrameType

    @property
    def notes(self) -> set[int]:
        """Empty at the start of each step. `nsteps` cannot tell, since users may call `step`."""
        return self.frame.f_locals.setdefault(_NOTES, set())


def _frames_of(names: Container[str]) -> Iterator[FrameType]:
    """From the innermost outwards; a subclass's `step` may call its parent's."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if frame.f_code.co_name in names:
            yield frame
        frame = frame.f_back


def steps_under_way(methods: Container[str] = ("step",)) -> Iterator[Step]:
    """Those of ASE's integrators, from the innermost outwards."""
    md = sys.modules.get("ase.md.md")  # slow to import, and needless unless it is in use
    if md is None:
        return
    for frame in _frames_of(methods):
        caller = frame.f_locals.get("self")
        if isinstance(caller, md.MolecularDynamics):
            yield Step(caller, frame)


def run_under_way(atoms: Atoms) -> "MolecularDynamics | None":
    """The dynamics that is moving these atoms, or calling its observers."""
    runs = (it.dynamics for it in steps_under_way(_OF_A_RUN))
    return next((it for it in runs if it.atoms is atoms), None)


def modules_of_ase(dynamics: "MolecularDynamics") -> list[str]:
    """The modules of those integrators of ASE that it is, or is derived from."""
    modules = (it.__module__ for it in type(dynamics).__mro__)
    return [it for it in modules if it.startswith("ase.md.") and it != "ase.md.md"]


def check_integrator(
    constraint: str, faults: Mapping[str, str], modules: Iterable[str] | None = None
) -> None:
    """Refuse an integrator of these modules, or else the one taking a step, if it has a fault."""
    if modules is None:  # in every step, so it spares the frames' slow locals
        modules = (it.f_globals.get("__name__", "") for it in _frames_of(("step",)))
    for module in modules:
        if fault := faults.get(module):
            right = "VelocityVerlet or Langevin"
            if "ase.md.bussi" not in faults:
                right = "VelocityVerlet, Langevin or Bussi"
            raise SlabError(
                f"With {constraint}, ASE's {fault}. Use SlabDynamics, or ASE's {right}. "
                "HoldTension can be the barostat of any of them."
            )


@functools.singledispatch
def bath_temperatures(dynamics: object) -> list[float]:
    """In K, those at which the thermostats of a run hold it now. Empty if there is no telling."""
    if (thermal := getattr(dynamics, "temp", None)) is None:  # Langevin, Bussi and Andersen
        thermal = getattr(getattr(dynamics, "_thermostat", None), "_kT", None)
    if thermal is not None:
        return np.unique(np.asarray(thermal) / units.kB).tolist()
    if hasattr(dynamics, "taut") and hasattr(dynamics, "temperature"):  # Berendsen's
        return [float(dynamics.temperature)]
    kelvin = getattr(dynamics, "temperature_K", None)
    return [float(kelvin)] if isinstance(kelvin, int | float) else []
