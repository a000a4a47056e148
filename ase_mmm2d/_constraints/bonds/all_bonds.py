"""The atoms' rigid bonds as one compiled constraint, whichever of ASE's or ours hold them."""

import numpy as np
from ase import Atoms
from ase.constraints import FixBondLengths

from ..inventory import KEEP_DISTANCES, rigid_pairs
from .constraint import RigidBonds
from .reactions import Reactions


class AllBonds:
    """It keeps what it has made for as long as the pairs stay."""

    def __init__(self) -> None:
        self._known: tuple[bytes, RigidBonds] | None = None

    def of(self, atoms: Atoms) -> RigidBonds | None:
        given = [it for it in atoms.constraints if isinstance(it, KEEP_DISTANCES)]
        if len(given) == 1 and isinstance(given[0], RigidBonds):
            return given[0]
        if not len(pairs := rigid_pairs(atoms)):
            return None
        is_listed = len(given) == 1 and isinstance(given[0], FixBondLengths)
        lengths = getattr(given[0], "bondlengths", None) if is_listed else None
        key = pairs.tobytes() + (b"" if lengths is None else np.asarray(lengths).tobytes())
        if self._known is None or self._known[0] != key:
            self._known = key, RigidBonds(pairs, lengths)
        return self._known[1]

    def reactions(self, atoms: Atoms, forces: np.ndarray) -> Reactions | None:
        """Their forces, which answer the calculator's and the atoms' motion."""
        rigid = self.of(atoms)
        return rigid._molecules(atoms).reactions(atoms, forces) if rigid else None
