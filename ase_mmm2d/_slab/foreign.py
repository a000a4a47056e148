"""Other ASE calculators among the short-range terms."""

import copy

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator, PropertyNotImplementedError
from ase.stress import full_3x3_to_voigt_6_stress

from .._runtime.errors import SlabError
from .._values.storable import same
from .frame import Frame


class MissingPropertyError(SlabError, PropertyNotImplementedError):
    """Also what ASE's writers catch when they try each property in turn."""


class Foreign:
    def __init__(self, label: str, calculator: BaseCalculator) -> None:
        self._label, self._calculator = label, calculator
        self._parameters = self._parameters_now()

    def _parameters_now(self) -> dict[str, object]:
        values = dict(getattr(self._calculator, "parameters", None) or {})
        plain = int | float | str | list | dict | np.ndarray
        return {name: copy.copy(it) for name, it in values.items() if isinstance(it, plain)}

    def has_changed(self) -> bool:
        """Whether its own `set` has been at work since the last evaluation."""
        return not same(self._parameters_now(), self._parameters)

    def _ask(self, name: str, method: str, atoms: Atoms) -> np.ndarray:
        try:
            if not hasattr(self._calculator, method):
                raise PropertyNotImplementedError
            value = np.asarray(getattr(self._calculator, method)(atoms), dtype=float)
        except PropertyNotImplementedError:
            raise MissingPropertyError(
                f"{self._label} in short_range gives no {name}, so the whole has none either."
            ) from None
        if not np.isfinite(value).all():
            raise SlabError(
                f"{self._label} in short_range gives {name} with NaN or inf. Check its "
                "parameters, and that no atoms overlap."
            )
        return value

    def evaluate(
        self, atoms: Atoms, frame: Frame, with_virial: bool
    ) -> tuple[float, float, np.ndarray, np.ndarray]:
        """The energy, the free energy, the forces, and dE/dε in the slab's frame."""
        if self.has_changed():
            self._calculator.results = {}  # few calculators do this for themselves
        atoms = _with_volume(atoms, frame)
        virial = np.zeros((3, 3))
        if with_virial:
            stress = self._ask("stress", "get_stress", atoms)
            stress = full_3x3_to_voigt_6_stress(stress) if stress.ndim == 2 else stress
            virial = frame.virial(stress * atoms.cell.volume)
        forces = self._ask("forces", "get_forces", atoms)
        energy = float(self._ask("energy", "get_potential_energy", atoms))
        self._parameters = self._parameters_now()
        free_energy = getattr(self._calculator, "results", {}).get("free_energy", energy)
        return energy, float(free_energy), forces, virial

    def energies(self, atoms: Atoms, frame: Frame) -> np.ndarray:
        return self._ask("per-atom energies", "get_potential_energies", _with_volume(atoms, frame))


def _with_volume(atoms: Atoms, frame: Frame) -> Atoms:
    """Many calculators fail without a third cell vector."""
    if frame.volume:
        return atoms
    atoms = atoms.copy()
    height = np.abs(atoms.positions @ frame.axes[2]).max(initial=0.0)
    atoms.cell[int(atoms.pbc.argmin())] = frame.axes[2] * 32 * (1 + height // 32)
    return atoms
