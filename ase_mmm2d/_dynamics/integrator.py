"""One step: velocity Verlet, with the thermostats around it and in the middle of its drift.

Langevin's friction and noise act between two half drifts, each of which keeps the constraints. That
is geodesic BAOAB (Leimkuhler and Matthews, Proc. R. Soc. A 472, 20160138). With shells, the
thermostats act on whole ions, and one more keeps the motion within those cold.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from ase import Atoms, units

from .._runtime.errors import SlabError
from .degrees_of_freedom import DegreesOfFreedom
from .heat_baths import CHAIN_LENGTH, Group, bussi_factor, nose_hoover_factor
from .motion import Motion
from .random_numbers import RandomNumbers
from .shell_motion import ShellMotion
from .thermostat import Thermostat

_STEPS_BETWEEN_SURVEYS = 100
# Shells that follow the field have some motion, which their thermostat drains from the ions. With
# a time in proportion to the ions' own, that cools those by a few times the shells' temperature.
_SHELL_TIME = 0.2  # of the shortest of the other thermostats' times


class BathState(TypedDict):
    """What one thermostat carries from step to step."""

    frictions: list[float]  # of a Nosé–Hoover chain
    freedom: float  # as last counted, if that depends on how the molecules lie; else 0


def new_state() -> BathState:
    return BathState(frictions=[0.0] * CHAIN_LENGTH, freedom=0.0)


class Ensemble(NamedTuple):
    """All that an integrator is made from, besides the atoms' masses and constraints."""

    timestep: float
    thermostats: tuple[Thermostat, ...]
    remove_drift: tuple[bool, ...]
    shell_temperature: float  # K
    shell_pairs: np.ndarray  # (M, 2): a core and its shell
    is_tethered: np.ndarray  # along x, y and z


class _Bath(NamedTuple):
    number: int
    thermostat: Thermostat
    group: Group
    freedom: float
    breaks_constraints: bool  # if its group is rescaled
    recounted: np.ndarray | None  # a mask of its group, if `freedom` is only an estimate
    least_heat: list[float]  # over kT, along each axis; with less, the group is at rest there


class _Moment(NamedTuple):
    """What the thermostats need in one step."""

    states: list[BathState]
    temperatures: Sequence[float]
    rng: np.random.Generator


class Integrator:
    """For as long as the atoms keep their masses and their constraints."""

    def __init__(self, atoms: Atoms, ensemble: Ensemble) -> None:
        self._atoms, self._timestep = atoms, ensemble.timestep
        self._shell_temperature = ensemble.shell_temperature
        pairs = ensemble.shell_pairs
        self.freedom = freedom = DegreesOfFreedom(
            atoms, ensemble.thermostats, ensemble.remove_drift, pairs, ensemble.is_tethered
        )
        self.motion = Motion(atoms, freedom.is_free, self._timestep)
        self.shells: ShellMotion | None = None
        self._ions, self._ion_motion = atoms, self.motion
        if len(pairs):
            self.shells = ShellMotion(atoms, pairs, freedom.is_free, self._timestep)
            self._ions, self._ion_motion = self.shells.ions, self.shells.ion_motion
        baths = [self._bath(n, it) for n, it in enumerate(ensemble.thermostats)]
        self._langevin, self._bussi, self._nose_hoover = (
            [it for it in baths if it.thermostat.kind == kind]
            for kind in ("langevin", "bussi", "nose-hoover")
        )
        self._rescaling = self._bussi + self._nose_hoover
        self._cools_shells = bool(self.shells and baths)
        self._shell_time = _SHELL_TIME * min((it.time for it in ensemble.thermostats), default=0.0)
        self._drifting = None
        if freedom.may_drift.any():
            everyone = np.arange(len(atoms))
            self._drifting = Group(freedom.masses, everyone, freedom.may_drift, (True,) * 3)

    def _bath(self, number: int, thermostat: Thermostat) -> _Bath:
        freedom, members = self.freedom, self.freedom.groups[number]
        by_axis = freedom.shares[members].sum(axis=0)
        if (count := float(by_axis.sum())) < 1e-9:
            raise SlabError(
                f"thermostats[{number}] has no degree of freedom: its atoms are fixed or driven "
                "along its axes, or all their motion is its flow. Leave it out."
            )
        if thermostat.kind == "nose-hoover" and thermostat.time < 2 * self._timestep:
            raise SlabError(
                f"The time of thermostats[{number}] is {thermostat.time / units.fs:.3g} fs, under "
                "two steps. It is in ASE's unit: give about 100 * units.fs."
            )
        group = Group(freedom.masses, members, freedom.is_heat, freedom.flow_axes[number])
        is_uniform = all(thermostat.axes) and not freedom.is_anchored[members].any()
        breaks = self.motion.is_constrained and not (is_uniform and self.motion.is_compiled)
        mask = np.isin(np.arange(len(self._atoms)), members)
        recounted = mask if len(freedom.partly_counted(mask)) else None
        # So little that Maxwell's distribution gives less but once in 10¹² looks.
        least = [it * min(1e-6, 1e-24 ** (1 / it)) if it > 1e-9 else 0.0 for it in by_axis.tolist()]
        return _Bath(number, thermostat, group, count, breaks, recounted, least)

    def step(
        self,
        forces: np.ndarray,
        number: int,
        states: list[BathState],
        temperatures: Sequence[float],
        random: RandomNumbers,
        is_undisturbed: bool,
    ) -> tuple[np.ndarray, float]:
        """Take the step that ends at `number`. Returns the new forces, and the energy put in.

        It `is_undisturbed` if nobody can have touched the atoms since the last one.
        """
        motion, half, put_in = self.motion, self._timestep / 2, 0.0
        if not number % _STEPS_BETWEEN_SURVEYS:  # a ramp from 0 K may leave an axis behind
            put_in += self.draw_missing_momenta(temperatures, random, number)
        needs_noise = self._langevin or self._bussi or self._cools_shells
        now = _Moment(states, temperatures, random.for_step(number) if needs_noise else random.idle)
        self._recount(states, number)
        put_in += half * motion.driving_power(forces)
        if self._nose_hoover:
            put_in += self._on_ions(self._advance_chains, now)
        motion.kick(forces, half)
        if self._langevin:
            motion.drift(half)
            motion.project()
            put_in += self._on_ions(self._add_noise, now)
            motion.drift(half)
        else:
            motion.drift(self._timestep)
        forces = motion.forces_after_drift(is_undisturbed)
        motion.kick(forces, half)
        motion.project()
        put_in += half * motion.driving_power(forces)
        if self._rescaling or self._drifting or self._cools_shells:
            put_in += self._on_ions(self._end_step, now, self._cools_shells)
        return forces, put_in

    def impose_constraints(self) -> float:
        """On momenta that may have been set. Returns the kinetic energy that this adds."""
        before = self.motion.kinetic_energy()
        self.motion.hold()
        self.motion.project()
        if self._drifting:
            self._on_ions(self._drifting.set_flow, self._ions.arrays["momenta"])
        return self.motion.kinetic_energy() - before

    def draw_missing_momenta(
        self, temperatures: Sequence[float], random: RandomNumbers, number: int
    ) -> float:
        """Maxwell's, along each axis on which a group is at rest. Returns the energy put in.

        Rescaling would heat only what the forces move, which in a crystal is a few modes.
        """
        if self.shells and self._rescaling:
            self.shells.find_ions()
        put_in = 0.0
        for bath in self._rescaling:
            kT = units.kB * temperatures[bath.number]
            axes = bath.group.axes_at_rest(self._ions.arrays["momenta"], bath.least_heat, kT)
            if any(axes):
                key = random.for_step(number, stream=2).bit_generator.random_raw() >> 1
                put_in += self._on_ions(self._draw, (bath, axes, key, kT))
        return put_in

    def temperature(self, chosen: np.ndarray) -> float:
        """In K, of the atoms in a mask. A shell stands for its ion."""
        if self.shells:
            cores, shells = self.shells.pairs.T
            chosen[cores[chosen[shells]]] = True
            self.shells.find_ions()
        return self.freedom.temperature(self._ions, chosen)

    def shell_temperature(self) -> float:
        """In K, of the motion within the pairs."""
        assert self.shells is not None
        self.shells.take_ions_out(momenta := self._atoms.get_momenta())
        return 2 * self.motion.kinetic_energy(momenta) / (self.shells.freedom * units.kB)

    def _on_ions(self, act: Callable[..., float], argument: object, cools: bool = False) -> float:
        """Let a thermostat act on the momenta of whole ions. Returns the heat."""
        if self.shells is None:
            return act(argument)
        momenta, before = self._atoms.arrays["momenta"], self.motion.kinetic_energy()
        self.shells.take_ions_out(momenta)
        act(argument)
        factor = 1.0
        if cools:
            assert isinstance(argument, _Moment)
            kT, decay = (
                units.kB * self._shell_temperature,
                math.exp(-self._timestep / self._shell_time),
            )
            kinetic = self.motion.kinetic_energy()
            factor = abs(bussi_factor(kinetic, kT, self.shells.freedom, decay, argument.rng))
        self.shells.put_ions_back(momenta, factor)
        return self.motion.kinetic_energy() - before

    def _recount(self, states: list[BathState], number: int) -> None:
        for bath in self._rescaling:
            state = states[bath.number]
            if bath.recounted is None:
                state["freedom"] = 0.0
            elif not state["freedom"] or not number % _STEPS_BETWEEN_SURVEYS:
                self._ions.arrays["positions"] = self._atoms.positions
                state["freedom"] = self.freedom.count(self._ions, bath.recounted)

    def _end_step(self, now: _Moment) -> float:
        put_in = self._advance_chains(now) if self._nose_hoover else 0.0
        for bath in self._bussi:
            put_in += self._thermostat(bath, now)
        if self._drifting:
            put_in += self._drifting.set_flow(self._ions.arrays["momenta"])
        return put_in

    def _advance_chains(self, now: _Moment) -> float:
        return sum(self._thermostat(it, now) for it in self._nose_hoover)

    def _thermostat(self, bath: _Bath, now: _Moment) -> float:
        """Half a step of a chain, or a whole one of Bussi's. Returns the heat."""
        state, period = now.states[bath.number], bath.thermostat.time
        freedom, kT = state["freedom"] or bath.freedom, units.kB * now.temperatures[bath.number]
        kinetic, flow = bath.group.measure(self._ions.arrays["momenta"])
        if bath.thermostat.kind == "bussi":
            factor = bussi_factor(kinetic, kT, freedom, math.exp(-self._timestep / period), now.rng)
        else:
            excess, half = 2 * kinetic / (freedom * kT), self._timestep / 2
            factor = nose_hoover_factor(state["frictions"], excess, freedom, period, half)
        momenta, motion = self._ions.arrays["momenta"], self._ion_motion
        if not bath.breaks_constraints:
            bath.group.rescale(momenta, factor, flow)
            return kinetic * (factor**2 - 1)
        before = motion.kinetic_energy()
        bath.group.rescale(momenta, factor, flow)
        motion.project()
        return motion.kinetic_energy() - before

    def _add_noise(self, now: _Moment) -> float:
        """Returns the heat."""
        motion = self._ion_motion
        before = motion.kinetic_energy()
        key = now.rng.bit_generator.random_raw() >> 1  # so that it is always a signed integer
        for number, thermostat, group, *_ in self._langevin:
            decay = math.exp(-self._timestep / thermostat.time)
            kT = units.kB * now.temperatures[number]
            group.add_noise(self._ions.arrays["momenta"], key, decay, kT)
        motion.project()
        return motion.kinetic_energy() - before

    def _draw(self, request: tuple[_Bath, list[bool], int, float]) -> float:
        """The group is then at its temperature, and its flow is as it was."""
        (bath, axes, key, kT), freedom, motion = request, self.freedom, self._ion_motion
        momenta, before = self._ions.arrays["momenta"], motion.kinetic_energy()
        members, flow_axes = freedom.groups[bath.number], freedom.flow_axes[bath.number]
        at_rest = Group(freedom.masses, members, freedom.is_heat & axes, flow_axes)
        at_rest.add_noise(momenta, key, 0.0, kT)
        motion.project()
        kinetic, flow = bath.group.measure(momenta)
        if kinetic > 0:
            bath.group.rescale(momenta, math.sqrt(bath.freedom * kT / (2 * kinetic)), flow)
            motion.project()
        return motion.kinetic_energy() - before
