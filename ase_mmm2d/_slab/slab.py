"""Between ASE and the engine: checks the atoms, and adds up Coulomb's and the short-range part."""

from collections.abc import Collection

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._options.record import PER_ATOM, Options
from .._runtime.ranks import Ranks
from .._runtime.threads import abandon_jobs
from .._terms.bound import Placement
from .._values.checks import plain
from .._values.per_atom import Types
from .._values.storable import same
from .charges import charges_of
from .coulomb import Charges, Coulomb, Evaluation
from .frame import Frame
from .responsive import Traits, traits_of
from .short_range import ShortRange
from .stored_arrays import with_stored_arrays
from .virtual_sites import VirtualSites

_ROUNDING_SHARE = 0.2  # of the tolerance, for all terms together; errors add in squares
_OF_THE_TRAITS = {*PER_ATOM, "types", "equilibrate", "stored_arrays"}


class Slab:
    """Evaluates atoms, keeping what successive calls can share."""

    def __init__(self, options: Options, ranks: Ranks | None = None) -> None:
        self.coulomb = Coulomb(ranks)
        self._frame: Frame | None = None
        self._types: Types | None = None
        self._traits: Traits | None = None
        self._electrodes: list[ArrayLike] = []  # their atoms
        self.update(options, vars(options))

    def update(self, options: Options, changed: Collection[str]) -> None:
        """Take new options, and keep whatever the changed ones do not touch."""
        self._options = options
        electrodes = [electrode.indices for electrode in options.electrodes]
        self._has_traits = options.responds or options.has_clouds
        if not _OF_THE_TRAITS.isdisjoint(changed) or not same(electrodes, self._electrodes):
            self._traits_from: list[object] = []
        self._electrodes = electrodes
        self._by_type: tuple[Types, Traits | None, np.ndarray] | None = None
        self._must_be_neutral = not (options.allow_net_charge or any(options.metals))
        share = _ROUNDING_SHARE / max(1, len(options.terms)) ** 0.5
        self._leeway = 0.0 if options.pairwise_error else share * options.tolerance
        self.coulomb.update(options, changed)
        if "types" in changed:
            self._types = None
        if not {"short_range", "types", "exclusions", "exclusion_scales"}.isdisjoint(changed):
            self.short_range = ShortRange(options)
        if "virtual_sites" in changed:
            self._virtual = VirtualSites(*options.virtual_sites) if options.virtual_sites else None

    def evaluate(self, atoms: Atoms, with_virial: bool, in_detail: bool = False) -> Evaluation:
        """The `detail` needs the virial too."""
        charges, sites = self._place(atoms)
        if not self._options.short_range:
            return self._coulomb_on_atoms(charges, with_virial, in_detail)
        assert self._types is not None
        try:
            workers = self.coulomb.workers(charges)
            frame = charges.frame
            placement = Placement(
                frame.lattice,
                sites,
                frame.axes,
                plain(atoms.positions),
                with_virial,
                in_detail,
                self._leeway,
            )
            started = self.short_range.start(placement, self._types, workers)
            evaluation = self._coulomb_on_atoms(charges, with_virial, in_detail)
            return self.short_range.add(evaluation, atoms, started)
        except BaseException:
            abandon_jobs()
            raise

    def _coulomb_on_atoms(self, charges: Charges, with_virial: bool, in_detail: bool) -> Evaluation:
        evaluation = self.coulomb.evaluate(charges, with_virial)
        if in_detail:
            evaluation = evaluation._replace(detail=self.coulomb.detail(evaluation))
        if self._virtual:
            evaluation.arrays["forces"] = self._virtual.on_atoms(evaluation.arrays["forces"])
            if detail := evaluation.detail:
                detail.outer_pushes[:] = self._virtual.on_atoms(
                    np.outer(detail.outer_pushes, np.ones(3))
                )[:, 0]
        return evaluation

    def charges(self, atoms: Atoms) -> Charges:
        """As they are given; responsive ones come from `evaluate`."""
        return self._place(atoms)[0]

    def types_of(self, atoms: Atoms) -> Types:
        return self._types_of(with_stored_arrays(atoms, self._options))

    def field_at_atoms(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        return self.coulomb.field_at_atoms(evaluation)

    def field_at_points(
        self, charges: Charges, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.coulomb.field_at_points(charges, points)

    def _types_of(self, atoms: Atoms) -> Types:
        if self._types is None or not self._types.are_of(atoms):
            self._types = Types(atoms, self._options.types)
        return self._types

    def _traits_of(self, atoms: Atoms, types: Types) -> Traits:
        """The same object for as long as they are equal, so that the solver keeps its set-up."""
        names = [name for name in self._options.named_arrays if name is not self._options.charges]
        sources: list[object] = [types, *(np.array(atoms.arrays.get(name)) for name in names)]
        if self._traits is None or not same(sources, self._traits_from):
            traits = traits_of(atoms, self._options, types)
            if not same(traits, self._traits):
                self._traits = traits
            self._traits_from = sources
        assert self._traits is not None
        return self._traits

    def _place(self, atoms: Atoms) -> tuple[Charges, np.ndarray]:
        """The charges, checked, and the sites of the atoms themselves."""
        atoms = with_stored_arrays(atoms, self._options)
        frame = self._frame_of(atoms)
        types = self._types_of(atoms)
        traits = self._traits_of(atoms, types) if self._has_traits else None
        values = self._values_of(atoms, types, traits)
        of_atoms = frame.sites(atoms.positions, values)
        charges = Charges(frame, of_atoms, atoms.positions, traits)
        if self._virtual:
            positions = self._virtual.positions(frame, of_atoms, atoms.positions)
            charges = Charges(frame, frame.sites(positions, values), positions, traits)
        self.coulomb.check(charges.sites, traits.responds if traits else None)
        return charges, of_atoms

    def _frame_of(self, atoms: Atoms) -> Frame:
        if self._frame is None or not self._frame.is_of(atoms):
            self._frame = Frame(atoms)
        return self._frame

    def _values_of(self, atoms: Atoms, types: Types, traits: Traits | None) -> np.ndarray:
        """The charges as given. Those by type last as long as the types and the options."""
        given, known = self._options.charges, self._by_type
        if known and known[0] is types and known[1] is traits:
            return known[2]
        if traits and self._options.responds:
            values = charges_of(atoms, given, types, False, traits.in_electrodes, traits.responds)
        else:
            values = charges_of(atoms, given, types, self._must_be_neutral)
        if isinstance(given, dict):
            self._by_type = types, traits, values
        return values
