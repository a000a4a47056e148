"""A larger cell of the same model, with everything that names atoms extended to their copies."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.constraints import (
    FixAtoms,
    FixBondLengths,
    FixCartesian,
    FixCom,
    FixConstraint,
    FixedLine,
    FixedPlane,
    FixLinearTriatomic,
)

from .._ase.calculator import MMM2DCalculator, options_of
from .._constraints.bonds.constraint import RigidBonds
from .._constraints.driven import FixVelocity
from .._geometry.supercell import Supercell
from .._options.record import PER_ATOM, Options
from .._runtime.errors import SlabError
from .._slab.frame import Frame
from .._terms.term import Term, repeated
from .._values import checks
from .thermostat import thermostats_from


def repeat_slab(atoms: Atoms, repeats: Sequence[int]) -> Atoms:
    """`atoms.repeat` for a whole model, with its exclusions, terms, electrodes and constraints.

    Bonds that cross the cell's edge join the neighbouring copies. The copies of an electrode or a
    plate are one, and a floating electrode's charge grows with it.

    Parameters
    ----------
    atoms : Atoms
        With an `MMM2DCalculator`, or with no calculator. They are left as they are.
    repeats : (int, int)
        How many copies along the two periodic axes. Three numbers are taken as ASE takes them.

    Returns
    -------
    Atoms
        In the order of `atoms.repeat`, with a calculator and constraints of their own.

    Raises
    ------
    SlabError
        For a constraint or a calculator that cannot be extended.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, repeat_slab
    >>> atoms = Atoms("NaCl", [(0, 0, 0), (2, 2, 0)], cell=[4, 4, 0], pbc=(True, True, False))
    >>> atoms.calc = MMM2DCalculator(charges=[1, -1], exclusions=[(0, 1)])
    >>> big = repeat_slab(atoms, (2, 3))
    >>> round(big.get_potential_energy() / atoms.get_potential_energy(), 4)
    6.0
    """
    if not isinstance(atoms, Atoms):
        raise SlabError(f"repeat_slab takes Atoms, not {atoms!r:.60}.")
    if atoms.calc is not None and not isinstance(atoms.calc, MMM2DCalculator):
        raise SlabError(
            f"repeat_slab cannot extend the calculator {type(atoms.calc).__name__}. Call "
            "restore(atoms) on a stored frame, and put any other calculator into short_range."
        )
    frame, counts = Frame(atoms), _counts(repeats, atoms.pbc)
    cell = atoms.cell.array.copy()
    cell[~atoms.pbc] = frame.axes[2]
    sites = frame.sites(atoms.positions, np.zeros(len(atoms)))
    supercell = Supercell(counts, cell, atoms.positions, frame.lattice, frame.axes, sites)

    big = atoms.copy()
    big.set_constraint()
    big *= counts
    big.info = copy.deepcopy(atoms.info)
    big.info.pop("driven_atoms", None)  # the plates write it anew
    if isinstance(run := big.info.get("dynamics"), dict) and "thermostats" in run:
        run["thermostats"] = [
            it
            if it.indices is None
            else dataclasses.replace(it, indices=supercell.atoms(it.indices))
            for it in thermostats_from(run["thermostats"])
        ]
    big.set_constraint([_constraint(it, supercell) for it in atoms.constraints])
    if atoms.calc is not None:
        calculator = copy.deepcopy(atoms.calc)
        calculator.reset()
        calculator.set(**_changes(options_of(calculator), supercell))
        big.calc = calculator
    return big


def _counts(repeats: Sequence[int], pbc: np.ndarray) -> tuple[int, int, int]:
    expected = "two whole numbers from 1 on, for the two periodic axes"
    given = checks.real_array("repeats", repeats, expected)
    if given.shape == (3,) and given[~pbc] == 1:
        given = given[pbc]
    if given.shape != (2,) or (given < 1).any() or (given != np.rint(given)).any():
        raise SlabError(f"repeats must be {expected}, not {repeats!r:.60}.")
    counts = np.ones(3, dtype=int)
    counts[pbc] = given
    x, y, z = counts.tolist()
    return x, y, z


def _changes(options: Options, supercell: Supercell) -> dict[str, object]:
    """The options that differ in the supercell."""
    size, copies = len(supercell.positions), len(supercell.copies)
    for name in (
        *PER_ATOM,
        "exclusions",
        "equilibrate",
        "short_range",
        "virtual_sites",
        "electrodes",
    ):
        if (named := options.atoms_named_by(name)) is not None:
            checks.within(name, named, size)
    changes: dict[str, object] = {
        name: supercell.values(getattr(options, name)) for name in (*PER_ATOM, "exclusion_scales")
    }
    changes["short_range"] = [
        repeated(it, supercell) if isinstance(it, Term) else it for it in options.short_range
    ]
    changes["electrodes"] = [
        dataclasses.replace(
            it, indices=supercell.atoms(it.indices), charge=it.charge and copies * it.charge
        )
        for it in options.electrodes
    ]
    if options.exclusions is not None:
        changes["exclusions"] = supercell.rows(options.exclusions)
    if isinstance(options.equilibrate, np.ndarray):
        changes["equilibrate"] = supercell.atoms(options.equilibrate)
    if options.virtual_sites:
        triples, weights = options.virtual_sites
        changes["virtual_sites"] = (
            supercell.rows(triples, from_first=True),
            supercell.values(weights, dimensions=2),
        )
    if arrays := options.stored_arrays:
        changes["stored_arrays"] = {name: supercell.values(it) for name, it in arrays.items()}
    return changes


def _constraint(constraint: FixConstraint, supercell: Supercell) -> FixConstraint:
    name, size = type(constraint).__name__, len(supercell.positions)
    if type(constraint) in (RigidBonds, FixBondLengths):
        bonds: FixBondLengths = constraint  # type: ignore[assignment]
        checks.within(name, bonds.pairs, size)
        lengths = None if bonds.bondlengths is None else np.array(bonds.bondlengths)
        if isinstance(bonds, RigidBonds):
            return RigidBonds(supercell.rows(bonds.pairs), supercell.values(lengths))
        return FixBondLengths(
            supercell.rows(bonds.pairs), bonds.tolerance, supercell.values(lengths)
        )
    if isinstance(constraint, FixLinearTriatomic):
        checks.within(name, constraint.triples, size)
        return FixLinearTriatomic(supercell.rows(constraint.triples))
    if isinstance(constraint, FixVelocity | FixAtoms | FixCartesian | FixedLine | FixedPlane):
        twin = copy.deepcopy(constraint)
        indices = np.where(twin.index < 0, twin.index + size, twin.index)
        checks.within(name, indices, size)
        twin.index_shuffle(
            Atoms(numbers=np.zeros(size)), np.arange(size)
        )  # forgets a mask's length
        twin.index = supercell.atoms(indices)
        return twin
    if type(constraint) is FixCom:
        return FixCom()
    raise SlabError(
        f"repeat_slab cannot extend the constraint {name}. Take it off the atoms, and make it anew "
        "for the larger cell."
    )
