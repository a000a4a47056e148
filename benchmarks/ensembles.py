"""Long checks of the thermostats, with rigid water and with a sheared slit.

python -m benchmarks.ensembles [PICOSECONDS]
"""

import sys

import numpy as np
from ase import units

from ase_mmm2d import SlabDynamics, Thermostat
from ase_mmm2d._analysis.correlated import Series
from tests.dynamics.systems import FS, KINDS, rigid_water, slit
from tests.dynamics.test_ensembles import kinetic_parts, record

_KELVIN = 300


def with_error(values):
    series = Series()
    for value in values:
        series.add(value)
    return "{:.3f} ± {:.3f}".format(*series.estimate()[:2])


def check(name, kind, steps):
    """Each figure but the drift is over its canonical value."""
    if name == "water":
        atoms, axes = rigid_water((4, 4, 4), tolerance=1e-4), np.ones(3, dtype=bool)
        fluid = np.arange(len(atoms))
    else:
        (atoms, fluid), axes = slit(2e-4 / FS, tolerance=1e-4), np.array([False, True, True])
    is_free = name == "water"  # so the motion of its centre of mass is left out
    thermostats = [Thermostat(_KELVIN, 100 * FS, kind or "bussi", fluid, axes)]
    dynamics = SlabDynamics(atoms, 2 * FS, thermostats=thermostats, rng=0, progress=False)
    dynamics.run(5000)
    dynamics.thermostats = thermostats if kind else []

    def measure():
        parts = np.array(kinetic_parts(atoms, fluid))
        parts[:3] -= is_free * atoms.get_momenta().sum(axis=0) ** 2 / (2 * atoms.get_masses().sum())
        return dynamics.get_conserved_energy(), dynamics.get_temperature(fluid), *parts

    energy, kelvin, *moving, turning = record(dynamics, steps, measure, 10).T
    drift = np.polyfit(20e-6 * np.arange(len(energy)), energy / len(fluid), 1)[0]
    line = f"{name}, {kind or 'no thermostat'}: drift {drift:+.1e} eV an atom and ns"
    if kind:
        molecules, half_kT = len(fluid) // 3, units.kB * _KELVIN / 2
        freedom = 2 * molecules * axes.sum() - 3 * (is_free and kind != "langevin")
        variance = (kelvin / kelvin.mean() - 1) ** 2 * freedom / 2
        translation = np.mean(np.array(moving)[axes], axis=0) / ((molecules - is_free) * half_kT)
        line += (
            f", temperature {with_error(kelvin / _KELVIN)}, variance {with_error(variance)}"
            f", translation {with_error(translation)}"
            f", rotation {with_error(turning / (3 * molecules * half_kT))}"
        )
    print(line, flush=True)


if __name__ == "__main__":
    for name in ("water", "slit"):
        for kind in (None, *KINDS):
            check(name, kind, 500 * int(sys.argv[1] if sys.argv[1:] else 200))
