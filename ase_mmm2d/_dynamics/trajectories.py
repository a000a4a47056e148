"""Appends frames to ASE's .traj files, or through chemfiles to .xtc and .dcd files."""

import importlib.util
import struct
from pathlib import Path
from typing import TYPE_CHECKING

import ase.io
import numpy as np
from ase import Atoms, units
from ase.cell import Cell
from ase.data import covalent_radii

from .._ase.calculator import MMM2DCalculator
from .._constraints.bonds.molecules import bond_vectors
from .._constraints.constraint_set import Constraints, lacks_mass
from .._geometry.connected import LONGEST_BOND, molecule_labels
from .._runtime.errors import SlabError
from .._terms.term import bonds_of

if TYPE_CHECKING:
    import chemfiles

_VACUUM = 30.0  # Å, for a cell that has no vector along an open axis
_DCD_TIME = 48.88821 * units.fs  # CHARMM's unit
_DCD_TIMESTEP_AT = 44  # bytes into the header


class AseTrajectory:
    """A .traj file, which is opened at the first frame after each `close`."""

    def __init__(self, path: Path, description: dict[str, object]) -> None:
        self.path, self._description = path, description
        self._file: ase.io.trajectory.TrajectoryWriter | None = None

    def write(self, atoms: Atoms, step: int, time: float) -> None:
        if self._file is None:
            self._file = ase.io.Trajectory(self.path, "a", master=True)
            self._file.set_description(self._description)
        self._file.write(atoms)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()


class BinaryTrajectory:
    """An .xtc or .dcd file, with frames `spacing` apart in time. A new one gets a .psf file."""

    def __init__(self, path: Path, spacing: float) -> None:
        if importlib.util.find_spec("chemfiles") is None:
            raise SlabError(f"Writing {path.suffix} files needs chemfiles: pip install chemfiles")
        self.path, self._spacing = path, spacing
        self._file: chemfiles.Trajectory | None = None

    def write(self, atoms: Atoms, step: int, time: float) -> None:
        import chemfiles

        if self._file is None:
            is_new = not self.path.exists() or not self.path.stat().st_size
            if is_new:
                text = _psf_text(atoms)
                self.path.with_suffix(".psf").write_text(text, encoding="utf-8")
            kind = self.path.suffix[1:].upper()
            self._file = chemfiles.Trajectory(str(self.path), "w" if is_new else "a", kind)
        cell, turn = _whole_cell(atoms).standard_form()  # both formats want a along x, b in xy
        frame = chemfiles.Frame()
        frame.resize(len(atoms))
        frame.positions[:] = np.einsum("ic,ac->ia", atoms.positions, turn)
        frame.cell = chemfiles.UnitCell(np.ascontiguousarray(cell.array.T))
        frame.step, frame["time"] = step, time / (1000 * units.fs)
        self._file.write(frame)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is None:
            return
        file.close()
        if self.path.suffix.lower() == ".dcd":  # chemfiles leaves its time step at zero
            with self.path.open("r+b") as raw:
                raw.seek(_DCD_TIMESTEP_AT)
                raw.write(struct.pack("=f", self._spacing / _DCD_TIME))


def _whole_cell(atoms: Atoms) -> Cell:
    cell = atoms.cell.complete()
    for axis in np.flatnonzero(~atoms.cell.any(axis=1)):
        cell[axis] *= np.ptp(np.einsum("ic,c", atoms.positions, cell[axis])) + _VACUUM
    if np.linalg.det(cell) < 0:
        cell[int(atoms.pbc.argmin())] *= -1
    return cell


def _psf_text(atoms: Atoms) -> str:
    """The topology, in the extended format with types as words. Each molecule is a residue."""
    symbols = atoms.get_chemical_symbols()
    names, kinds = atoms.arrays.get("name", symbols), atoms.arrays.get("type", symbols)
    charges, lists = atoms.get_initial_charges(), [Constraints(atoms).rigid_pairs]
    if isinstance(atoms.calc, MMM2DCalculator):
        placed = atoms.calc._charges(atoms)
        charges, types = placed.sites[:, 3], placed.system.types
        kinds = [types.names[code] for code in types.codes]
        lists += [bonds_of(term) for term in atoms.calc._options.terms]
    masses = np.where(lacks_mass(atoms), 0.0, atoms.get_masses())  # as a fixed atom may
    if "bonds" in atoms.info:
        bonds = np.array(atoms.info["bonds"])
    else:
        bonds = _chemical_bonds(atoms, np.unique(np.sort(np.concatenate(lists), axis=1), axis=0))
    residues = molecule_labels(bonds, len(atoms)) + 1
    lines = ["PSF EXT XPLOR", "", f"{1:10d} !NTITLE", " REMARKS written by ase-mmm2d", ""]
    lines.append(f"{len(atoms):10d} !NATOM")
    for n, (name, kind, charge, mass) in enumerate(zip(names, kinds, charges, masses, strict=True)):
        lines.append(
            f"{n + 1:10d} SLAB     {residues[n]:<8d} MOL      {_word(name):<8} {_word(kind):<6} "
            f"{charge:14.8f}{mass:14.6f}{0:8d}"
        )
    lines += ["", f"{len(bonds):10d} !NBOND: bonds"]
    for first in range(0, len(bonds), 4):
        lines.append("".join(f"{atom + 1:10d}" for atom in bonds[first : first + 4].ravel()))
    for section in ("NTHETA: angles", "NPHI: dihedrals", "NIMPHI: impropers"):
        lines += ["", f"{0:10d} !{section}", ""]
    return "\n".join(lines) + "\n"


def _word(name: object) -> str:
    return "_".join(str(name).split()) or "X"


def _chemical_bonds(atoms: Atoms, pairs: np.ndarray) -> np.ndarray:
    """The pairs, less those that only keep an angle, as between water's hydrogens."""
    lengths = np.linalg.norm(bond_vectors(atoms, pairs), axis=1)
    is_short = lengths < LONGEST_BOND * covalent_radii[atoms.numbers[pairs]].sum(axis=1)
    is_bonded = np.isin(np.arange(len(atoms)), pairs[is_short])
    return pairs[is_short | ~is_bonded[pairs].all(axis=1)]
