"""From a file to atoms that are ready for the calculator."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._runtime.errors import SlabError
from .._slab.basis import SlabBasis
from .._slab.charges import ChargeRule, charges_of, initial_charges
from .._slab.vacuum import OpenAxis, has_volume, is_clearly_closed
from .._values import checks
from .._values.per_atom import Types, named_values
from .._values.words import name_atoms
from . import stored
from .cell import AXES, axis_named, given_cell, open_axis
from .formats import psf
from .formats.elements import ions_by_charge
from .formats.lammps_units import STYLES
from .formats.source import VELOCITIES
from .frames import Frames, blamed_on, open_frames, parse_index
from .labels import contents, masses_for, numbers_for
from .topology import complete
from .velocities import known_masses, lammps_scale, set_momenta
from .wrapping import Hints, Unwrapper


def read_slab(
    path: str | os.PathLike[str],
    index: int | slice | str = -1,
    *,
    format: str | None = None,
    normal: str | None = None,
    charges: Mapping[str, float] | str | ArrayLike | None = None,
    topology: str | os.PathLike[str] | None = None,
    rejoin: bool | None = None,
    cell: ArrayLike | None = None,
    masses: Mapping[str, float] | str | ArrayLike | None = None,
    units: str | None = None,
) -> Atoms | list[Atoms]:
    """Read a slab from a file: atoms with two periodic axes and initial charges.

    Parameters
    ----------
    path : str or Path
    index, format
        As for `ase.io.read`.
    normal : {"x", "y", "z"}, optional
        The cell axis to open, if the file is periodic along all three.
    charges : dict, array_like or str, optional
        In e, in place of those in the file: by type, name or element, one for each atom, or the
        name of a column.
    topology : str or Path, optional
        A second file that has the charges, types, molecules and bonds.
    rejoin : bool, optional
        Whether to put a slab together that is wrapped along the normal. By default the file
        decides, and an error asks if it does not. False takes the atoms as they are.
    cell : array_like, optional
        Two or three lengths in Å, those and three angles in degrees, or three vectors.
    masses : dict, array_like or str, optional
        In u, given as `charges` are. Atoms that a dict leaves out keep theirs.
    units : str, optional
        LAMMPS's, such as "real" or "metal", for a file that names none. By default the
        temperature tells those two apart.

    Returns
    -------
    Atoms or list of Atoms
        A list if `index` is a slice.

    Examples
    --------
    >>> from pathlib import Path
    >>> from ase_mmm2d import read_slab
    >>> length = Path("pair.xyz").write_text("2\\n\\nNa 0 0 0\\nCl 2 2 0\\n")
    >>> atoms = read_slab("pair.xyz", cell=(4, 4), charges={"Na": 1, "Cl": -1})
    >>> atoms.pbc.tolist(), atoms.get_initial_charges().tolist()
    ([True, True, False], [1.0, -1.0])
    """
    chosen = parse_index(index)
    request = Request(format, normal, charges, topology, rejoin, cell, masses, units)
    with open_slabs(path, request) as file:
        frames = [stored.with_options(atoms, file.stored_options) for atoms in file.frames(chosen)]
    return frames if isinstance(chosen, slice) else frames[0]


def no_fixed_charge(indices: np.ndarray) -> str:
    return (
        f"the topology has no charge for {name_atoms(indices)}: it changed during the run, as an "
        "electrode's does, or sat on a virtual site."
    )


def _no_atoms(atoms: Atoms) -> np.ndarray:
    return np.zeros(len(atoms), dtype=bool)


class Request(NamedTuple):
    """The arguments of `read_slab`, and what the command line knows besides."""

    format: str | None = None
    normal: str | None = None
    charges: object = None
    topology: object = None
    rejoin: bool | None = None
    cell: object = None
    masses: object = None
    units: str | None = None
    options: Mapping[str, object] | None = None  # the calculator's, which override stored ones
    responsive: Callable[[Atoms], np.ndarray] = _no_atoms  # the atoms that need no charge
    uses_stored_options: bool = False
    needs_momenta: bool = True
    solves_charges: bool = False  # then the caller sees to the atoms in `lacks_charge`


@contextlib.contextmanager
def open_slabs(path: object, request: Request) -> Iterator["SlabFile"]:
    file = SlabFile(str(path), request)
    with open_frames(path, request.format, file.say, request.units) as frames:
        file.attach(frames)
        yield file


class SlabFile:
    """An open file. `stored_options` are our calculator's options in the frame last read.

    The topology of one of our runs only names some, in `named_options`. `lacks_charge` lists the
    atoms of the last frame for which it has no charge, and which got 0.
    """

    def __init__(self, name: str, request: Request) -> None:
        normal, rejoin = request.normal, request.rejoin
        self.name = name
        self._request = request
        self._normal = None if normal is None else AXES[axis_named(normal)]
        self._charges = checks.charges("charges", request.charges)
        self._cell = None if request.cell is None else given_cell(request.cell)
        self._rejoin = None if rejoin is None else checks.flag("rejoin", rejoin)
        self._masses = None if request.masses is None else checks.per_atom("masses", request.masses)
        if request.units not in (None, *STYLES):
            raise SlabError(f"units must be one of {', '.join(STYLES)}; not {request.units!r}.")
        self._speed_scale: float | None = None
        self._unwrapper = Unwrapper(self._rejoin, self.say)
        self._said: set[str] = set()
        self._topology: Atoms | None = None
        self.stored_options: dict[str, object] | None = None
        self.named_options: list[str] = []
        self.lacks_charge = np.zeros(0, dtype=int)

    def attach(self, frames: Frames) -> None:
        self._frames = frames
        if frames.format == "psf":
            raise SlabError(
                f"{self.name}: it has no positions. Give it as the topology of a trajectory."
            )
        if (name := self._request.topology) is None:
            return

        def say(text: str) -> None:
            self.say(f"in the topology, {text}")

        with open_frames(name, None, say, self._request.units) as second, blamed_on(str(name)):
            if (topology := next(second.read(slice(1)), None)) is None:
                raise SlabError("it has no frame.")
            if (charges := self._labelled(topology, second.format)) is not None:
                topology.set_initial_charges(charges)
        self._topology = topology
        self.named_options = topology.info.get(psf.OPTIONS, "").split()
        if second.format.startswith("lammps"):
            frames.source = frames.source._replace(units=topology.info.get("units"))

    def frames(self, index: int | slice, may_be_empty: bool = False) -> Iterator[Atoms]:
        chosen = index if isinstance(index, slice) else slice(index, index + 1 or None)
        with blamed_on(self.name):
            found = False
            for atoms in self._frames.read(chosen):
                found = True
                yield self._prepared(atoms)
            if not found and not may_be_empty:
                parts = (chosen.start, chosen.stop, chosen.step)
                text = ":".join("" if n is None else str(n) for n in parts).removesuffix(":")
                raise SlabError(
                    f"it has no frame for the index {text if index is chosen else index}."
                )

    def count(self, index: int | slice) -> int | None:
        """How many frames the index picks; None if the file is broken further on."""
        with contextlib.suppress(SlabError), blamed_on(self.name):
            return len(range(self._frames.count())[index]) if isinstance(index, slice) else 1
        return None

    def say(self, message: str, kind: str = "") -> None:
        """Warn about the file, but only once for each kind of message."""
        if (kind := kind or message) not in self._said:
            self._said.add(kind)
            warnings.warn(f"{self.name}: {message}", stacklevel=2)

    def _labelled(self, atoms: Atoms, format: str) -> np.ndarray | None:
        """Restore a frame's labels, whatever program wrote it, and return its own charges."""
        self.stored_options = stored.options_in(atoms)
        stored.restore_labels(atoms, self.stored_options)
        if format.startswith("lammps"):
            if self._request.units not in (None, units := atoms.info.get("units")):
                raise SlabError(f"it says that its units are {units}. Leave units out, or mend it.")
            if atoms.has("mol-id"):
                atoms.info["no_molecule"] = 0
        if isinstance(self._charges, str):
            stored.expose_results(atoms)
            charges = None
        else:
            charges = (
                None if self._charges is not None else stored.charges_in(atoms, self.stored_options)
            )
            stored.drop_charges(atoms)
        stored.discard_calculator(atoms)  # its results are those of another model
        return charges

    def _prepared(self, atoms: Atoms) -> Atoms:
        if (own := self._labelled(atoms, self._frames.format)) is not None and (
            own.any() or self._topology is None
        ):
            atoms.set_initial_charges(own)
        if self._topology is not None:
            takes_charges = self._charges is None and not atoms.has("initial_charges")
            complete(atoms, self._topology)
            lacking = self._topology.arrays.get(psf.NO_CHARGE, ()) if takes_charges else ()
            self.lacks_charge = np.flatnonzero(lacking)
            if len(self.lacks_charge) and not self._request.solves_charges:
                raise SlabError(
                    f"{no_fixed_charge(self.lacks_charge)} Give charges=, with 0 for electrodes, "
                    "and give the calculator the run's options. A .traj file keeps all of that."
                )
        if self._cell is not None:
            atoms.cell = self._cell
            atoms.pbc = atoms.pbc if atoms.pbc.sum() == 2 else self._cell.any(axis=1)
        axis = open_axis(atoms, self._normal)
        was_periodic = atoms.pbc.all()
        charges = self._charges_of(atoms)
        stored.drop_charges(atoms)
        atoms.set_initial_charges(charges)
        self._weigh(atoms)
        atoms.pbc = np.arange(3) != axis
        flags = atoms.arrays.pop("image_flags", None)
        if flags is not None and self._frames.format == "lammps-data":
            atoms.positions += (flags * atoms.pbc) @ atoms.cell.array
        SlabBasis(atoms).check_positions(atoms.positions)
        if has_volume(atoms) and (was_periodic or self._rejoin):
            if was_periodic and self._rejoin is not False:
                self._check_normal(atoms, axis)
            kept = self.stored_options if self._request.uses_stored_options else None
            hints = Hints.of({**(kept or {}), **(self._request.options or {})})
            self._unwrapper.mend(atoms, axis, flags, hints)
        return atoms

    def _weigh(self, atoms: Atoms) -> None:
        """Settle the masses, and only then the momenta."""
        velocities = atoms.arrays.pop(VELOCITIES, None)
        if atoms.has("name") and not atoms.numbers.all() and not atoms.has("masses"):
            ions = ions_by_charge(atoms.arrays["name"], atoms.get_initial_charges())
            atoms.numbers = np.where(atoms.numbers > 0, atoms.numbers, ions)
        if self._masses is not None:
            velocities = atoms.get_velocities() if atoms.has("momenta") else velocities
            atoms.set_masses(masses_for(atoms, self._masses))
        if velocities is not None and self._request.needs_momenta:
            if self._frames.format.startswith("lammps") and "units" not in atoms.info:
                self._speed_scale = self._speed_scale or self._lammps_scale(atoms, velocities)
                velocities = velocities * (self._speed_scale or 1.0)
            set_momenta(atoms, velocities)

    def _lammps_scale(self, atoms: Atoms, velocities: np.ndarray) -> float | None:
        """The file's first and last frames count too, so that all frames get the same units."""
        masses, ends = known_masses(atoms), list[Atoms]()
        if not (velocities[masses > 0]).any():
            return None
        if self._frames.format != "lammps-data":  # which has but one
            for index in (slice(1), slice(-1, None)):
                with contextlib.suppress(SlabError):  # a run may still be writing it
                    ends += self._frames.read(index)
        others = [
            end.arrays[VELOCITIES] for end in ends if end.has(VELOCITIES) and len(end) == len(atoms)
        ]
        return lammps_scale([velocities, *others], masses)

    def _charges_of(self, atoms: Atoms) -> np.ndarray:
        given = self._charges
        needed = ~self._request.responsive(atoms)
        if given is None and not atoms.has("initial_charges") and needed.any():
            raise SlabError(
                f"it has no charges. {contents(atoms)} Give them by type, name or element, as "
                "in charges={'Na': 1, 'Cl': -1} (--charges Na=1,Cl=-1), by a column's name, or "
                "with topology= (--topology)."
            )
        if given is not None:
            given = numbers_for(atoms, given, "charges", needed, self.say)
        elif not atoms.has("initial_charges"):
            given = np.zeros(len(atoms))
        elif (
            needed.all()
            and len(atoms)
            and not atoms.get_initial_charges().any()
            and self.stored_options is None
        ):
            self.say(
                "all its charges are zero. If a script set them, give them with charges= "
                "(--charges)."
            )
        values = initial_charges(atoms, ChargeRule()) if given is None else given
        return charges_of(named_values("charges", values, atoms), Types(atoms, None), ChargeRule())

    def _check_normal(self, atoms: Atoms, axis: int) -> None:
        if "normal" not in self._said and is_clearly_closed(atoms, axis):
            likely = AXES[OpenAxis.guess(atoms).axis]
            raise SlabError(
                f"normal={AXES[axis]!r} opens an axis without vacuum, while {likely} has a wide "
                f"one. Use normal={likely!r}. To cut it along {AXES[axis]} all the same, add "
                "rejoin=False (--no-rejoin)."
            )
        self._said.add("normal")  # the first frame tells
