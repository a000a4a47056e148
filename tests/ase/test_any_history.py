"""Whatever has happened to a calculator or a run, it goes on as a fresh one would."""

import copy
import pickle

import numpy as np
import pytest
from ase import units
from ase.constraints import FixAtoms, FixCartesian, FixedPlane
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from ase_mmm2d import (
    Electrode,
    FixVelocity,
    MMM2DCalculator,
    RigidBonds,
    RigidPlate,
    SlabDynamics,
    SlabError,
    Thermostat,
    intramolecular_pairs,
    terms,
)

from ..interrupts import Lines
from ..water import water

PAIRS = intramolecular_pairs(np.arange(24) // 3)
OXYGENS = terms.LennardJones({"O": (0.007, 2.0), "S": (0.02, 2.2)}, 6.0, "force")
CHOICES = [
    *({"method": it} for it in ("mesh", "mmm2d", "auto")),
    *({"tolerance": it} for it in (1e-6, 1e-8)),
    *({"permittivity": it} for it in (1.0, 2.0)),
    *({"external_field": it} for it in (0.0, 0.1)),
    *({"exclusion_scales": it} for it in (0.0, 0.5)),
    *({"exclusions": it} for it in (PAIRS, PAIRS[:12])),
    *({"lower_wall": it} for it in (None, (-12.0, 5.0))),
    *({"virtual_sites": it} for it in (None, ([(0, 1, 2)], (0.8, 0.1, 0.1)))),
    *({"threads": it} for it in (1, 2)),
    {"short_range": []},
    {"short_range": [OXYGENS]},
    {"short_range": [terms.HarmonicBonds([(0, 3)], 1.0, 3.0), OXYGENS]},
    {"short_range": [terms.LennardJones({"O": (0.01, 2.0)}, 5.0, tail=True)]},
    {"short_range": [terms.HarmonicBonds([(21, 22)], 1.0, 0.0), OXYGENS]},  # a shell
    {"short_range": [terms.Restraints([15], [(0, 0, 0)], 0.01), OXYGENS]},
    {"widths": 0.0, "electrodes": []},
    {"widths": 0.3, "electrodes": []},
    {"widths": 0.3, "electrodes": [Electrode([18, 21], potential=0.5)]},
    {"widths": 0.3, "electrodes": [Electrode([18], potential=0), Electrode([21], potential=1)]},
]
CONSTRAINTS = [
    list,
    lambda: [RigidBonds(PAIRS, np.resize([1, 1, 1.633], len(PAIRS)))],
    lambda: [RigidBonds(PAIRS[:3], [1, 1, 1.633]), FixAtoms([0]), RigidPlate([6, 7, 8])],
    lambda: [FixVelocity([6, 7, 8], (0.1, 0, None)), FixCartesian([9], (True, False, False))],
    lambda: [RigidBonds(PAIRS[:3], [1, 1, 1.633]), FixAtoms([9]), FixedPlane([10], (0, 0, 1))],
]
# Each is made in place, on whichever constraint has the attribute.
EDITS = [
    ("velocity", (0, 0, None)),
    ("velocity", (0.3, 0, 0)),
    ("velocity", (-0.2, None, None)),
    ("acceleration", (0, 0, 0)),
    ("acceleration", (20, 0, 0)),
    ("together", (True, True, True)),
    ("together", (False, False, False)),
    ("mask", (False, True, True)),
    ("dir", (0.6, 0.8, 0)),
    ("index", (15,)),
]
TIME = 2 * units.fs
THERMOSTATS = [
    [],
    *([Thermostat(300, TIME, kind)] for kind in ("bussi", "langevin", "nose-hoover")),
    [Thermostat(500, TIME, "nose-hoover", axes=(False, True, True))],
    [Thermostat(200, TIME, "langevin", range(12)), Thermostat(400, TIME, "bussi", range(12, 24))],
]
seeds = st.integers(0, 99)


class Subclass(MMM2DCalculator):
    def calculate(self, *arguments):
        super().calculate(*arguments)


def edit(constraints, name, value):
    for constraint in constraints:
        if isinstance(old := getattr(constraint, name, None), np.ndarray):
            if name != "index" or type(constraint) is FixAtoms:
                old[:] = value
        elif old is not None:
            setattr(constraint, name, value)


def is_refused(action):
    try:
        action()
    except SlabError:
        return True
    return False


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.atoms = water()
        self.atoms.set_initial_charges(np.resize([-0.8, 0.4, 0.4], 24))
        self.options = {"exclusions": PAIRS, "short_range": [OXYGENS]}
        self.atoms.calc = MMM2DCalculator(**self.options)
        self.constraints, self.edits = list, []
        self.thermostats, self.timestep = [], 0.1 * units.fs
        self.start_a_run()

    def start_a_run(self):
        self.dynamics = None  # if these atoms are refused
        is_refused(lambda: setattr(self, "dynamics", self.new_run(self.atoms)))

    def new_run(self, atoms):
        return SlabDynamics(atoms, self.timestep, thermostats=self.thermostats, rng=1)

    @rule(seed=seeds, size=st.sampled_from([1e-3, 0.1, 0.5]))
    def move_molecules(self, seed, size):
        moves = np.random.default_rng(seed).uniform(-size, size, (8, 3))
        self.atoms.positions += moves.repeat(3, axis=0)

    @rule(axis=st.integers(0, 1), factor=st.sampled_from([0.995, 1.01, 1.3]))
    def stretch_the_cell(self, axis, factor):
        self.atoms.cell[axis] *= factor

    @rule(factor=st.sampled_from([0.5, 1.5]))
    def scale_the_charges(self, factor):
        self.atoms.arrays["initial_charges"] *= factor

    @rule(atom=st.sampled_from([3, 9]), number=st.sampled_from([8, 16]))
    def change_a_type(self, atom, number):
        self.atoms.numbers[atom] = number

    @rule(seed=seeds)
    def change_the_masses(self, seed):
        self.atoms.set_masses(np.random.default_rng(seed).uniform(1, 20, 24))

    @rule(change=st.sampled_from(CHOICES))
    def set_options(self, change):
        self.atoms.calc.set(**change)
        self.options |= change

    @rule(make=st.sampled_from(CONSTRAINTS))
    def set_constraints(self, make):
        self.constraints, self.edits = make, []
        self.atoms.set_constraint(make())

    @rule(change=st.sampled_from(EDITS))
    def edit_a_constraint(self, change):
        edit(self.atoms.constraints, *change)
        self.edits.append(change)

    @rule(kind=st.sampled_from([MMM2DCalculator, Subclass]))
    def replace_the_calculator(self, kind):
        self.atoms.calc = kind(**self.options)

    @rule(thermostats=st.sampled_from(THERMOSTATS), step=st.sampled_from([0.1, 0.2]))
    def set_up_the_run(self, thermostats, step):
        self.thermostats, self.timestep = thermostats, step * units.fs
        if self.dynamics:
            self.dynamics.thermostats, self.dynamics.dt = thermostats, self.timestep
        else:
            self.start_a_run()

    def steps_as_a_fresh_run(self, fresh):
        """Only the random numbers and the thermostats' state have a history."""

        def run_afresh():
            again = self.new_run(fresh)
            again._state.steps_taken, again._state.baths = state.steps_taken, state.baths
            for _ in range(2):
                again.step()

        state = self.dynamics._state
        assert is_refused(run_afresh) == is_refused(lambda: self.dynamics.run(2))
        assert self.atoms.positions == pytest.approx(fresh.positions, abs=1e-7)
        assert self.atoms.get_momenta() == pytest.approx(fresh.get_momenta(), abs=1e-5)
        for plate in fresh.constraints:
            if any(getattr(plate, "acceleration", ())):
                self.edits.append(("velocity", plate.velocity))

    @rule(how=st.sampled_from([copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]))
    def go_on_with_a_copy(self, how):
        self.atoms = how(self.atoms)
        self.start_a_run()

    @rule()
    def be_refused_an_option(self):
        with pytest.raises(SlabError):
            self.atoms.calc.set(permittivity=3.0, tolerance=-1)

    @rule(is_nan=st.booleans())
    def be_refused_atoms(self, is_nan):
        bad = self.atoms.copy()
        bad.positions[12] = np.nan if is_nan else bad.positions[15]
        bad.cell[0] *= 1.1
        with pytest.raises(SlabError):
            self.atoms.calc.get_forces(bad)

    @rule(line=st.integers(1, 900), change=st.sampled_from(CHOICES))
    def be_interrupted(self, line, change):
        def act():
            self.atoms.calc.set(**change)
            self.atoms.calc.get_forces(other)

        other = self.atoms.copy()
        other.cell[0] *= 1.1
        Lines(interrupt_at=line).run(act)
        self.set_options(change)

    @rule()
    def ask_for_more(self):
        fresh = self.fresh()
        assert self.atoms.get_stress() == pytest.approx(fresh.get_stress(), abs=1e-5)
        potentials = [it.calc.get_potentials(it) for it in (self.atoms, fresh)]
        assert potentials[0] == pytest.approx(potentials[1], abs=1e-4)

    def fresh(self):
        atoms = self.atoms.copy()
        atoms.set_constraint(self.constraints())
        for change in self.edits:
            edit(atoms.constraints, *change)
        atoms.calc = MMM2DCalculator(**self.options)
        return atoms

    @invariant()
    def agrees_with_a_fresh_calculator_and_run(self):
        atoms, fresh = self.atoms, self.fresh()
        assert atoms.get_forces() == pytest.approx(fresh.get_forces(), abs=2e-5, rel=1e-9)
        energy = pytest.approx(fresh.get_potential_energy(), abs=5e-5, rel=1e-9)
        assert atoms.get_potential_energy() == energy
        for it in (atoms, fresh):
            it.set_momenta(np.cos(np.arange(72.0)).reshape(24, 3))
        assert atoms.get_momenta() == pytest.approx(fresh.get_momenta(), abs=1e-9)
        if self.dynamics:
            self.steps_as_a_fresh_run(fresh)


TestHistory = History.TestCase
TestHistory.settings = settings(max_examples=40, stateful_step_count=25)
