"""Puts stored plates back, and refuses a run of ASE's that would give wrong numbers."""

import math
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths, FixCartesian, FixConstraint

from .._constraints.driven import FixVelocity
from .._constraints.integrators import (
    FAULTS_WITH_CONSTRAINTS,
    check_integrator,
    modules_of_ase,
    run_under_way,
)
from .._constraints.inventory import check_masses, lacks_mass, pushes_momenta
from .._constraints.restoring import check_bond_count, check_for_lost_plates, restore_plates
from .._options.record import Options
from .._runtime.errors import SlabError
from .._terms.term import Term
from .._terms.traits import shell_springs

if TYPE_CHECKING:
    from ase.md.md import MolecularDynamics

_STAND_INS = FixCartesian, FixBondLengths


class RunWatch:
    """It looks among the callers only for atoms with which some integrator is wrong."""

    def __init__(self) -> None:
        self._atoms: weakref.ref[Atoms] | None = None
        self._constraints: list[FixConstraint] = []
        self._parts: object = None
        self._has_springs = self._is_at_risk = False
        self._passed: weakref.ref[MolecularDynamics] | None = None

    def meet(self, atoms: Atoms, options: Options, all_terms: Callable[[], list[Term]]) -> None:
        if (
            self._atoms is not None
            and self._atoms() is atoms
            and self._parts is options.short_range
            and self._constraints == atoms.constraints
        ):
            return
        restore_plates(atoms, options.stored_plates)
        if self._parts is not options.short_range:
            self._has_springs = len(shell_springs(all_terms())) > 0
        self._is_at_risk = (
            self._has_springs
            or any(
                isinstance(it, FixVelocity) or type(it) in _STAND_INS or pushes_momenta(it)
                for it in atoms.constraints
            )
            or bool(lacks_mass(atoms).any())
            or (atoms.has("momenta") and math.isnan(atoms.arrays["momenta"].sum()))
        )
        self._passed, self._parts = None, options.short_range
        self._atoms, self._constraints = weakref.ref(atoms), [*atoms.constraints]

    def new_run(
        self, atoms: Atoms, options: Options, all_terms: Callable[[], list[Term]]
    ) -> "MolecularDynamics | None":
        """The one under way, if it may be wrong with these atoms and has not passed `check`."""
        self.meet(atoms, options, all_terms)
        run = run_under_way(atoms) if self._is_at_risk else None
        return None if self._passed and self._passed() is run else run

    def check(
        self, run: "MolecularDynamics", atoms: Atoms, shells_of: Callable[[Atoms], np.ndarray]
    ) -> None:
        check_masses(atoms)
        check_for_lost_plates(atoms)
        if modules := modules_of_ase(run):
            _check_constraints(run, atoms, modules)
            if modules != ["ase.md.verlet"]:
                _check_shells(run, modules, shells_of(atoms))
        self._passed = weakref.ref(run)


def _check_constraints(run: "MolecularDynamics", atoms: Atoms, modules: list[str]) -> None:
    check_bond_count(atoms)
    for constraint in atoms.constraints:
        name = type(constraint).__name__
        if type(constraint) is FixBondLengths:
            check_integrator(name, FAULTS_WITH_CONSTRAINTS, modules)
        elif isinstance(constraint, FixVelocity):
            if (
                getattr(run, "fix_com", False)
                and "ase.md.langevin" in modules
                and not constraint.is_driven.all()
            ):
                raise SlabError(
                    f"With {name}, ASE's Langevin takes a part of the plate's heat for a drift of "
                    "the centre of mass, and holds it too cold. Give it fixcm=False."
                )
        elif pushes_momenta(constraint):
            raise SlabError(
                f"ASE's integrators add the force of {name} to the momenta at each set_momenta, "
                "whatever the time step, so it pushes far too hard. Use SlabDynamics."
            )


def _check_shells(run: "MolecularDynamics", modules: list[str], pairs: np.ndarray) -> None:
    if not len(pairs):
        return
    if "ase.md.langevin" in modules:  # it may only damp, or leave these atoms alone
        noise = np.broadcast_to(run.fr * run.temp, (len(run.atoms), 3))  # type: ignore[attr-defined]
        if not noise[pairs].any():
            return
    raise SlabError(
        f"ASE's {type(run).__name__} counts the motion of shells about their cores as heat, so "
        "either the shells or the ions end far too hot. Use SlabDynamics, whose thermostats keep "
        "that motion cold, or VelocityVerlet at constant energy. A shell is the lighter atom of a "
        "HarmonicBonds of length 0."
    )
