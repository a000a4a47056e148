"""`SlabDynamics`: ASE's interface to the integrator, its output and its restarts."""

import contextlib
import numbers
import operator
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import IO

import numpy as np
from ase import Atoms, units
from ase.md.md import MolecularDynamics
from ase.parallel import MPI4PY, world
from numpy.typing import ArrayLike

from .._ase.calculator import (
    MMM2DCalculator,
    calculators_within,
    shells_within,
    terms_within,
)
from .._constraints.driven import FixVelocity
from .._constraints.integrators import bath_temperatures
from .._constraints.inventory import check_masses, constrain_momenta
from .._constraints.restoring import check_for_lost_plates, restore_plates
from .._runtime.errors import SlabError
from .._terms.traits import shell_springs, tethered_axes
from .._values import checks
from .._values.checks import plain
from .integrator import BathState, Ensemble, Integrator, new_state
from .output import Name, Output, progress_bar
from .random_numbers import RandomNumbers, draw_seed
from .restarts import Restarts, RunState
from .signals import DeferredSignals
from .thermostat import Thermostat, ramp_name, temperature_at, thermostats_from

_SECONDS_BETWEEN_SAVES = 120.0
_DEFAULT_TIME = 100 * units.fs


class SlabDynamics(MolecularDynamics):
    """Molecular dynamics with thermostats for groups and axes, restarts, and compact trajectories.

    It is one of ASE's dynamics, and works with any calculator and constraint. Between steps the
    atoms have the positions and the momenta of one instant, and whatever is changed then takes
    effect.

    Parameters
    ----------
    atoms : Atoms
    timestep : float
        In ASE's unit, as in ``2 * units.fs``.
    temperature_K : float, optional
        Short for one Bussi thermostat of 100 fs on all atoms.
    thermostats : sequence of Thermostat
        Their groups may not overlap. Without any, the energy is constant. A group that is at rest
        gets Maxwell's momenta, unless its thermostat is Langevin's, which needs none.
    shell_temperature_K : float
        If there is a thermostat, that of the shells' motion about their cores. A shell is the
        lighter atom of a `terms.HarmonicBonds` of length 0.
    remove_drift : (bool, bool, bool)
        The axes along which the atoms that are free have no total momentum.
    rng : numpy.random.Generator or int, optional
        Gives the seed. The random numbers depend on that and on the step alone.
    trajectory : str or Path, optional
        A .traj file; or an .xtc or .dcd file, which gets a .psf topology beside it.
    logfile : str, Path or file, optional
        "-" is the standard output.
    loginterval : int
        The steps between two frames, and between two lines of the log.
    restart : str or Path, optional
        If this file exists, the run goes on from it. It is saved every two minutes, at the end of
        each run, and on SIGTERM or Ctrl-C.
    progress : bool, optional
        Show a progress bar. By default, in a terminal or a notebook.

    Examples
    --------
    >>> from ase import units
    >>> from ase.build import fcc111
    >>> from ase.calculators.emt import EMT
    >>> from ase_mmm2d import SlabDynamics
    >>> atoms = fcc111("Cu", (2, 2, 2))
    >>> atoms.calc = EMT()
    >>> for job in "first", "second":
    ...     dynamics = SlabDynamics(atoms, 2 * units.fs, temperature_K=300, restart="run.restart")
    ...     print(job, "job starts at step", dynamics.nsteps)
    ...     finished = dynamics.run_until(10)
    first job starts at step 0
    second job starts at step 10
    """

    __module__ = "ase_mmm2d"

    def __init__(
        self,
        atoms: Atoms,
        timestep: float,
        temperature_K: float | None = None,
        *,
        thermostats: Sequence[Thermostat | Mapping[str, object]] = (),
        shell_temperature_K: float = 1.0,
        remove_drift: Sequence[bool] = (False, False, False),
        rng: np.random.Generator | int | None = None,
        trajectory: Name | None = None,
        logfile: Name | IO[str] | None = None,
        loginterval: int = 1,
        restart: Name | None = None,
        progress: bool | None = None,
    ) -> None:
        if not isinstance(atoms, Atoms) or not len(atoms):
            raise SlabError(f"SlabDynamics takes Atoms, of at least one atom; not {atoms!r:.60}.")
        self._thermostats = thermostats_from(thermostats)
        if temperature_K is not None:
            if self._thermostats:
                raise SlabError("Give temperature_K or thermostats, not both.")
            self._thermostats = (Thermostat(temperature_K, _DEFAULT_TIME),)
        self._shell_temperature = checks.not_negative("shell_temperature_K", shell_temperature_K)
        self._remove_drift = checks.axis_flags("remove_drift", remove_drift)
        self._progress = None if progress is None else checks.flag("progress", progress)
        interval = checks.optional_count("loginterval", loginterval) or 1
        timestep = checks.positive("timestep", timestep)
        restore_plates(atoms)
        if not atoms.has("momenta"):  # ASE's own zeros would take the push of an `ExternalForce`
            constrain_momenta(atoms, momenta := np.zeros((len(atoms), 3)))
            atoms.new_array("momenta", momenta)
        super().__init__(atoms, timestep)
        comm = atoms.calc._options.comm if isinstance(atoms.calc, MMM2DCalculator) else None
        self.comm = world if comm is None else MPI4PY(comm)  # type: ignore[abstract]
        seed = draw_seed(rng)
        self.comm.broadcast(seed, 0)
        self._state = RunState(RandomNumbers(seed))
        self._start_ramps()
        self._prepared: tuple[object, Integrator] | None = None
        self._springs: tuple[Sequence[object], np.ndarray, np.ndarray] | None = None
        self._forces = np.zeros((0, 3))  # of the last step
        self._is_undisturbed = False  # nobody can have touched the atoms since then

        if hasattr(trajectory, "write"):  # an open one of ASE's
            self.attach(trajectory.write, interval, atoms)  # type: ignore[union-attr]
            trajectory = None
        self._output = Output(trajectory, logfile, self.todict() | {"interval": interval})
        if trajectory is not None or logfile is not None:
            self.attach(self._write, interval)
        self._restarts: Restarts | None = None  # while it loads, which may set the thermostats
        if restart is not None:
            self._restarts = Restarts(restart, self, self._state)
            self._output.resume(self._restarts.bookmarks)
        self._integrator()

    @property
    def thermostats(self) -> tuple[Thermostat, ...]:
        """They may be replaced between steps. The ramp of a new one starts then."""
        return self._thermostats

    @thermostats.setter
    def thermostats(self, thermostats: Sequence[Thermostat]) -> None:
        earlier, self._thermostats = self._thermostats, thermostats_from(thermostats)
        if not (self._restarts and self._restarts.is_replaying):
            for it in self._thermostats:
                if it.ramp and not any(it is old for old in earlier):
                    self._state.ramp_starts.pop(ramp_name(it), None)
        for state in self._state.baths:
            state["freedom"] = 0.0

    def get_temperature(self, indices: ArrayLike | None = None) -> float:
        """The temperature of the motion that is heat.

        That leaves out fixed atoms, driven components, a total momentum that is conserved, the
        motion of shells about their cores, and what a thermostat spares: its flow, and the axes
        that it does not have.

        Parameters
        ----------
        indices : array_like, optional
            Some atoms, or a mask. By default, all.

        Returns
        -------
        float
            In K.
        """
        chosen = np.full(len(self.atoms), indices is None)
        if indices is not None:
            checks.mask_fits("get_temperature", checks.mask_length(indices), len(chosen))
            checks.within("indices", members := checks.atom_set("indices", indices), len(chosen))
            chosen[members] = True
        return self._integrator().temperature(chosen)

    def get_shell_temperature(self) -> float:
        """The temperature of the shells' motion about their cores.

        Returns
        -------
        float
            In K.
        """
        if (integrator := self._integrator()).shells is None:
            raise SlabError(
                "These atoms have no shell that can move. A shell is the lighter atom of a "
                "terms.HarmonicBonds of length 0."
            )
        return integrator.shell_temperature()

    def get_conserved_energy(self) -> float:
        """The total energy, less what thermostats and driving have put in.

        Changes of the potential energy between steps, as by a new voltage or by `HoldTension`,
        count as driving.

        Returns
        -------
        float
            In eV. Its drift shows whether the time step is short enough.
        """
        kinetic, state = self._integrator().motion.kinetic_energy(), self._state
        potential = (
            self.atoms.get_potential_energy() if state.potential is None else state.potential
        )
        return float(potential + kinetic - state.put_in)

    def step(self) -> None:
        """Take one step, and call no observer. If it fails, the atoms stay as they were."""
        atoms, state = self.atoms, self._state
        is_undisturbed, self._is_undisturbed = self._is_undisturbed, False
        if not is_undisturbed:
            self._catch_up()
        assert self._prepared is not None
        integrator, forces = self._prepared[1], self._forces
        positions, momenta = atoms.get_positions(), atoms.get_momenta()
        baths = [
            BathState(frictions=[*it["frictions"]], freedom=it["freedom"]) for it in state.baths
        ]
        try:
            forces, put_in = integrator.step(
                forces,
                state.draws + 1,
                baths,
                self._temperatures(self.dt),
                state.random,
                is_undisturbed,
            )
            potential = integrator.motion.potential_energy()
        except BaseException as error:
            atoms.positions[:], atoms.arrays["momenta"][:] = positions, momenta
            if isinstance(error, SlabError | OverflowError):
                raise self._blow_up(error) from None
            raise
        state.advance(self.dt, baths, put_in, potential)
        self._forces = forces

    def _catch_up(self) -> None:
        """With whatever has been done to the atoms since the last step."""
        integrator, state, arrays = self._integrator(), self._state, self.atoms.arrays
        if "momenta" not in arrays:
            arrays["momenta"] = np.zeros((len(self.atoms), 3))
        for name in ("positions", "momenta"):
            arrays[name] = plain(arrays[name])
        if len(state.baths) != len(self._thermostats):
            state.baths = [new_state() for _ in self._thermostats]
        self._start_ramps()
        state.put_in += integrator.impose_constraints()
        coming = self._temperatures(self.dt)
        state.put_in += integrator.draw_missing_momenta(coming, state.random, state.draws)
        self._forces = integrator.motion.forces()
        potential = integrator.motion.potential_energy()
        state.put_in += 0.0 if state.potential is None else potential - state.potential
        state.potential = potential

    def _start_ramps(self) -> None:
        state, names = self._state, (ramp_name(it) for it in self._thermostats if it.ramp)
        state.ramp_starts = {it: state.ramp_starts.get(it, state.clock) for it in names}

    def _temperatures(self, later: float = 0.0) -> list[float]:
        """Those that the thermostats aim at, now or after a time."""
        time, starts = self._state.clock + later, self._state.ramp_starts
        return [temperature_at(it, time, starts) for it in self._thermostats]

    def _integrator(self) -> Integrator:
        """A new one, if the masses, constraints, springs, thermostats or the step have changed."""
        atoms = self.atoms
        parts = [it._options.short_range for it in calculators_within(atoms.calc)]
        if self._springs is None or not _are_the_same(parts, self._springs[0]):
            terms = terms_within(atoms.calc)
            self._springs = parts, shell_springs(terms), tethered_axes(terms)
        _, springs, is_tethered = self._springs
        masses = atoms.arrays.get("masses", atoms.numbers).tobytes()
        constraints = [(it, *_mutable_parts(it)) for it in atoms.constraints]
        key = (
            masses,
            constraints,
            self._thermostats,
            self.dt,
            springs.tobytes(),
            is_tethered.tobytes(),
        )
        if self._prepared is None or self._prepared[0] != key:
            check_for_lost_plates(atoms)
            restore_plates(atoms)
            check_masses(atoms)
            pairs = shells_within(atoms.calc, atoms)
            settings = self._thermostats, self._remove_drift, self._shell_temperature
            self._prepared = (
                key,
                Integrator(atoms, Ensemble(self.dt, *settings, pairs, is_tethered)),
            )
        return self._prepared[1]

    def _blow_up(self, error: Exception) -> SlabError:
        cause = "A Nosé–Hoover chain overflows." if isinstance(error, OverflowError) else error
        kept = f" {self._restarts.path.name} keeps the last save." if self._restarts else ""
        return SlabError(
            f"The run has blown up in step {self.nsteps + 1}. {cause} The likely cause is a time "
            f"step that is too long (it is {self.dt / units.fs:.3g} fs), atoms that overlap, or a "
            f"missing repulsion. The atoms are left as they were before that step.{kept}"
        )

    def run(self, steps: int = 50) -> bool:
        """Take so many more steps.

        Parameters
        ----------
        steps : int

        Returns
        -------
        bool
            True, as in ASE.
        """
        for _ in self._run(steps, is_watched=False):
            pass
        return True

    def irun(self, steps: int = 50) -> Iterator[bool]:
        """`run`, as a generator that yields before the first step and after each.

        Yields
        ------
        bool
            Whether the last step has been taken.
        """
        return self._run(steps, is_watched=True)

    def run_until(self, step: int) -> bool:
        """Run up to a step, so that one script both starts a run and goes on with it.

        Parameters
        ----------
        step : int
            Counted from the start of the run. Nothing happens if that step has been taken.

        Returns
        -------
        bool
            True, as in ASE.
        """
        return self.run(max(0, _whole_number("step", step) - self.nsteps))

    def _run(self, steps: int, is_watched: bool) -> Iterator[bool]:
        steps = _whole_number("steps", steps)
        self.max_steps = self.nsteps + steps
        restarts, is_master = self._restarts, self.comm.rank == 0
        if is_master:
            self._output.begin()
        if restarts and not restarts.begin_run(steps):
            yield True
            return
        signals = DeferredSignals(self._save)
        with (
            signals.installed() if restarts else contextlib.nullcontext(),
            contextlib.closing(self._output),
            progress_bar(self._progress if is_master else False, steps, self.dt) as show_progress,
        ):
            self._catch_up()
            if not self._state.has_been_observed:
                self._state.has_been_observed = True
                self.call_observers()
                self._save()
            saved, is_observed = time.monotonic(), True
            is_our_step = type(self).step is SlabDynamics.step
            while True:
                is_last = self.nsteps >= self.max_steps
                if restarts:
                    is_due = time.monotonic() - saved > _SECONDS_BETWEEN_SAVES
                    pending = self._agreed(signals.pending)
                    if pending or is_due or (is_last and steps):
                        self._save()
                        saved = time.monotonic()
                    if pending or is_last:
                        self._agreed(0)  # no rank may go on before the first has saved
                    if pending:
                        signals.deliver(pending)
                signals.is_busy = not is_watched or self.comm.size > 1
                yield is_last
                signals.is_busy = True
                if is_last:
                    return
                self._is_undisturbed = not (is_observed or is_watched) and is_our_step
                self.step()
                self.nsteps += 1
                is_observed = self.call_observers()
                show_progress()

    def call_observers(self) -> bool:  # type: ignore[override]
        """Call those that are due at this step. An exit in one waits for the others.

        Returns
        -------
        bool
            Whether any was called.
        """
        step, is_observed = self.nsteps, False
        leaving: BaseException | None = None
        for function, interval, arguments, keywords in self.observers:
            if step % interval == 0 if interval > 0 else step == -interval:
                is_observed = True
                try:
                    function(*arguments, **keywords)
                except (KeyboardInterrupt, SystemExit) as error:
                    if not self._restarts:
                        raise
                    leaving = error
        if leaving:
            self._save()
            raise leaving
        return is_observed

    def _agreed(self, signal: int) -> int:
        """The signal that any rank has got."""
        if self.comm.size == 1:
            return signal
        counts = np.zeros(self.comm.size, dtype=np.int64)
        counts[self.comm.rank] = signal
        self.comm.sum(counts)
        return int(counts.max())

    def _save(self) -> None:
        if self._restarts and self.comm.rank == 0:
            self._restarts.save(self._output.bookmarks())

    def _write(self) -> None:
        atoms, values = self.atoms, self._log_values() if self._output.has_log else None
        if self.comm.rank == 0:
            self._output.write_frame(atoms, self.nsteps, self.get_time())
            if values:
                self._output.write_line(self.nsteps, values)

    def _log_values(self) -> dict[str, float]:
        atoms = self.atoms
        values = {
            "Time[ps]": self.get_time() / (1000 * units.fs),
            "Epot[eV]": atoms.get_potential_energy(),
            "Ekin[eV]": self._integrator().motion.kinetic_energy(),
            "Conserved[eV]": self.get_conserved_energy(),
        }
        groups = [it.indices for it in self._thermostats] or [None]
        for n, indices in enumerate(groups):
            values[f"T{n if len(groups) > 1 else ''}[K]"] = self.get_temperature(indices)
        if self._integrator().shells:
            values["Tshell[K]"] = self.get_shell_temperature()
        if isinstance(atoms.calc, MMM2DCalculator) and atoms.calc._options.electrodes:
            charges = atoms.calc.get_electrode_charges(atoms)
            values |= {f"Q{n}[e]": charge for n, charge in enumerate(charges)}
        return values


bath_temperatures.register(SlabDynamics, SlabDynamics._temperatures)


def _are_the_same(first: Sequence[object], second: Sequence[object]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _mutable_parts(constraint: object) -> tuple[object, ...]:
    velocity = constraint.velocity if isinstance(constraint, FixVelocity) else None
    arrays = (getattr(constraint, name, None) for name in ("index", "mask"))
    return (
        velocity,
        id(getattr(constraint, "bondlengths", None)),
        *(it.tobytes() for it in arrays if isinstance(it, np.ndarray)),
    )


def _whole_number(name: str, value: object) -> int:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < 1e18 or value % 1:
        raise SlabError(f"{name} must be a whole number from 0 on, not {value!r:.60}.")
    return int(float(value))
