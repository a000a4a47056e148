"""The charge of a capacitor over a run, its capacitance, and the spectrum of that."""

import array
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units
from numpy.typing import ArrayLike

from .._ase.calculator import MMM2DCalculator
from .._constraints.ase_integrators import bath_temperatures, run_under_way
from .._files.stored import options_in
from .._options.electrodes import Electrode
from .._options.record import Options
from .._runtime.atomic_write import replacing
from .._runtime.errors import SlabError
from .._slab.context import Context
from .._slab.fields import wall_charges
from .._slab.nested import springs_within
from .._slab.system import System
from .._values import checks
from .._values.storable import State
from .conditions import kinetic_temperature, stored_drive
from .correlated import Estimate, Series, estimate_mean, estimate_variance, warn_too_short
from .molecules import MoleculeFinder
from .plots import plot_charges, plot_spectrum
from .residence import Residence
from .sampler import Sampler, register
from .spectrum import FEWEST_SAMPLES, Fluctuations, Intervals
from .table import check_suffix
from .waves import Prior

MICROFARAD_PER_SQUARE_CENTIMETRE = 1e-6 * units.C / (0.01 * units.m) ** 2  # in e/V/Å²
_SAMPLES_A_SURVEY = 25  # of the empty cell, if the electrodes move, and of the ions
_OF_THE_CELL = "lower_wall", "upper_wall", "permittivity"
_EMPTY_TOLERANCE = 1e-6  # eV/Å
_KINETIC_BIAS = 0.03  # of a temperature from momenta, by the time step or a conserved momentum
_SPECTRUM_HEADER = (
    "angular_frequency_per_fs,real_e_per_volt,imaginary_e_per_volt,"
    "error_of_real_e_per_volt,error_of_imaginary_e_per_volt"
)
_COLD_SHELLS = (
    "cold shells polarise without fluctuating, so var(Q) lacks their part. Take the slope of the "
    "charge between two voltages"
)

Drive = dict[str, Any]  # numbers by their names; a field may have three


class Capacitance:
    """The charge and the capacitance of two electrodes or metal walls at a fixed voltage.

    Attach it to dynamics at constant temperature, or call it. Each call takes a sample, and none
    changes the run.

    Parameters
    ----------
    atoms : Atoms
        With an `MMM2DCalculator` that has two electrodes, each at a potential, or two metal walls.
    temperature_K : float
        That of the run. Another is refused.

    References
    ----------
    L. Scalfi, D. T. Limmer, A. Coretti, S. Bonella, P. A. Madden, M. Salanne and B. Rotenberg,
    arXiv:1911.09351.

    Examples
    --------
    >>> from ase.build import fcc111
    >>> from ase_mmm2d import Capacitance, Electrode, MMM2DCalculator
    >>> atoms = fcc111("Au", (2, 2, 2))
    >>> atoms.positions[4:, 2] += 10
    >>> plates = [Electrode(range(4), potential=0), Electrode(range(4, 8), potential=1)]
    >>> atoms.calc = MMM2DCalculator(electrodes=plates, widths=0.55)
    >>> capacitance = Capacitance(atoms, temperature_K=300)
    >>> for _ in range(50):
    ...     capacitance()
    >>> round(capacitance.differential[0], 3)  # e/V
    0.013
    """

    __module__ = "ase_mmm2d"

    def __init__(self, atoms: Atoms, temperature_K: float) -> None:
        if not isinstance(atoms, Atoms) or not isinstance(atoms.calc, MMM2DCalculator):
            raise SlabError(
                "Capacitance needs Atoms with an MMM2DCalculator. Call restore(atoms) on a stored "
                "frame first."
            )
        _drive_of(atoms.calc._options)
        self._atoms = atoms
        self._temperature = checks.positive("temperature_K", temperature_K)
        self._sampler = Sampler(atoms)
        self._drive: Drive = {}  # as at the first sample
        self._has_current = False  # which a field in the plane drives
        self._charges = array.array("d")
        self._areas = 0.0  # their sum
        self._empty: list[float] = []  # the capacitance without the mobile charges
        self._empty_of = b""  # the geometry of the last of those
        self._empty_cell = Context(Options())
        self._has_shells = False
        self._intervals = Intervals()
        self._molecules, self._residence = MoleculeFinder(), Residence()
        # For samples whose thermostat is not known.
        self._readings, self._degrees_of_freedom = Series(), 0.0
        self._settings = {"temperature_K": self._temperature}
        register(self)

    def _state_dict(self) -> State:
        return {
            "temperature_K": self._temperature,
            "drive": self._drive,
            "charges": np.array(self._charges),
            "areas": self._areas,
            "empty": list(self._empty),
            "has_shells": self._has_shells,
            "has_current": self._has_current,
            "readings": self._readings.todict(),
            "freedom": self._degrees_of_freedom,
            "intervals": self._intervals.todict(),
            "residence": self._residence.todict(),
        }

    def _load_state_dict(self, sums: State) -> None:
        if sums["temperature_K"] != self._temperature:
            raise SlabError(
                f"The restart file has a Capacitance at {sums['temperature_K']:g} K, whose sums "
                "this one cannot go on with. Keep that temperature_K."
            )
        self._drive, self._areas = dict(sums["drive"]), sums["areas"]
        self._charges, self._empty = array.array("d", sums["charges"]), list(sums["empty"])
        if "readings" in sums:  # those of 0.4 have none
            self._readings.resume(sums["readings"])
            self._has_shells, self._degrees_of_freedom = sums["has_shells"], sums["freedom"]
        self._has_current = sums.get("has_current", False)
        self._intervals.resume(sums.get("intervals", Intervals().todict()))
        self._residence.resume(sums.get("residence", Residence().todict()))

    def __getstate__(self) -> State:
        """Plain data, so that a pickle names nothing private and holds no plan."""
        return self._state_dict() | {"atoms": self._atoms}

    def __setstate__(self, state: State) -> None:
        Capacitance.__init__(self, state["atoms"], state["temperature_K"])
        self._load_state_dict(state)

    def __call__(self, frame: Atoms | None = None) -> None:
        """Sample the atoms, or another frame. That may have a calculator of ours, or use theirs."""
        atoms = self._atoms if frame is None else frame
        if not isinstance(atoms, Atoms):
            raise SlabError(f"Capacitance samples Atoms, not {atoms!r:.60}.")
        calculator = self._sampler.calculator_for(atoms)
        options = calculator._options
        drive = _drive_of(options)
        _check_unchanged(self._drive or drive, drive)
        if stored := stored_drive(atoms):
            of_its_run = calculator.default_parameters | (options_in(atoms) or {})
            stored |= {name: of_its_run[name] for name in _OF_THE_CELL}
            _check_unchanged(drive, _drive_of(options.updated(stored)))
        run = run_under_way(atoms)
        is_vouched_for = self._check_thermostats(run)
        constraints = self._sampler.sync(calculator, atoms, {})
        if _has_two_electrodes(options):
            evaluation = self._sampler.evaluate(atoms)
            charges, charge = evaluation.charges, evaluation.electrodes[0, 1]
        else:
            charge = wall_charges(charges := self._sampler.charges(atoms))[1]
        system = self._sampler.system(atoms)
        is_due = self.samples % _SAMPLES_A_SURVEY == 0
        if is_due or self.samples < _SAMPLES_A_SURVEY:  # the first may be far apart
            heights = np.einsum("ic,c", atoms.positions, system.basis.axes[2])
            charges = charges._replace(system=system)
            self._residence.add(heights, self._molecules(atoms, charges), charges)
        if is_due:
            self._has_shells |= len(springs_within(calculator, atoms, constraints).shell_pairs) > 0
            self._empty.append(self._empty_capacitance(atoms, system))
        needs_reading = not (is_vouched_for or self._has_shells)
        if needs_reading and (reading := kinetic_temperature(atoms, constraints)):
            self._readings.add(reading[0])
            self._degrees_of_freedom = reading[1]
        self._drive, self._has_current = drive, any(system.boundaries.in_plane or ())
        self._areas += system.basis.lattice.area
        self._charges.append(charge)
        self._intervals.add(float(run.get_time()) if run else None)

    def _check_thermostats(self, run: object) -> bool:
        """Returns whether a run is under way that says what its temperature is."""
        temperatures = bath_temperatures(run)
        for kelvin in temperatures:
            if not math.isclose(kelvin, self._temperature, rel_tol=1e-3):
                raise SlabError(
                    f"Capacitance has temperature_K={self._temperature:g}, but a thermostat of its "
                    f"run is at {kelvin:.6g} K. Give both the same, constant temperature."
                )
        return bool(temperatures)

    def _no_differential(self) -> str:
        """Why the fluctuations do not give it, if they do not."""
        if self._has_shells:
            return _COLD_SHELLS
        if self._has_current:
            return (
                "a field in the plane keeps the run out of equilibrium, where the fluctuations do "
                "not give it. Take the slope of the charge between two voltages"
            )
        if not self._readings.count:
            return ""
        kelvin, error, is_reliable = self._readings.estimate()
        if not is_reliable:  # that of one sample
            error = max(kelvin, self._temperature) * math.sqrt(2 / self._degrees_of_freedom)
        if abs(kelvin - self._temperature) <= _KINETIC_BIAS * self._temperature + 4 * error:
            return ""
        return (
            f"the samples' momenta have {kelvin:.0f} K, but temperature_K is "
            f"{self._temperature:g}. Give that of the run, and sample it once it has settled"
        )

    def _empty_capacitance(self, atoms: Atoms, system: System) -> float:
        """dQ/dV with all atoms at rest. Charges are linear, so the given ones can be left out."""
        options, span = system.options, system.boundaries.span
        if system.groups is None:
            return system.basis.lattice.area / (4 * np.pi * system.unit * (span[1] - span[0]))
        arrays = atoms.cell.array, atoms.positions[system.groups.members], np.array(span)
        if (geometry := b"".join(array.tobytes() for array in arrays)) == self._empty_of:
            return self._empty[-1]
        on_walls = not _has_two_electrodes(options)
        plates = [
            Electrode(side.indices, charge=0.0) if on_walls else Electrode(side.indices, number)
            for number, side in enumerate(options.electrodes)
        ]
        changes = {"electrodes": plates, "charges": np.zeros(len(atoms)), "short_range": ()}
        changes |= {"electronegativity": 0.0, "external_field": 0.0, "voltage": float(on_walls)}
        changes["virtual_sites"] = None  # they may have charges of their own
        empty = options.updated(changes | {"tolerance": min(options.tolerance, _EMPTY_TOLERANCE)})
        self._empty_cell.set_options(empty)
        self._empty_cell.sync(atoms)
        found = self._empty_cell.evaluate(atoms)
        self._empty_of = geometry
        return float(wall_charges(found.charges)[1] if on_walls else found.electrodes[0, 1])

    @property
    def samples(self) -> int:
        """How many have been taken."""
        return len(self._charges)

    @property
    def charge(self) -> tuple[float, float]:
        """The mean charge of the second electrode or upper wall in e, and its standard error."""
        return self._with_warning("charge", self._charge())

    @property
    def integral(self) -> tuple[float, float]:
        """Q/ΔV in e/V, with ΔV the second potential less the first; and the standard error."""
        if (integral := self._integral()) is None:
            raise SlabError(
                "Both electrodes have the same potential, so Q/ΔV has no value. Read differential, "
                "or apply a voltage."
            )
        return self._with_warning("integral capacitance", integral)

    @property
    def differential(self) -> tuple[float, float]:
        """dQ/dV = var(Q)/kT + the empty cell's capacitance, in e/V; and the standard error."""
        if (differential := self._differential()) is None:
            raise SlabError(f"There is no differential capacitance: {self._no_differential()}.")
        return self._with_warning("differential capacitance", differential)

    def spectrum(
        self, angular_frequencies: ArrayLike, time_between_samples: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Q(ω)/V(ω) for a small voltage e^(iωt), from the fluctuations of the charge.

        Parameters
        ----------
        angular_frequencies : array_like
            In the inverse of ASE's unit of time, up to π/`time_between_samples`.
        time_between_samples : float
            In ASE's unit. If the run has told another, it is refused.

        Returns
        -------
        values : ndarray of complex
            In e/V. At ω = 0 it is `differential`, and the admittance is iω times it.
        errors : ndarray of complex
            The real part is the standard error of the values' real part, and the imaginary part
            that of their imaginary part.

        References
        ----------
        G. Pireddu and B. Rotenberg, arXiv:2206.13322.

        Examples
        --------
        >>> from ase import Atoms, units
        >>> from ase_mmm2d import Capacitance, MMM2DCalculator, SlabDynamics, Thermostat, terms
        >>> ion = Atoms("Na", [(0, 0, 10)], charges=[1], cell=[9, 9, 0], pbc=(True, True, False))
        >>> walls = {"lower_wall": (0, float("inf")), "upper_wall": (20, float("inf"))}
        >>> ion.calc = MMM2DCalculator(short_range=terms.Restraints([0], ion.positions, 1), **walls)
        >>> bath = Thermostat(300, 50 * units.fs, "langevin")
        >>> dynamics = SlabDynamics(ion, 10 * units.fs, thermostats=[bath], rng=0)
        >>> dynamics.attach(capacitance := Capacitance(ion, 300))
        >>> _ = dynamics.run(1000)
        >>> values, errors = capacitance.spectrum([0.1 / units.fs], 10 * units.fs)
        >>> print(f"{values[0].real:.3f} e/V")  # too fast for the ion, so the empty cell's
        0.022 e/V
        """
        return self._spectrum(angular_frequencies, time_between_samples)[1:]

    def _spectrum(
        self, angular_frequencies: ArrayLike, time_between_samples: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        frequencies = checks.real_array("angular_frequencies", angular_frequencies, "real numbers")
        interval = checks.positive("time_between_samples", time_between_samples)
        series = self._series()
        if cause := self._no_differential():
            raise SlabError(f"There is no spectrum: {cause}, or apply a sine voltage.")
        self._intervals.check(interval)
        phases = np.abs(frequencies.ravel()) * interval
        if phases.max(initial=0.0) > np.pi * (1 + 1e-9):
            raise SlabError(
                f"Samples that are {interval / units.fs:g} fs apart resolve angular frequencies up "
                f"to {np.pi / interval * units.fs:.4g} / units.fs, and not "
                f"{phases.max() / interval * units.fs:.4g} / units.fs. Sample more often."
            )
        if len(series) < FEWEST_SAMPLES:
            raise SlabError(
                f"A spectrum needs at least {FEWEST_SAMPLES} samples, and a good one thousands, "
                f"but there are {len(series)}. Run for longer."
            )
        fluctuations, thermal = Fluctuations(series, self._prior()), units.kB * self._temperature
        found = np.array([fluctuations.response(phase) for phase in phases], complex).reshape(-1, 3)
        if len(doubtful := phases[found[:, 2] == 0] / interval * units.fs):
            result = (
                f"the spectrum and its errors at {len(doubtful)} of the angular frequencies, up to "
                f"{doubtful.max():.3g} / units.fs"
            )
            warn_too_short(result, self.samples, stacklevel=3)
        empty = estimate_mean(np.array(self._empty))
        values, errors = found[:, :2].T / thermal
        values = np.where(frequencies.ravel() < 0, values.conj(), values) + empty.mean
        errors.real = np.hypot(errors.real, np.nan_to_num(empty.error))
        return frequencies, values.reshape(frequencies.shape), errors.reshape(frequencies.shape)

    def _series(self) -> np.ndarray:
        if not self.samples:
            raise SlabError(
                "Capacitance has no sample yet. Call it, or attach it to dynamics and run."
            )
        return np.array(self._charges)

    def _prior(self) -> Prior:
        crossings = self._residence.roaming.crossings
        is_short = self._residence.has_still_water
        prior = Prior.among_ions(crossings) if crossings or is_short else Prior()
        return prior._replace(is_short=is_short)

    def _charge(self) -> Estimate:
        return estimate_mean(self._series(), self._prior())

    def _integral(self) -> Estimate | None:
        mean, error, is_reliable = self._charge()
        voltage = self._drive["the second potential"] - self._drive["the first potential"]
        return Estimate(mean / voltage, error / abs(voltage), is_reliable) if voltage else None

    def _differential(self) -> Estimate | None:
        if self._no_differential():
            return None
        variance, error, is_reliable = estimate_variance(self._series(), self._prior())
        empty = estimate_mean(np.array(self._empty))
        thermal = units.kB * self._temperature
        error = math.hypot(error / thermal, np.nan_to_num(empty.error))
        return Estimate(variance / thermal + empty.mean, error, is_reliable)

    def _with_warning(self, name: str, estimate: Estimate) -> tuple[float, float]:
        if not estimate.is_reliable:
            warn_too_short(f"the {name} and its standard error", self.samples, stacklevel=3)
        return estimate.mean, estimate.error

    def summary(self) -> str:
        """The charge and both capacitances, also in µF/cm², in plain ASCII."""
        lines = [f"samples: {self.samples}", f"charge: {_in_words(self._charge(), 'e')}"]
        for name, estimate, lack in (
            ("integral", self._integral(), "none, at no voltage"),
            ("differential", self._differential(), f"unknown: {self._no_differential()}"),
        ):
            text = lack if estimate is None else self._capacitance(estimate)
            lines.append(f"{name} capacitance: {text}")
        lines.append(f"of which the empty cell: {np.mean(self._empty) / self._unit:.4g} uF/cm^2")
        return "\n".join(lines)

    @property
    def _unit(self) -> float:
        """One µF/cm² over the cell, in e/V."""
        return MICROFARAD_PER_SQUARE_CENTIMETRE * self._areas / self.samples

    def _capacitance(self, estimate: Estimate) -> str:
        plain = _in_words(estimate._replace(is_reliable=True), "e/V")
        return f"{plain}, or {_in_words(estimate, 'uF/cm^2', self._unit)}"

    def write(self, name: str | os.PathLike[str]) -> None:
        """Each sample's charge as .csv, or their course and histogram as .png, .pdf or .svg."""
        suffix, charges = check_suffix(os.fspath(name)), self._series()
        with replacing(os.fspath(name)) as draft:
            if suffix == ".csv":
                rows = np.column_stack((np.arange(len(charges)), charges))
                np.savetxt(draft, rows, ("%d", "%.10g"), ",", header="sample,charge_e", comments="")
            else:
                found = self._differential()
                value = _in_words(found, "µF/cm²", self._unit) if found else "unknown"
                title = f"Differential capacitance {value}".replace("+-", "±")
                plot_charges(charges, title, Path(draft))

    def write_spectrum(
        self,
        name: str | os.PathLike[str],
        angular_frequencies: ArrayLike,
        time_between_samples: float,
    ) -> None:
        """The `spectrum` with its errors: a table as .csv, or a plot as .png, .pdf or .svg.

        Parameters
        ----------
        name : path
            The file.
        angular_frequencies, time_between_samples : array_like, float
            As for `spectrum`.
        """
        suffix = check_suffix(os.fspath(name))
        found = self._spectrum(angular_frequencies, time_between_samples)
        frequencies, values, errors = map(np.ravel, found)
        if not len(frequencies):
            raise SlabError("There are no angular_frequencies to write. Give at least one.")
        with replacing(os.fspath(name)) as draft:
            if suffix == ".csv":
                columns = frequencies * units.fs, values.real, values.imag, errors.real, errors.imag
                rows = np.column_stack(columns)
                np.savetxt(draft, rows, "%.10g", ",", header=_SPECTRUM_HEADER, comments="")
            else:
                plot_spectrum(frequencies, values / self._unit, errors / self._unit, Path(draft))


def _in_words(estimate: Estimate, name: str, unit: float = 1.0) -> str:
    mean, error = estimate.mean / unit, estimate.error / unit
    decimals = min(8, max(1, 1 - math.floor(math.log10(error)))) if error > 0 else 4
    text = f"{mean:.{decimals}f} +- {error:.{decimals}f} {name}"
    return text if estimate.is_reliable else f"{text} (the run is too short)"


def _has_two_electrodes(options: Options) -> bool:
    return [side.potential is not None for side in options.electrodes] == [True, True]


def _drive_of(options: Options) -> Drive:
    """All that a user may turn, and that must stay as it is."""
    potentials = [side.potential for side in options.electrodes if side.potential is not None]
    if all(options.metals) and not potentials:
        potentials = [0.0, options.voltage]
    elif not _has_two_electrodes(options):
        raise SlabError(
            f"Capacitance needs exactly two electrodes, each at a potential, but there are "
            f"{len(options.electrodes)}, with {len(potentials)} at a potential. Give "
            "electrodes=[Electrode(lower, potential=0), Electrode(upper, potential=V)], or two "
            "metal walls and no electrode at a potential."
        )
    return {
        "the first potential": potentials[0],
        "the second potential": potentials[1],
        "external_field": options.external_field,
        "voltage": options.voltage,
    } | {name: getattr(options, name) for name in _OF_THE_CELL}


def _check_unchanged(first: Drive, now: Drive) -> None:
    for name, value in now.items():
        if name in first and not np.array_equal(value, first[name]):
            what = "voltage" if name == "voltage" or "potential" in name else "capacitor"
            raise SlabError(
                f"The {what} has changed: {name} was {first[name]}, and is now {value}. "
                "Samples under different conditions do not mix, so make a Capacitance for each."
            )
