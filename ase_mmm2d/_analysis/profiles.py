"""`Profiles`, which takes samples of a run and adds them up against the height."""

import itertools
import os
import warnings
import zlib

import numpy as np
from ase import Atoms
from ase.constraints import FixCartesian

from .._ase.calculator import MMM2DCalculator
from .._constraints.constraint_set import Constraints
from .._constraints.plates import restore_plates
from .._files.stored import options_in
from .._runtime.atomic_write import replacing
from .._runtime.errors import SlabError
from .._slab.evaluation import Charges
from .._slab.external_calculators import MissingPropertyError
from .._slab.fields import potential_profile
from .._slab.nested import springs_within
from .._slab.system import System
from .._values import checks
from .._values.storable import State
from .._values.words import first_few
from .bins import MOST_BINS, HeightBins, Key
from .conditions import charge_velocities, has_flow, stored_drive
from .correlated import Estimate, Series, warn_too_short
from .drift import Drift, centre_of_film
from .equilibration import signs_of_no_equilibrium
from .frozen import FrozenForces
from .means import WATER, WITH_MOMENTA, Means
from .molecules import MoleculeFinder
from .plots import plot_profiles
from .pressure import PressureShares, pressure_shares, with_thermal_momenta
from .quantities import Quantities, name_of
from .residence import Residence
from .sampler import Sampler, register
from .table import MILLINEWTON_PER_METRE, ProfileTable, check_suffix, write_csv
from .waves import UNLIKELY, Prior

_MARGIN = 3.0  # Å of vacuum beyond the atoms
_CLOUD_REACH = 6  # widths
_NO_MOMENTA = (
    "the frames have no momenta, and so lack its kinetic part. Give the run's temperature_K "
    "(--temperature on the command line), or 0 for structures at rest"
)
_NO_WATER = (
    "There is no orientation, since there is no water: no molecule of one O and two H. If the "
    "atoms have types in place of elements, give them their masses."
)
_NO_CURRENT = (
    "There is no current density, since the samples have no momenta. Attach Profiles to the "
    "dynamics, or sample frames that keep them, as those of a .traj file do."
)
_TWO_WALLS = (
    "between two image walls the force on each is unknown. Build the walls from atoms, as an "
    "Electrode each"
)


class Profiles(Quantities):
    """Averages over a run against the height: densities, charge, potential, flow and pressure.

    Attach it to dynamics, or call it. Each call takes a sample, and none changes the run. Reading
    a result warns if the run has not settled.

    Parameters
    ----------
    atoms : Atoms
        With an `MMM2DCalculator`.
    bin_width : float
        In Å.
    follow : bool, optional
        By default, the drift of a film that nothing holds is taken out, and heights are those of
        the first sample. True counts them from the film's centre of mass, and False takes them as
        they are.
    span : (float, float), optional
        The lowest and the highest height in Å. By default they grow with the atoms.
    pressure : bool
        Without it there is no tension, and a sample costs far less.
    temperature_K : float, optional
        Gives the kinetic part of the pressure, for frames that have no momenta.

    Attributes
    ----------
    samples : int
        How many have been taken.
    density : dict of ndarray
        Atoms in an Å³, by type.
    charge_density, potential : ndarray
        In e/Å³, and in V as the mean over the plane.
    velocity, current_density : ndarray, (bins, 3)
        The flow of mass, and Σ q v in an Å³; Cartesian and in ASE's units.
    orientation : ndarray
        The mean cosine between water's dipole and the normal.
    normal_pressure, tangential_pressure : ndarray
        In eV/Å³, with the kinetic part.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, Profiles
    >>> atoms = Atoms("NaCl", [(0, 0, 0), (2, 2, 1)], cell=[4, 4, 0], pbc=(True, True, False))
    >>> atoms.calc = MMM2DCalculator(charges={"Na": 1, "Cl": -1})
    >>> profiles = Profiles(atoms, pressure=False)
    >>> profiles()
    >>> print(f"{profiles.potential[-1] - profiles.potential[0]:.2f} V")  # −4π qd/A
    -11.31 V
    """

    __module__ = "ase_mmm2d"

    def __init__(
        self,
        atoms: Atoms,
        bin_width: float = 0.2,
        *,
        follow: bool | None = None,
        span: tuple[float, float] | None = None,
        pressure: bool = True,
        temperature_K: float | None = None,
    ) -> None:
        if not isinstance(atoms, Atoms) or not isinstance(atoms.calc, MMM2DCalculator):
            raise SlabError(
                "Profiles needs Atoms with an MMM2DCalculator. Call restore(atoms) on a stored "
                "frame first."
            )
        width = checks.length("bin_width", bin_width)
        self._atoms = atoms
        span = None if span is None else _checked_span(span, width)
        self._bins = HeightBins(width, span)
        self._follows = None if follow is None else checks.flag("follow", follow)
        self._drift = Drift()
        self._flow: list[float] | None = None  # the normal and the area, once there is a flow
        self._has_pressure = checks.flag("pressure", pressure)
        self._temperature = None
        if temperature_K is not None:
            self._temperature = checks.not_negative("temperature_K", temperature_K)
        self._sampler, self._frozen = Sampler(atoms), FrozenForces()
        self._settings = {
            "bin_width": width,
            "follow": self._follows,
            "span": span and list(span),
            "pressure": self._has_pressure,
            "temperature_K": self._temperature,
        }
        self._tensions = Series()
        self._has_warned = False
        self._at_rest: int | None = None  # a checksum of the one structure without momenta
        self._no_pressure = self._no_tension = ""  # why there is none, if so
        self._molecules, self._residence = MoleculeFinder(), Residence()
        self._area = 0.0  # at the last sample
        self._found: tuple[Means, list[str]] | None = None  # from the samples so far
        self.samples = 0
        register(self)

    def _state_dict(self) -> State:
        return {
            "settings": self._settings,
            "samples": self.samples,
            "bins": self._bins.todict(),
            "tensions": self._tensions.todict(),
            "at_rest": self._at_rest,
            "drift": self._drift.todict(),
            "flow": self._flow,
            "area": self._area,
            "residence": self._residence.todict(),
            "lacks": [self._no_pressure, self._no_tension],
        }

    def _load_state_dict(self, sums: State) -> None:
        settings = dict(sums["settings"])
        if "drift" in sums:
            self._drift.resume(sums["drift"])
        elif self._follows is None and not settings["follow"]:  # the default of 0.4
            settings["follow"] = None
        self._flow = sums.get("flow")
        if settings != self._settings:
            raise SlabError(
                f"The restart file has Profiles with {sums['settings']}, whose sums these cannot "
                "go on with. Keep those settings."
            )
        self.samples, self._at_rest = sums["samples"], sums["at_rest"]
        self._no_pressure, self._no_tension = sums["lacks"]
        self._bins.resume(sums["bins"])
        self._tensions.resume(sums["tensions"])
        self._area, self._residence, self._found = sums.get("area", 0.0), Residence(), None
        if "residence" in sums:
            self._residence.resume(sums["residence"])

    def __getstate__(self) -> State:
        """Plain data, so that a pickle names nothing private and holds no plan."""
        return self._state_dict() | {"atoms": self._atoms}

    def __setstate__(self, state: State) -> None:
        Profiles.__init__(self, state["atoms"], **state["settings"])
        self._load_state_dict(state)

    def __call__(self, frame: Atoms | None = None) -> None:
        """Sample the atoms, or another frame.

        That may have a calculator of ours. Otherwise it gets the atoms', with the voltage and the
        field of the run that stored it.
        """
        atoms = self._atoms if frame is None else frame
        if not isinstance(atoms, Atoms) or not len(atoms):
            raise SlabError(f"Profiles samples Atoms, of at least one atom; not {atoms!r:.60}.")
        sampler, is_own = self._sampler, atoms is self._atoms
        calculator, drive = sampler.calculator_for(atoms), stored_drive(atoms)
        constraints = sampler.sync(calculator, atoms := self._with_constraints(atoms), drive)
        wants_pressure = self._has_pressure and self._pressure_is_known(atoms, constraints, is_own)
        try:
            evaluation = sampler.evaluate(atoms, "stresses") if wants_pressure else None
        except MissingPropertyError as error:
            raise SlabError(
                f"{error} Give Profiles pressure=False, for the other profiles."
            ) from None
        charges = evaluation.charges if evaluation else sampler.charges(atoms)
        system = sampler.system(atoms)
        heights, zero = np.einsum("ic,c", atoms.positions, system.basis.axes[2]), 0.0
        if self._follows:
            zero = centre_of_film(heights, constraints.masses)
        elif self._follows is None:
            zero = self._drift(atoms, heights, system, lambda: sampler.evaluate(atoms))
        self._found, self._area = None, system.basis.lattice.area
        self._cover(heights - zero, charges, zero)
        if evaluation:
            warm = self._with_momenta(atoms, calculator, system)
            shares = pressure_shares(warm, system, evaluation, self._frozen)
            self._add_pressure(shares, heights - zero, system, zero)
        self._add_matter(atoms, heights - zero, system)
        self._add_charges(atoms, charges, zero)
        self._add_molecules(atoms, heights - zero, charges._replace(system=system))
        self._bins.end_sample()
        self.samples += 1

    def _with_momenta(self, atoms: Atoms, calculator: MMM2DCalculator, system: System) -> Atoms:
        """The atoms, whose flow is then noted; or a copy with momenta, if they have none."""
        constraints = system.constraints
        if self._temperature and not atoms.get_momenta().any():
            pairs = springs_within(calculator, atoms, constraints).shell_pairs
            return with_thermal_momenta(atoms, constraints, pairs, self._temperature, self.samples)
        if self._flow or any(system.boundaries.in_plane or ()) or has_flow(atoms, constraints):
            self._flow = [*system.basis.axes[2].tolist(), system.basis.lattice.area]
        return atoms

    def _with_constraints(self, frame: Atoms) -> Atoms:
        """The frame, or a copy with the constraints that its file has lost or has stand-ins for."""
        own = self._atoms
        if not frame.constraints and len(frame) == len(own) and own.constraints:
            frame = frame.copy()
            frame.constraints = list(own.constraints)
        elif FixCartesian in map(type, frame.constraints) and frame is not own:
            plates = (options_in(frame) or {}).get("stored_plates")
            restore_plates(frame := frame.copy(), plates or own.calc._options.stored_plates)  # type: ignore[arg-type]
        return frame

    def _pressure_is_known(self, atoms: Atoms, constraints: Constraints, is_own: bool) -> bool:
        """Whether the pressure can be had. If not, the other profiles go on without it."""
        if self._no_pressure:
            return False
        if unknown := constraints.unknown:
            name = type(unknown[0]).__name__
            self._no_pressure = f"the forces of {name} are unknown. Use RigidBonds or a term"
        elif self._sampler.has_other_forces:
            self._no_pressure = "the calculator's subclass adds forces, whose stress is unknown"
        elif self._sampler.context.options.models:
            self._no_pressure = "a model has no stress for each atom. Use get_surface_stress"
        elif not atoms.has("momenta") and self._temperature is None:
            checksum = zlib.crc32(atoms.positions.tobytes())
            if self._at_rest is None and is_own:  # any other is a frame of some run
                self._at_rest = checksum
                warnings.warn(
                    "The atoms have no momenta, so the pressure is that at 0 K. If they are from "
                    "a run, give Profiles its temperature_K; if they are at rest, give 0.",
                    stacklevel=3,
                )
            elif checksum != self._at_rest:
                self._no_pressure = _NO_MOMENTA
        if self._no_pressure:
            warnings.warn(f"Profiles gives no pressure: {self._no_pressure}.", stacklevel=3)
        return not self._no_pressure

    def _cover(self, heights: np.ndarray, charges: Charges, zero: float) -> None:
        """Beyond the range the potential must be a straight line, so walls are within it."""
        options, widths = charges.system.options, charges.system.site_properties.widths
        margin = _MARGIN if widths is None else max(_MARGIN, _CLOUD_REACH * widths.max())
        ends = [heights.min() - margin, heights.max() + margin]
        ends += [wall[0] - zero for wall in (options.lower_wall, options.upper_wall) if wall]
        core = 0.0 if self._bins.count else float(np.median(heights))
        if not self._bins.cover(min(ends), max(ends), core) and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"Some atoms are too far out for the {self._bins.count} bins of the profiles, and "
                "are left out of them. The tension has them all.",
                stacklevel=3,
            )

    def _add_matter(self, atoms: Atoms, heights: np.ndarray, system: System) -> None:
        bins, types = self._bins, system.types
        volume = system.basis.lattice.area * bins.width
        columns = [("density", name) for name in types.names]
        columns += [("mass", ""), *(("momentum", axis) for axis in "xyz")]
        weights = itertools.chain(
            ((types.codes == code) / volume for code in range(len(types.names))),
            (atoms.get_masses(), *atoms.get_momenta().T),
        )
        bins.add_histograms(heights, zip(columns, weights, strict=True))

    def _add_charges(self, atoms: Atoms, charges: Charges, zero: float) -> None:
        bins, sites = self._bins, charges.sites
        volume = charges.basis.lattice.area * bins.width
        weights = {("charge", ""): sites[:, 3] / volume}
        if atoms.has("momenta"):
            currents = charge_velocities(atoms, charges.system).T * weights["charge", ""]
            weights |= {("current", axis): row for axis, row in zip("xyz", currents, strict=True)}
            bins.add(WITH_MOMENTA, np.ones(bins.count))
        bins.add_histograms(sites[:, 2] - zero, weights.items())
        heights = (bins.centres + zero).clip(*charges.system.boundaries.span)
        bins.add(("potential", ""), potential_profile(charges, heights))

    def _add_molecules(self, atoms: Atoms, heights: np.ndarray, charges: Charges) -> None:
        molecules = self._molecules(atoms, charges)
        self._residence.add(heights, molecules, charges)
        if len(molecules.oxygens):
            oxygens, cosines = molecules.cosines(charges)
            weights = [(WATER, np.ones(len(oxygens))), (("cosine", ""), cosines)]
            self._bins.add_histograms(heights[oxygens], weights)

    def _add_pressure(
        self, shares: PressureShares, heights: np.ndarray, system: System, zero: float
    ) -> None:
        """The normal pressure at a height is the push on all above it.

        The atoms' net force acts back on an image wall. Without one it is mere error, which goes to
        the middle of the matter, where no stray atom can give it a lever.
        """
        bins, area, net = self._bins, system.basis.lattice.area, shares.pushes.sum()
        walls = system.options.image_walls
        if len(walls) == 2:
            self._no_tension = _TWO_WALLS
        bearer = walls[0] - zero if walls else np.median(heights)
        pushed = bins.above(np.append(heights, bearer), np.append(shares.pushes, -net))
        normal = pushed + bins.histogram(heights, shares.normal) / bins.width
        bins.add(("pressure", "normal"), normal / area)
        bins.add(
            ("pressure", "tangential"),
            bins.histogram(heights, shares.tangential) / (area * bins.width),
        )
        moment = -shares.stretch - (net * walls[0] if walls else 0.0)
        self._tensions.add(float(moment + shares.normal.sum() - shares.tangential.sum()) / area)

    def _results(self) -> tuple[Means, list[str]]:
        """The means, and the signs that the run has not settled."""
        if not self.samples:
            raise SlabError(
                "Profiles has no sample yet. Call it, or attach it to dynamics and run."
            )
        if self._found is None:
            means = Means(self._bins, self.samples, self._flow, self._residence.roaming)
            self._found = means, signs_of_no_equilibrium(means, self._residence, self._area)
        return self._found

    def _warn_if_unsettled(self, stacklevel: int) -> None:
        for sign in self._results()[1]:
            warnings.warn(f"{sign}.", stacklevel=stacklevel + 1)

    def _lack(self, key: Key) -> str:
        """Why a profile is refused, if it is."""
        if key[0] == "pressure" and not self._has_pressure:
            return "These Profiles were made with pressure=False. Leave that out."
        means = self._results()[0]
        if key == ("pressure", "normal") and self._no_tension:
            return f"There is no normal pressure: {self._no_tension}."
        if key[0] == "pressure" or key in self._bins.sums:
            return ""
        if not means.samples_in_blocks:
            return "These samples are from a release that did not measure that. Take more."
        return _NO_WATER if key[0] == "cosine" else _NO_CURRENT

    def _column(self, key: Key, of_errors: bool = False) -> np.ndarray:
        """A profile or its errors. A pressure that is unknown is NaN."""
        means = self._results()[0]
        if key[0] == "pressure" and (self._no_pressure or self._lack(key)):
            return np.full(self._bins.count, np.nan)
        return means.error(key).copy() if of_errors else means.value(key)

    def _read(self, keys: list[Key], of_errors: bool = False) -> list[np.ndarray]:
        if lack := self._lack(keys[0]):
            raise SlabError(lack)
        self._warn_if_unsettled(stacklevel=3 + of_errors)
        return [self._column(key, of_errors) for key in keys]

    def _types(self) -> list[str]:
        return self._results()[0].types

    def _named_keys(self) -> list[Key]:
        """Those of the sums that are profiles, and no mere weights."""
        return [key for key in self._bins.sums if name_of(key)]

    def _too_short_for(self, keys: list[Key]) -> list[str]:
        """The names of those profiles whose errors are not to be relied on."""
        means = self._results()[0]
        known = (key for key in keys if not (key[0] == "pressure" and self._no_pressure))
        names = (name_of(key) for key in known if not self._lack(key) and not means.is_long(key))
        return list(dict.fromkeys(names))

    def _warn_if_too_short(self, keys: list[Key], stacklevel: int) -> None:
        if names := self._too_short_for(keys):
            samples = self._results()[0].samples_in_blocks
            warn_too_short(f"the standard error of {first_few(names, 4)}", samples, stacklevel + 1)

    def _tension(self) -> Estimate:
        means = self._results()[0]
        estimate = self._tensions.estimate(Prior(UNLIKELY) if means.has_slow_ions else Prior())
        return estimate._replace(mean=estimate.mean - means.tension_of_the_flow)

    @property
    def heights(self) -> np.ndarray:
        """The bins' centres along the normal, in Å."""
        return self._bins.centres

    @property
    def errors(self) -> Quantities:
        """The standard error of each profile, under its name: ``errors.density["O"]``.

        They allow for correlation in time, and are NaN after a single sample.
        """
        return _Errors(self)

    @property
    def tension(self) -> tuple[float, float]:
        """∫ (P_N − P_T) dz in eV/Å², of all faces together, as its mean and the standard error."""
        self._read([("pressure", "tangential")])
        if cause := self._no_pressure or self._no_tension:
            raise SlabError(f"There is no tension: {cause}.")
        mean, error, is_reliable = self._tension()
        if not is_reliable:
            warn_too_short("the tension's standard error", self.samples, stacklevel=2)
        return mean, error

    def summary(self) -> str:
        """The samples, the bins, the tension and any sign of no equilibrium, in plain ASCII."""
        self._warn_if_unsettled(stacklevel=2)
        (means, signs), heights = self._results(), self.heights
        lines = [
            f"samples: {self.samples}",
            f"bins: {len(heights)} of {self._bins.width:.4g} Ang",
            f"heights: from {heights[0]:.4g} to {heights[-1]:.4g} Ang",
        ]
        if self._has_pressure:
            lines.append(f"tension: {self._tension_in_words('+-')}")
        if older := self.samples - means.samples_in_blocks:
            lines.append(f"errors: from all but the first {older} samples, which kept no scatter")
        if names := self._too_short_for(self._named_keys()):
            lines.append(f"errors: too few correlation times for {first_few(names, 4)}")
        return "\n".join(lines + [f"warning: {sign}" for sign in signs])

    def _tension_in_words(self, plus_minus: str) -> str:
        if cause := self._no_pressure or self._no_tension:
            return f"unknown: {cause.partition('. ')[0]}"
        (mean, error, is_reliable), unit = self._tension(), MILLINEWTON_PER_METRE
        text = f"{mean / unit:.1f} {plus_minus} {error / unit:.1f} mN/m"
        return f"{text}, all faces together" + ("" if is_reliable else " (the run is too short)")

    def _table(self, of_errors: bool = False) -> ProfileTable:
        def column(quantity: str, part: str = "") -> np.ndarray:
            return self._column((quantity, part), of_errors)

        def vectors(quantity: str) -> np.ndarray:
            return np.column_stack([column(quantity, axis) for axis in "xyz"])

        table = ProfileTable(
            self.heights,
            column("charge"),
            column("potential"),
            density={name: column("density", name) for name in self._types()},
            velocity=vectors("momentum"),
            orientation=None if self._lack(("cosine", "")) else column("cosine"),
            current_density=None if self._lack(("current", "x")) else vectors("current"),
            errors=None if of_errors else self._table(of_errors=True),
        )
        if not self._has_pressure or self._no_pressure:
            return table
        pressures = column("pressure", "normal"), column("pressure", "tangential")
        return table._replace(pressures=pressures, title=f"Tension {self._tension_in_words('±')}")

    def write(self, name: str | os.PathLike[str]) -> None:
        """A table as .csv, or a plot as .png, .pdf or .svg. Both have the errors."""
        suffix = check_suffix(os.fspath(name))
        self._warn_if_unsettled(stacklevel=2)
        self._warn_if_too_short(self._named_keys(), stacklevel=2)
        with replacing(os.fspath(name)) as draft:
            table = self._table()
            if suffix == ".csv":
                write_csv(table, draft)
            else:
                plot_profiles(table, draft)


class _Errors(Quantities):
    """The standard errors of some `Profiles`, under the names of the profiles."""

    def __init__(self, profiles: Profiles) -> None:
        self._profiles = profiles

    def _types(self) -> list[str]:
        return self._profiles._types()

    def _read(self, keys: list[Key]) -> list[np.ndarray]:
        errors = self._profiles._read(keys, of_errors=True)
        self._profiles._warn_if_too_short(keys, stacklevel=3)
        return errors

    @property
    def tension(self) -> float:
        """That of the tension, in eV/Å²."""
        return self._profiles.tension[1]


def _checked_span(span: object, width: float) -> tuple[float, float]:
    ends = checks.real_array("span", span, "the lowest and the highest height")
    if ends.shape != (2,) or not 0 < ends[1] - ends[0] <= MOST_BINS * width:
        raise SlabError(
            f"The heights {span} must rise, and make at most {MOST_BINS} bins. Change them, or the "
            "width of a bin."
        )
    return float(ends[0]), float(ends[1])
