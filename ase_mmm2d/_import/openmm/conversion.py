"""Puts an OpenMM system's parts together, and lets OpenMM judge them."""

import copy

import numpy as np
import openmm
from ase import Atoms
from ase.constraints import FixAtoms
from openmm import app

from ..._constraints.bonds.constraint import RigidBonds
from ..._files.formats.molecule_ids import bonded_molecules
from ..._files.opening import axis_named
from ..._files.wrapping import Hints
from ..._runtime.errors import SlabError
from ..._slab.vacuum import OpenAxis
from ..comparison import ReferenceResults, compare, jittered
from ..net_charge import net_charge_options
from ..opening_up import open_up
from ..report import Report
from ..tails import with_tails
from .forces import Forces
from .particles import Particles
from .probing import reference_context
from .quantities import KJ, NM, bare, table_of

_SHARE = 1e-6  # of the forces' size
_ROOM = 100.0  # Å between the slab and its images, for the judge


def convert(
    system: object,
    positions: object,
    topology: object,
    normal: str | None,
    rejoin: bool | None,
    report: Report,
) -> tuple[Atoms, dict[str, object]]:
    """The atoms with their constraints, and the calculator's options."""
    if not isinstance(system, openmm.System) or not isinstance(topology, app.Topology | None):
        raise SlabError(
            "from_openmm takes a System, as from createSystem, positions and a Topology."
        )
    judge = copy.deepcopy(system)
    particles = Particles(judge)
    atoms = particles.atoms(judge, positions, topology)
    forces = Forces(judge, particles, report)
    report.refuse_what_lacks()

    table = table_of(judge.getNumConstraints(), judge.getConstraintParameters, 3)
    rigid = particles.atoms_in(table[:, :2])
    bonds = np.vstack((forces.bonds, rigid))
    atoms.set_initial_charges(forces.charges)
    atoms.arrays["mol-id"] = bonded_molecules(bonds, len(atoms))
    open_up(atoms, _open_axis(atoms, positions, normal), bonds, rejoin, Hints(), report)

    exclusions, scales = forces.exclusions()
    atoms.arrays["type"], pair_terms = forces.pair_terms(exclusions)
    options: dict[str, object] = {
        "types": "type",
        "exclusions": exclusions,
        "exclusion_scales": scales,
    }
    springs = forces.rows.terms()
    _judge(judge, particles, atoms, options | {"short_range": [*pair_terms, *springs]})
    if forces.wants_tail:
        pair_terms = with_tails(pair_terms, report)
    options["short_range"] = [*pair_terms, *springs]

    if len(particles.sites):
        options["virtual_sites"] = particles.triples, particles.weights
    options |= net_charge_options(forces.charges, report)
    if len(rigid):
        atoms.constraints.append(RigidBonds(rigid, NM * table[:, 2]))
    if not particles.masses.all():  # OpenMM moves no massless particle
        atoms.constraints.append(FixAtoms(np.flatnonzero(particles.masses == 0)))
    atoms.set_positions(atoms.positions)
    atoms.set_momenta(atoms.get_momenta())
    return atoms, options


def _open_axis(atoms: Atoms, positions: object, normal: str | None) -> int:
    if normal is not None:
        return axis_named(normal)
    if isinstance(positions, Atoms) and positions.pbc.sum() == 2:
        return int(positions.pbc.argmin())
    return OpenAxis.guess(atoms).axis


def _judge(
    judge: "openmm.System", particles: Particles, atoms: Atoms, options: dict[str, object]
) -> None:
    probe, axis = atoms.copy(), int(atoms.pbc.argmin())
    probe.positions = jittered(probe.positions)
    box = atoms.cell.array.copy()
    box[axis, axis] = np.ptp(probe.positions[:, axis]) + _ROOM
    try:
        judge.setDefaultPeriodicBoxVectors(*(box / NM))
        context = reference_context(judge)
        context.setPositions(probe.positions[particles.atom_of] / NM)
        context.computeVirtualSites()
        state = context.getState(getEnergy=True, getForces=True)
    except openmm.OpenMMException as error:
        raise SlabError(f"OpenMM cannot evaluate this system: {error}") from None
    energy = KJ * float(bare(state.getPotentialEnergy()))
    forces = KJ / NM * bare(state.getForces(asNumpy=True))[particles.real]
    compare("OpenMM", probe, options, ReferenceResults(energy, forces), _SHARE)
