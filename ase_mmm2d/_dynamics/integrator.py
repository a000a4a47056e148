"""One step: velocity Verlet, with the thermostats around it and in the middle of its drift.

Langevin's friction and noise act between two half drifts, each of which keeps the constraints. That
is geodesic BAOAB (Leimkuhler and Matthews, Proc. R. Soc. A 472, 20160138).
"""

import math
from typing import NamedTuple, TypedDict

import numpy as np
from ase import Atoms, units

from .._runtime.errors import SlabError
from .freedom import DegreesOfFreedom
from .heat_baths import CHAIN_LENGTH, Group, bussi_factor, nose_hoover_factor
from .motion import Motion
from .random_numbers import RandomNumbers
from .thermostat import Thermostat, temperature_at

_STEPS_BETWEEN_COUNTS = 100


class BathState(TypedDict):
    """What one thermostat carries from step to step."""

    frictions: list[float]  # of a Nosé–Hoover chain
    freedom: float  # as last counted, if that depends on how the molecules lie; else 0


def new_state() -> BathState:
    return BathState(frictions=[0.0] * CHAIN_LENGTH, freedom=0.0)


class _Bath(NamedTuple):
    number: int
    thermostat: Thermostat
    group: Group
    freedom: float
    breaks_constraints: bool  # if its group is rescaled
    recounted: np.ndarray | None  # a mask of its group, if `freedom` is only an estimate


class Integrator:
    """For as long as the atoms keep their masses and their constraints."""

    def __init__(
        self,
        atoms: Atoms,
        timestep: float,
        thermostats: tuple[Thermostat, ...],
        remove_drift: tuple[bool, ...],
    ) -> None:
        self._atoms, self._timestep = atoms, timestep
        self.freedom = freedom = DegreesOfFreedom(atoms, thermostats, remove_drift)
        self.motion = Motion(atoms, freedom.is_free, timestep)
        baths = [self._bath(n, it) for n, it in enumerate(thermostats)]
        self._langevin, self._bussi, self._nose_hoover = (
            [it for it in baths if it.thermostat.kind == kind]
            for kind in ("langevin", "bussi", "nose-hoover")
        )
        self._drifting = None
        if freedom.may_drift.any():
            everyone = np.arange(len(atoms))
            self._drifting = Group(atoms.get_masses(), everyone, freedom.may_drift, has_flow=True)

    def _bath(self, number: int, thermostat: Thermostat) -> _Bath:
        freedom, members = self.freedom, self.freedom.groups[number]
        count = float(freedom.shares[members].sum())
        if count < 1e-9:
            raise SlabError(
                f"thermostats[{number}] has no degree of freedom: its atoms are fixed or driven "
                "along its axes, or all their motion is its flow. Leave it out."
            )
        if thermostat.kind == "nose-hoover" and thermostat.time < 2 * self._timestep:
            raise SlabError(
                f"The time of thermostats[{number}] is {thermostat.time / units.fs:.3g} fs, under "
                "two steps. It is in ASE's unit: give about 100 * units.fs."
            )
        group = Group(self._atoms.get_masses(), members, freedom.is_heat, thermostat.flow)
        is_uniform = all(thermostat.axes) and not freedom.is_anchored[members].any()
        breaks = self.motion.is_constrained and not (is_uniform and self.motion.is_compiled)
        mask = np.isin(np.arange(len(self._atoms)), members)
        recounted = mask if len(freedom.partly_counted(mask)) else None
        return _Bath(number, thermostat, group, count, breaks, recounted)

    def step(
        self,
        forces: np.ndarray,
        number: int,
        states: list[BathState],
        random: RandomNumbers,
        is_undisturbed: bool,
    ) -> tuple[np.ndarray, float]:
        """Take the step that ends at `number`. Returns the new forces, and the energy put in.

        It `is_undisturbed` if nobody can have touched the atoms since the last one.
        """
        motion, half, time = self.motion, self._timestep / 2, number * self._timestep
        rng = random.for_step(number) if self._langevin or self._bussi else None
        self._recount(states, number)
        put_in = half * motion.driving_power(forces) + self._advance_chains(states, time)
        motion.kick(forces, half)
        if rng and self._langevin:
            motion.drift(half)
            put_in += self._add_noise(rng, time)
            motion.drift(half)
        else:
            motion.drift(self._timestep)
        forces = motion.forces(has_only_moved=is_undisturbed)
        motion.kick(forces, half)
        motion.project()
        put_in += half * motion.driving_power(forces) + self._advance_chains(states, time)
        if rng:
            put_in += sum(self._rescale(it, states[it.number], time, rng) for it in self._bussi)
        return forces, put_in + self._remove_drift()

    def impose_constraints(self) -> float:
        """On momenta that may have been set. Returns the kinetic energy that this adds."""
        before = self.motion.kinetic_energy()
        self.motion.hold()
        self.motion.project()
        self._remove_drift()
        return self.motion.kinetic_energy() - before

    def _remove_drift(self) -> float:
        return self._drifting.set_flow(self._atoms.arrays["momenta"]) if self._drifting else 0.0

    def _recount(self, states: list[BathState], number: int) -> None:
        for bath in (*self._bussi, *self._nose_hoover):
            state = states[bath.number]
            if bath.recounted is None:
                state["freedom"] = 0.0
            elif not state["freedom"] or not number % _STEPS_BETWEEN_COUNTS:
                state["freedom"] = self.freedom.count(self._atoms, bath.recounted)

    def _advance_chains(self, states: list[BathState], time: float) -> float:
        return sum(self._rescale(it, states[it.number], time, None) for it in self._nose_hoover)

    def _rescale(
        self, bath: _Bath, state: BathState, time: float, rng: np.random.Generator | None
    ) -> float:
        """By half a step of a chain, or with `rng` a whole one of Bussi's. Returns the heat."""
        freedom = state["freedom"] or bath.freedom
        momenta, period = self._atoms.arrays["momenta"], bath.thermostat.time
        kT = units.kB * temperature_at(bath.thermostat, time)
        kinetic, flow = bath.group.measure(momenta)
        if rng is None:
            excess, half = 2 * kinetic / (freedom * kT), self._timestep / 2
            factor = nose_hoover_factor(state["frictions"], excess, freedom, period, half)
        else:
            decay = math.exp(-self._timestep / period)
            factor = bussi_factor(kinetic, kT, freedom, decay, rng)
        if not bath.breaks_constraints:
            bath.group.rescale(momenta, factor, flow)
            return kinetic * (factor**2 - 1)
        before = self.motion.kinetic_energy()
        bath.group.rescale(momenta, factor, flow)
        self.motion.project()
        return self.motion.kinetic_energy() - before

    def _add_noise(self, rng: np.random.Generator, time: float) -> float:
        """Returns the heat."""
        motion = self.motion
        motion.project()
        before = motion.kinetic_energy()
        key = rng.bit_generator.random_raw() >> 1  # so that it is always a signed integer
        for _, thermostat, group, *_ in self._langevin:
            decay = math.exp(-self._timestep / thermostat.time)
            kT = units.kB * temperature_at(thermostat, time)
            group.add_noise(self._atoms.arrays["momenta"], key, decay, kT)
        motion.project()
        return motion.kinetic_energy() - before
