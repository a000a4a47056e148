"""Two pieces with vacuum between them: one slab wrapped across the cell's border, or two apart?"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms

from .._slab.frame import Frame
from .._slab.vacuum import Gaps
from .._values import checks
from .._values.words import counted
from .opening import AXES
from .whole_molecules import steps_to_make_whole

_TOUCHING = 3.0  # Å; pairs across the joint are looked at up to this distance
_BONDED = 1.9  # Å, within one molecule
_OVERLAP, _TOO_CLOSE = 0.5, 0.75  # Å; and the share of the least distance within the pieces


class Hints(NamedTuple):
    """What the calculation will have."""

    lower_wall: float = -math.inf
    upper_wall: float = math.inf
    has_electrodes: bool = False

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Hints":
        lower, upper = (
            checks.wall(name, options.get(name)) for name in ("lower_wall", "upper_wall")
        )
        return cls(
            lower[0] if lower else -math.inf,
            upper[0] if upper else math.inf,
            bool(options.get("electrodes")),
        )


class Unwrapper:
    """Mends the frames of one file; `rejoin` is the user's word, or None to go by the evidence."""

    def __init__(self, rejoin: bool | None, say: Callable[[str, str], None]) -> None:
        self._rejoin, self._say = rejoin, say
        self._centre: float | None = None  # of the first frame, near which the others stay

    def mend(self, atoms: Atoms, axis: int, flags: np.ndarray | None, hints: Hints) -> None:
        """The atoms are open along the axis already. `flags` are LAMMPS's, (N, 3)."""
        if self._rejoin is False:
            return
        gaps = Gaps.along(atoms, axis)
        if gaps.inner > gaps.border and (gaps.has_vacuum or self._rejoin):
            self._decide(_Pieces(atoms, axis, gaps), flags, hints)
        elif _bonds_across_the_border(atoms, gaps).any():
            self._make_whole(atoms, axis, gaps, flags)
        if self._centre is None:
            self._centre = float(Gaps.along(atoms, axis).fractions.mean())

    def _make_whole(self, atoms: Atoms, axis: int, gaps: Gaps, flags: np.ndarray | None) -> None:
        """There is no vacuum at which to cut, so only the molecules on the border move."""
        own = np.zeros(len(atoms), dtype=int) if flags is None else flags[:, axis]
        steps = steps_to_make_whole(atoms.info["bonds"], gaps.fractions, own)
        atoms.positions += np.outer(steps, atoms.cell[axis])
        outcome = ""
        if count := np.count_nonzero(steps):
            atoms.info["rejoined_atoms"] = int(count)
            moved = counted(int(count), "atom")
            outcome = f" To make molecules whole, {moved} moved by the cell vector."
        if _bonds_across_the_border(atoms, Gaps.along(atoms, axis)).any():
            outcome += " What is bonded all through the cell was left, with those bonds broken."
        self._say(
            f"bonds cross the cell's border along {AXES[axis]}, but there is no vacuum at which to "
            f"cut instead.{outcome}",
            "bonds",
        )

    def _decide(self, pieces: "_Pieces", flags: np.ndarray | None, hints: Hints) -> None:
        atoms, gaps, axis = pieces.atoms, pieces.gaps, AXES[pieces.axis]
        ways = [way for way in pieces.ways(self._centre) if pieces.fits_between(hints, way)]
        joins, reason = (True, "") if self._rejoin else pieces.evidence(flags, hints, bool(ways))
        height = pieces.thickness
        both = f"{height:.1f} Å thick with {gaps.inner:.1f} Å empty inside"
        joined = f"{pieces.joined_thickness:.1f} Å thick"
        if joins:
            moved, step = (ways or pieces.ways(self._centre))[0]
            atoms.positions[moved] += step * atoms.cell[pieces.axis]
            count = atoms.info["rejoined_atoms"] = int(moved.sum())
            message = (
                f"the slab {'is' if reason else 'seems'} wrapped along {axis}{reason}, so {count} "
                f"of its atoms were moved by the cell vector to put it together, {joined}. In the "
                f"file it is {both}, as a capacitor would be; to keep that, use rejoin=False "
                "(--no-rejoin)."
            )
        else:
            message = (
                f"along {axis} the system is {both}. The atoms were left where they are{reason}. "
                f"If it is one wrapped slab, {joined}, use rejoin=True (--rejoin)."
            )
        if not self._rejoin:
            self._say(message, f"joins {joins}")


def _bonds_across_the_border(atoms: Atoms, gaps: Gaps) -> np.ndarray:
    ends = gaps.fractions[atoms.info.get("bonds", np.zeros((0, 2), dtype=int))]
    return np.abs(ends[:, 0] - ends[:, 1]) > 0.75


_Way = tuple[np.ndarray, int]  # which atoms move, and by how many cell vectors


class _Pieces:
    def __init__(self, atoms: Atoms, axis: int, gaps: Gaps) -> None:
        self.atoms, self.axis, self.gaps = atoms, axis, gaps
        self._frame = Frame(atoms)
        self._upper = gaps.fractions > gaps.cut
        self._heights = atoms.positions @ self._frame.axes[2]
        self._period = float(atoms.cell[axis] @ self._frame.axes[2])
        self.thickness = float(np.ptp(self._heights))
        self.joined_thickness = float(np.ptp(self._heights - self._upper * self._period))

    def ways(self, centre: float | None) -> list[_Way]:
        """First that which moves the smaller piece, or leaves the mean nearest to `centre`."""
        share = self._upper.mean()
        down = (
            share <= 0.5
            if centre is None
            else abs(self.gaps.fractions.mean() - share - centre) <= 0.5
        )
        return [(self._upper, -1), (~self._upper, 1)][:: 1 if down else -1]

    def fits_between(self, hints: Hints, way: _Way) -> bool:
        heights = (self._heights + way[0] * way[1] * self._period)[
            self.atoms.get_initial_charges() != 0
        ]
        return bool(((hints.lower_wall < heights) & (heights < hints.upper_wall)).all())

    def evidence(
        self, flags: np.ndarray | None, hints: Hints, fits_walls: bool
    ) -> tuple[bool, str]:
        """Whether to join, and a clause that says why, unless the gaps alone decide."""
        upper = self._upper
        if _bonds_across_the_border(self.atoms, self.gaps).any():
            return True, " (bonds cross the border)"
        if -self.gaps.border > max(np.ptp(self._heights[it]) for it in (upper, ~upper)):
            return False, ", since they span more than the cell"
        if not fits_walls:
            return False, ", since joined they would not fit between the walls"
        if not self.fits_between(hints, (upper, 0)):
            return True, " (only joined does it fit between the walls)"
        if flags is not None:
            below, above = (np.unique(flags[piece, self.axis]) for piece in (~upper, upper))
            if len(below) == len(above) == 1 and below == above + 1 and self.gaps.border <= 6:
                return True, " (its image flags say so)"
        if hints.has_electrodes or math.isfinite(hints.upper_wall - hints.lower_wall):
            return False, ", since there are electrodes or two walls"
        if not self.gaps.is_wrapped:
            return False, ""
        overlaps, shares_a_molecule = self._joint()
        if overlaps:
            return False, ", since joined their atoms would overlap"
        if shares_a_molecule:
            return True, " (molecules cross the border)"
        if (
            flags is not None
            and flags.any()
            and not flags[:, self.axis].any()
            and self.gaps.border >= 0
        ):
            return False, ", since the image flags show no atom that has crossed the border"
        if self._are_plates():
            return False, ", since their opposite charges speak for a capacitor"
        return True, ""

    def _are_plates(self) -> bool:
        """A cut through an electrolyte also leaves net charges, but only a few of many.

        So one kind of atom must have both signs, or most of each piece's charge be of one.
        """
        charges = self.atoms.get_initial_charges()
        above, below = charges[self._upper], charges[~self._upper]
        if above.sum() * below.sum() > -1e-12:
            return False
        if all(abs(it.sum()) > 0.5 * np.abs(it).sum() for it in (above, below)):
            return True
        labels = self.atoms.numbers if self.atoms.numbers.all() else self.atoms.arrays.get("type")
        if labels is None:
            return False
        kinds = np.unique(labels, return_inverse=True)[1]
        for kind in range(kinds.max() + 1):
            pieces = [charges[(kinds == kind) & side] for side in (self._upper, ~self._upper)]
            is_pure = all(len(it) and abs(it.sum()) > 0.9 * np.abs(it).sum() for it in pieces)
            if is_pure and pieces[0].sum() * pieces[1].sum() < 0:
                return True
        return False

    def _joint(self) -> tuple[bool, bool]:
        """Whether atoms would be closer than their like ever are, and whether molecules mend."""
        from scipy.spatial import cKDTree  # slow to import

        atoms, upper = self.atoms, self._upper
        positions = atoms.positions - np.outer(upper, atoms.cell[self.axis])
        sites = self._frame.sites(positions, np.zeros(len(atoms)))
        low, high = sorted((sites[upper, 2].max(), sites[~upper, 2].min()))
        near = np.flatnonzero(
            (sites[:, 2] > low - 3 * _TOUCHING) & (sites[:, 2] < high + 3 * _TOUCHING)
        )
        places, origins = self._frame.lattice.surroundings(
            sites[near], min(_TOUCHING, self._frame.lattice.lx)
        )
        pairs = cKDTree(sites[near, :3]).sparse_distance_matrix(
            cKDTree(places), _TOUCHING, output_type="ndarray"
        )
        i, j, r = near[pairs["i"]], near[origins[pairs["j"]]], pairs["v"]
        i, j, r = i[i != j], j[i != j], r[i != j]
        across = upper[i] != upper[j]
        molecules = atoms.arrays.get("mol-id", np.arange(len(atoms)))
        bonded = (
            across
            & (molecules[i] == molecules[j])
            & (molecules[i] != atoms.info.get("no_molecule"))
            & (r < _BONDED)
        )
        kinds = np.unique(atoms.arrays.get("type", atoms.numbers), return_inverse=True)[1]
        codes = np.unique(kinds[i] * len(atoms) + kinds[j], return_inverse=True)[1]
        # A few pairs say nothing of how close their kind can come.
        least = np.full(len(r), np.inf)
        counts = np.bincount(codes[~across], minlength=len(r))
        np.minimum.at(least, codes[~across], r[~across])
        allowed = np.where(counts >= 8, _TOO_CLOSE * least, _OVERLAP)[codes]
        return bool((across & (r < allowed)).any()), bool(bonded.any())
