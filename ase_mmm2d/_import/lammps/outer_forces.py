"""The fixes that push atoms from outside: walls, fields, added forces and tethers."""

import numpy as np

from ... import terms
from ..._terms.term import Term
from .fixes import Fix, importing, lack
from .motion import lattice_scale
from .state import Simulation

_WALLS = {
    "wall/lj93": terms.LennardJones93Wall,
    "wall/lj126": terms.LennardJones126Wall,
    "wall/lj1043": terms.LennardJones1043Wall,
}
_FACES = [axis + side for axis in "xyz" for side in ("lo", "hi")]


class OuterForces:
    """LAMMPS can judge the terms in `judged`, and has been given their fixes for that.

    Its atoms must be where ours are by now. `field` is the calculator's `external_field`.
    """

    def __init__(self, simulation: Simulation, fixes: list[Fix], has_sites: bool) -> None:
        self._simulation, self._fixes, self._has_sites = simulation, fixes, has_sites
        self._normal = int(simulation.atoms.pbc.argmin())
        self.judged: list[Term] = []
        self.others: list[Term] = []
        self.field = 0.0
        for fix in fixes:
            with importing(simulation, fix):
                self._take(fix)

    def _take(self, fix: Fix) -> None:
        if not fix.members.any():
            return
        if fix.style in ("addforce", "efield", "efield/tip4p") and (
            "region" in fix.arguments or "every" in fix.arguments or self._follows_a_hold(fix)
        ):
            lack(self._simulation, fix, "it has a region or a period, or comes after setforce")
        elif fix.style.startswith("wall/"):
            self._judge(fix, self._walls(fix))
        elif fix.style == "addforce":
            self._judge(fix, [terms.ConstantForce(np.flatnonzero(fix.members), self._force(fix))])
        elif fix.style == "aveforce" and self._force(fix).any():
            self.others.append(terms.ConstantForce(np.flatnonzero(fix.members), self._force(fix)))
        elif fix.style == "spring/self":
            self._judge(fix, self._tethers(fix))
        elif fix.style.startswith("efield"):
            self._take_field(fix)

    def _judge(self, fix: Fix, made: list[Term]) -> None:
        if made:
            self.judged += made
            words = [self._as_number(fix, at) for at in range(len(fix.arguments))]
            words = [*fix.command.words[:4], *words]
            self._simulation.lammps.run(" ".join(words), f"fix_modify {fix.name} energy yes")

    def _as_number(self, fix: Fix, at: int) -> str:
        """LAMMPS counts no energy for a variable force, and its box has other edges by now."""
        word = fix.arguments[at]
        if word == "EDGE":
            height = self._height(fix, fix.arguments[at - 1], word)
            return repr(float(height) / lattice_scale(self._simulation, fix, self._normal))
        return repr(self._simulation.constant(word)) if word.startswith("v_") else word

    def _vector(self, fix: Fix) -> np.ndarray:
        return np.array(
            [0 if it == "NULL" else self._simulation.constant(it) for it in fix.arguments[:3]]
        )

    def _force(self, fix: Fix) -> np.ndarray:
        return self._simulation.energy * self._vector(fix)

    def _follows_a_hold(self, fix: Fix) -> bool:
        """Then it would accelerate atoms that we hold."""
        earlier = self._fixes[: [it.name for it in self._fixes].index(fix.name)]
        pushes = self._vector(fix) != 0
        members = fix.members
        if fix.style != "addforce":
            members = members & (self._simulation.atoms.get_initial_charges() != 0)
        return any(
            (pushes & (np.array(it.arguments[:3]) != "NULL")).any() and (it.members & members).any()
            for it in earlier
            if it.style == "setforce"
        )

    def _walls(self, fix: Fix) -> list[Term]:
        simulation, made = self._simulation, list[Term]()
        types = simulation.whole_types(fix.members)
        for at, face in enumerate(fix.arguments):
            if face not in _FACES:
                continue
            if types is None or face[0] != "xyz"[self._normal]:
                lack(simulation, fix, "it is not across the normal, or has only a part of a type")
                return []
            height = self._height(fix, face, fix.arguments[at + 1])
            epsilon, sigma, cutoff = map(simulation.constant, fix.arguments[at + 2 : at + 5])
            side, inward = ("lower", 1) if face.endswith("lo") else ("upper", -1)
            strength = epsilon * simulation.energy * (2 if fix.style == "wall/harmonic" else 1)
            by_type = dict.fromkeys(map(str, sorted(types)), strength)
            if fix.style == "wall/harmonic":
                made.append(terms.HarmonicWall(height + inward * cutoff, side, by_type))
            else:
                made.append(_WALLS[fix.style](height, side, by_type, sigma, cutoff))
        return made

    def _height(self, fix: Fix, face: str, word: str) -> float:
        if word == "EDGE":
            atoms, axis = self._simulation.atoms, self._normal
            low = float(atoms.get_celldisp().ravel()[axis])
            return low if face.endswith("lo") else low + atoms.cell[axis, axis]
        return self._simulation.constant(word) * lattice_scale(self._simulation, fix, self._normal)

    def _tethers(self, fix: Fix) -> list[Term]:
        simulation = self._simulation
        commands = simulation.reading.commands
        later = commands[commands.index(fix.command) :]
        if any(it.name in ("displace_atoms", "read_dump", "change_box") for it in later):
            lack(simulation, fix, "the atoms are moved after it")
            return []
        axes = fix.arguments[1] if len(fix.arguments) > 1 else "xyz"
        k = simulation.constant(fix.arguments[0]) * simulation.energy
        members = np.flatnonzero(fix.members)
        by_axis = [k if axis in axes else 0.0 for axis in "xyz"]
        return [terms.Restraints(members, simulation.atoms.positions[members], by_axis)]

    def _take_field(self, fix: Fix) -> None:
        """In V/Å. LAMMPS lets it push atoms, and neither electrodes' charges nor TIP4P's site."""
        field = self._vector(fix)
        charges = self._simulation.atoms.get_initial_charges()
        has_electrodes = any(it.style.startswith("electrode") for it in self._fixes)
        is_on_sites = self._has_sites and fix.style == "efield/tip4p"
        is_whole = not charges[~fix.members].any()
        if is_whole and not has_electrodes and is_on_sites == self._has_sites:
            self.field += field[self._normal]
            field[self._normal] = 0.0
        if not field.any():
            return
        if is_on_sites or (has_electrodes and fix.members.all()):
            lack(self._simulation, fix, "here it would act on virtual sites or electrodes")
        elif len(members := np.flatnonzero(fix.members & (charges != 0))):
            self.others.append(terms.ConstantForce(members, np.outer(charges[members], field)))
