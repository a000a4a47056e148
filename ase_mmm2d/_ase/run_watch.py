"""Refuses a run of one of ASE's integrators that would give wrong numbers."""

import math
import weakref
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths, FixCartesian

from .._constraints.ase_integrators import (
    FAULTS_WITH_CONSTRAINTS,
    check_integrator,
    modules_of_ase,
    run_under_way,
)
from .._constraints.bonds.constraint import RigidBonds
from .._constraints.constraint_set import Constraints, lacks_mass
from .._constraints.plate_record import check_for_lost_plates
from .._constraints.shells import check_shell_masses
from .._runtime.errors import SlabError
from .._slab.nested import springs_within, terms_within
from .._terms.traits import shell_springs

if TYPE_CHECKING:
    from ase.md.md import MolecularDynamics

# Of the temperature. Fifty molecules of water alone reach 2 %, as with any of ASE's calculators.
_HARMLESS_HEAT, _HARMLESS_IF_ALL_ARE_FREE = 0.01, 0.025


class RunWatch:
    """It is for one set of constraints and of terms, and checks each run once.

    To look among the callers takes time, so it does that only if some integrator would be wrong.
    """

    def __init__(self, calculator: object, atoms: Atoms, constraints: Constraints) -> None:
        self.constraints = constraints
        self.is_at_risk = bool(
            constraints.plates
            or constraints.forces
            or any(type(given) in (FixCartesian, FixBondLengths) for given in constraints.given)
            or _heat_of_fixcm(constraints)
            or len(shell_springs(terms_within(calculator))[0])
            or lacks_mass(atoms).any()
            or (atoms.has("momenta") and math.isnan(atoms.arrays["momenta"].sum()))
        )
        self._passed: weakref.ref[MolecularDynamics] | None = None

    def check(self, calculator: object, atoms: Atoms) -> None:
        if (run := run_under_way(atoms)) is None or (self._passed and self._passed() is run):
            return
        constraints = self.constraints
        if not constraints.given_masses.all():
            springs = springs_within(calculator, atoms, constraints)
            check_shell_masses(constraints, springs.shell_pairs, springs.stiffnesses, run.dt)
        constraints.check_masses(atoms)
        check_for_lost_plates(atoms)
        if modules := modules_of_ase(run):
            _check_constraints(run, atoms, constraints)
            if modules != ["ase.md.verlet"]:
                _check_shells(run, springs_within(calculator, atoms, constraints).shell_pairs)
        self._passed = weakref.ref(run)


def _is_langevin(run: "MolecularDynamics") -> bool:
    return "ase.md.langevin" in modules_of_ase(run)


def _heat_of_fixcm(constraints: Constraints) -> float:
    """The share by which ASE's Langevin overheats light atoms beside heavy ones; 0 if harmless.

    It takes the mean of all N random momenta off each, those of the frozen atoms included. That
    adds M/N² to a variance that should go with the atom's own mass.
    """
    masses, is_free = constraints.masses, constraints.frozen_labels < 0
    if not (light := masses[is_free & (masses > 0)]).size:
        return 0.0
    excess = float(masses.mean() * np.mean(1 / light) - 1) / len(masses)
    return excess * (excess > (_HARMLESS_IF_ALL_ARE_FREE if is_free.all() else _HARMLESS_HEAT))


def _check_constraints(run: "MolecularDynamics", atoms: Atoms, constraints: Constraints) -> None:
    for bonds in constraints.keep_distances:
        if type(bonds) is FixBondLengths:
            _check_bond_count(bonds, atoms)
            check_integrator(atoms, "FixBondLengths", FAULTS_WITH_CONSTRAINTS)
    fixes_the_centre = getattr(run, "fix_com", False) and _is_langevin(run)
    for plate in constraints.plates:
        if fixes_the_centre and not plate.is_driven.all():
            raise SlabError(
                f"With {type(plate).__name__}, ASE's Langevin takes a part of the plate's heat for "
                "a drift of the centre of mass, and holds it too cold. Give it fixcm=False."
            )
    if fixes_the_centre and (excess := _heat_of_fixcm(constraints)):
        raise SlabError(
            "With fixcm=True, ASE's Langevin passes the random kicks of heavy atoms on to "
            f"the light ones, which end about {excess:.0%} too hot. Give it fixcm=False."
        )
    for force in constraints.forces:
        raise SlabError(
            f"ASE's integrators add the force of {type(force).__name__} to the momenta at each "
            "set_momenta, whatever the time step, so it pushes far too hard. Use SlabDynamics."
        )


def _check_bond_count(bonds: FixBondLengths, atoms: Atoms) -> None:
    try:
        lost = RigidBonds(bonds.pairs, bonds.bondlengths).get_removed_dof(atoms)
    except SlabError:  # so it was never ours
        return
    if lost != len(bonds.pairs):
        raise SlabError(
            f"FixBondLengths, as which files hold RigidBonds, takes {len(bonds.pairs)} degrees of "
            f"freedom from atoms that lose {lost}, so ASE's temperature is wrong. Call "
            "ase_mmm2d.restore(atoms) first, give the pairs to RigidBonds, or use SlabDynamics."
        )


def _check_shells(run: "MolecularDynamics", pairs: np.ndarray) -> None:
    if not len(pairs):
        return
    if _is_langevin(run):  # it may only damp, or leave these atoms alone
        noise = np.broadcast_to(run.fr * run.temp, (len(run.atoms), 3))  # type: ignore[attr-defined]
        if not noise[pairs].any():
            return
    raise SlabError(
        f"ASE's {type(run).__name__} counts the motion of shells about their cores as heat, so "
        "either the shells or the ions end far too hot. Use SlabDynamics, whose thermostats keep "
        "that motion cold, or VelocityVerlet at constant energy. A shell is the lighter atom of a "
        "HarmonicBonds of length 0."
    )
