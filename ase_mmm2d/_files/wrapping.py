"""Two pieces with vacuum between them: one slab wrapped across the cell's border, or two apart?"""

import enum
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import covalent_radii, vdw_radii
from ase.symbols import symbols2numbers

from .._options import validators
from .._runtime.errors import SlabError
from .._slab.basis import SlabBasis
from .._slab.vacuum import Gaps
from .._values.words import counted
from .cell import AXES
from .whole_molecules import steps_to_make_whole

_SAME_DISTANCE = 2.0  # Å, between two pieces in two frames
_WIDEST_IN_A_SOLID = 3.6  # Å, between two layers
FURTHEST_CONTACT = 6.0  # Å
_ONE_LAYER = 1.0  # Å; atoms that differ less in height are not above each other
_NON_METALS = symbols2numbers("HHeBCNOFNeSiPSClArGeAsSeBrKrSbTeIXeBiRn")
# Å. Metals touch only by a bond; the others also as the sheets of graphite do.
_CONTACT_RADII = 1.25 * covalent_radii
_CONTACT_RADII[_NON_METALS] = vdw_radii[_NON_METALS] + 0.15
_CONTACT_RADII[0] = 1.5


class Contact(enum.Enum):
    TOUCHING = enum.auto()
    OVERLAPPING = enum.auto()
    UNCLEAR = enum.auto()


def contact_between(atoms: Atoms, axis: int, upper: np.ndarray) -> Contact:
    """How the two pieces would meet if the `upper` atoms moved down by the cell vector."""
    from scipy.spatial import cKDTree  # slow to import

    basis = SlabBasis(atoms)
    sites = basis.sites(atoms.positions - np.outer(upper, atoms.cell[axis]), np.zeros(len(atoms)))
    gap = np.ptp(sites[:, 2]) - np.ptp(sites[upper, 2]) - np.ptp(sites[~upper, 2])
    own, across = np.full((2, len(atoms)), np.inf)  # from each atom to the nearest in each piece
    partners = np.arange(len(atoms))
    for piece in (upper, ~upper):
        places, origins = basis.lattice.surroundings(sites[piece], FURTHEST_CONTACT)
        tree, reach = cKDTree(places), {"distance_upper_bound": FURTHEST_CONTACT}
        own[piece] = tree.query(sites[piece, :3], 2, **reach)[0][:, 1]
        across[~piece], found = tree.query(sites[~piece, :3], **reach)
        partners[~piece] = np.flatnonzero(piece)[origins.take(found, mode="clip")]

    pairs = np.array([atoms.numbers, atoms.numbers[partners]])
    spacing = np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else 0.0
    touching = across <= np.maximum(_CONTACT_RADII[pairs].sum(axis=0), 1.2 * spacing)
    # Too close: closer than atoms of these kinds are within the pieces, and than any bond.
    kinds = np.unique(atoms.arrays.get("type", atoms.numbers), return_inverse=True)[1]
    least = np.full(kinds.max() + 1, np.inf)
    np.minimum.at(least, kinds, own)
    shortest = np.where(np.isin(pairs, _NON_METALS).any(axis=0), 0.65, 0.85)
    is_known = pairs.all(axis=0)
    squeezed = touching & (across < 0.85 * np.minimum(least[kinds], least[kinds[partners]]))
    squeezed &= ~is_known | (across < shortest * covalent_radii[pairs].sum(axis=0))
    if squeezed.any():
        are_many = (squeezed & is_known).sum() >= touching.sum() / 4
        return Contact.OVERLAPPING if are_many else Contact.UNCLEAR
    return Contact.TOUCHING if touching.any() or gap < _ONE_LAYER else Contact.UNCLEAR


class Hints(NamedTuple):
    """The walls and electrodes of the calculation, which help to tell a capacitor from a slab."""

    lower_wall: float = -math.inf
    upper_wall: float = math.inf
    has_electrodes: bool = False

    @classmethod
    def of(cls, options: Mapping[str, object]) -> "Hints":
        lower, upper = (
            validators.wall(name, options.get(name)) for name in ("lower_wall", "upper_wall")
        )
        return cls(
            lower[0] if lower else -math.inf,
            upper[0] if upper else math.inf,
            bool(options.get("electrodes")),
        )


class Unwrapper:
    """Joins the wrapped slab in each frame of a file. With `rejoin=None` the evidence decides."""

    def __init__(self, rejoin: bool | None, say: Callable[[str, str], None]) -> None:
        self._rejoin, self._say = rejoin, say
        self._first: Atoms | None = None  # the first frame, near which the others stay

    def mend(self, atoms: Atoms, axis: int, flags: np.ndarray | None, hints: Hints) -> None:
        """Join the slab along its open axis. `flags` are LAMMPS's image flags, (N, 3)."""
        if self._rejoin is False:
            return
        gaps = Gaps.along(atoms, axis)
        is_narrow = gaps.inner > max(_WIDEST_IN_A_SOLID, gaps.border + 0.5)
        is_narrow = is_narrow and not _bonds_cross_the_border(atoms, gaps)
        if gaps.has_vacuum or is_narrow or (self._rejoin and gaps.inner > gaps.border):
            pieces = _Pieces(atoms, axis, gaps, hints, self._first)
            if (self._rejoin and gaps.inner > gaps.border) or pieces.are_one(flags):
                self._tell(_move(atoms, axis, pieces.best_steps()), axis)
        elif _bonds_cross_the_border(atoms, gaps):
            self._tell(_make_whole(atoms, axis, gaps, flags), axis)
        if self._first is None:
            self._first = Atoms(atoms.numbers, atoms.positions)

    def _tell(self, count: int, axis: int) -> None:
        if not self._rejoin:
            self._say(
                f"the slab is wrapped along {AXES[axis]}, so {counted(count, 'atom')} moved by "
                "the cell vector to put it together.",
                "wrapped",
            )


def _bonds_cross_the_border(atoms: Atoms, gaps: Gaps) -> bool:
    ends = gaps.fractions[atoms.info.get("bonds", np.zeros((0, 2), dtype=int))]
    return bool((np.abs(ends[:, 0] - ends[:, 1]) > 0.75).any())


def _move(atoms: Atoms, axis: int, steps: np.ndarray) -> int:
    atoms.positions += np.outer(steps, atoms.cell[axis])
    count = atoms.info["rejoined_atoms"] = int(np.count_nonzero(steps))
    return count


def _make_whole(atoms: Atoms, axis: int, gaps: Gaps, flags: np.ndarray | None) -> int:
    """There is no vacuum at which to cut, so only the molecules on the border move."""
    own = np.zeros(len(atoms), dtype=int) if flags is None else flags[:, axis]
    count = _move(atoms, axis, steps_to_make_whole(atoms.info["bonds"], gaps.fractions, own))
    if _bonds_cross_the_border(atoms, Gaps.along(atoms, axis)):
        raise SlabError(
            f"Bonds run all through the cell along {AXES[axis]}, so it is no slab that is open "
            "there. Check normal, or cut those bonds with rejoin=False (--no-rejoin)."
        )
    return count


class _Pieces:
    """The atoms above and below the widest inner gap."""

    def __init__(
        self, atoms: Atoms, axis: int, gaps: Gaps, hints: Hints, first: Atoms | None
    ) -> None:
        self._atoms, self._axis, self._gaps, self._hints = atoms, axis, gaps, hints
        normal = SlabBasis(atoms).axes[2]
        self._upper = gaps.fractions > gaps.cut
        self._heights = atoms.positions @ normal
        self._period = float(atoms.cell[axis] @ normal)
        is_the_same = first is not None and np.array_equal(first.numbers, atoms.numbers)
        self._before = first.positions @ normal if first and is_the_same else None

    def best_steps(self) -> np.ndarray:
        """The shifts that join the pieces between the walls, nearest to the first frame."""
        mean = (self._heights if self._before is None else self._before).mean()
        return min(
            (-1 * self._upper, 1 - self._upper),
            key=lambda steps: (not self._fits(steps), abs(self._moved(steps).mean() - mean)),
        )

    def _moved(self, steps: np.ndarray | int) -> np.ndarray:
        return self._heights + steps * self._period

    def _fits(self, steps: np.ndarray | int) -> bool:
        heights = self._moved(steps)[self._atoms.get_initial_charges() != 0]
        return bool(((self._hints.lower_wall < heights) & (heights < self._hints.upper_wall)).all())

    def _is_as_before(self, steps: np.ndarray | int) -> bool:
        """Whether both pieces have drifted alike since the first frame."""
        if self._before is None:
            return False
        drifts = self._moved(steps) - self._before
        return bool(abs(drifts[self._upper].mean() - drifts[~self._upper].mean()) < _SAME_DISTANCE)

    def are_one(self, flags: np.ndarray | None) -> bool:
        """Whether the pieces are one slab, by the strongest evidence. With none, an error asks."""
        gaps, upper, steps = self._gaps, self._upper, self.best_steps()
        if _bonds_cross_the_border(self._atoms, gaps):
            return True
        if not (self._fits(steps) and self._fits(0)):
            return self._fits(steps) and gaps.inner > gaps.border
        if self._is_as_before(steps) or self._is_as_before(0):
            return self._is_as_before(steps)
        thinner, thicker = sorted(np.ptp(self._heights[piece]) for piece in (upper, ~upper))
        if gaps.inner <= gaps.border or -gaps.border > thicker + FURTHEST_CONTACT:
            return False
        if flags is not None and not np.ptp(flags[:, self._axis] + upper):
            return True
        if gaps.border > FURTHEST_CONTACT:
            return False
        contact = contact_between(self._atoms, self._axis, upper)
        # Whole molecules reach out of a cell, but one that would be buried has rather flown off.
        touches = contact is Contact.TOUCHING and -gaps.border < thinner + FURTHEST_CONTACT / 2
        never_crossed = flags is not None and flags.any() and not flags[:, self._axis].any()
        is_capacitor = self._hints.has_electrodes or never_crossed or self._are_charged_as_plates()
        if contact is Contact.OVERLAPPING or (is_capacitor and not touches):
            return False
        if touches and not is_capacitor and gaps.has_vacuum:
            return True
        raise SlabError(
            f"Along {AXES[self._axis]} there are two pieces, {gaps.inner:.1f} Å apart inside the "
            f"cell and {max(gaps.border, 0):.1f} Å across its border. If they are apart, as a "
            f"capacitor's plates are, and {np.ptp(self._heights):.1f} Å thick in all, use "
            "rejoin=False (--no-rejoin). If they are one wrapped slab, "
            f"{np.ptp(self._moved(steps)):.1f} Å thick, use rejoin=True (--rejoin)."
        )

    def _are_charged_as_plates(self) -> bool:
        """All atoms, or all of one kind, are positive in one piece and negative in the other."""
        atoms, charges = self._atoms, self._atoms.get_initial_charges()
        kinds = atoms.numbers if atoms.numbers.all() else atoms.arrays.get("type", atoms.numbers)
        for chosen in (True, *(kinds == kind for kind in np.unique(kinds))):
            above, below = charges[chosen & self._upper], charges[chosen & ~self._upper]
            if -above.sum() * below.sum() > 0.8 * np.abs(above).sum() * np.abs(below).sum():
                return True
        return False
