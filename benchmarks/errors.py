"""The standard errors of short runs, against the scatter among the pieces of one long run.

python -m benchmarks.errors [water | brine] [PICOSECONDS]

Each line has the error over that scatter, and the share of results within two errors of the whole
run's. For a profile the first is the median over the bins.
"""

import sys
import warnings

import numpy as np
from ase import units
from ase.build import fcc111

from ase_mmm2d import Capacitance, Profiles, SlabDynamics, solvate

_KELVIN, _STEPS_A_PICOSECOND = 300, 500


def water():
    """Gives the atoms, the pieces' lengths in ps, and the samplers with their intervals."""
    atoms = solvate((15.5, 15.5), 19, temperature_K=_KELVIN, rng=1)
    return atoms, (4, 16, 64), {lambda: Profiles(atoms, 0.5, follow=True, span=(-16, 16)): 25}


def brine():
    metal, ions = fcc111("Pt", (5, 6, 2), orthogonal=True), {"Na": 1.5, "Cl": 1.5}
    atoms = solvate(metal, 22, opposite=metal, ions=ions, voltage=1.0, temperature_K=_KELVIN, rng=2)
    samplers = {
        lambda: Profiles(atoms, 0.5, span=(0, 30), pressure=False): 100,
        lambda: Capacitance(atoms, _KELVIN): 25,
    }
    return atoms, (20, 100, 400), samplers


def results(sampler):
    """Each quantity's values and errors."""
    if isinstance(sampler, Capacitance):
        return {"charge": sampler.charge, "differential": sampler.differential}
    both = sampler, sampler.errors
    found = {name: [each.density[name] for each in both] for name in sampler.density}
    found = {name: found[name] for name in found.keys() & {"O", "Na", "Cl"}}
    for name in "charge_density", "potential", "orientation":
        found[name] = [getattr(each, name) for each in both]
    return found if "Na" in found else found | {"tension": sampler.tension}


def in_pieces(dynamics, make, interval, samples):
    """A list that gets the results of a new sampler after every so many samples."""
    pieces, samplers = [], [make()]

    def sample():
        samplers[0]()
        if samplers[0].samples == samples:
            pieces.append(results(samplers.pop()))
            samplers.append(make())

    dynamics.attach(sample, interval)
    return pieces


def judge(label, pieces, whole):
    for name, (truth, _) in sorted(whole.items()):
        values, errors = np.moveaxis([piece[name] for piece in pieces], 1, 0)
        # Each piece is part of the whole, and so a little too near to it.
        deviations = (values - truth) * np.sqrt(len(pieces) / (len(pieces) - 1))
        if np.ndim(truth):  # the bins with water, and with some of the type
            is_wet = whole["O"][0] > 0.003
            if name in ("Na", "Cl"):
                is_wet &= truth > 0.1 * np.median(truth[is_wet])
            deviations, errors = deviations[:, is_wet], errors[:, is_wet]
        ratio = np.median(np.sqrt(np.mean(errors**2, 0) / np.mean(deviations**2, 0)))
        covered = np.mean(np.abs(deviations) < 2 * errors)
        print(f"{len(pieces):4d} pieces of {label}, {name:15} {ratio:.2f} {covered:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # that the pieces are short
    name = sys.argv[1] if sys.argv[1:] else "water"
    picoseconds = int(sys.argv[2]) if sys.argv[2:] else {"water": 1280, "brine": 4000}[name]
    atoms, lengths, samplers = {"water": water, "brine": brine}[name]()
    dynamics = SlabDynamics(atoms, 2 * units.fs, _KELVIN, rng=0)
    dynamics.run(picoseconds * _STEPS_A_PICOSECOND // 10)
    series = [
        [
            in_pieces(dynamics, make, interval, length * _STEPS_A_PICOSECOND // interval)
            for length in (picoseconds, *lengths)
        ]
        for make, interval in samplers.items()
    ]
    dynamics.run(picoseconds * _STEPS_A_PICOSECOND)
    for [whole], *others in series:
        for name in whole.keys() & {"tension", "charge", "differential"}:
            print("The whole run's {}: {:.4g} +- {:.2g}".format(name, *whole[name]))
        for length, pieces in zip(lengths, others, strict=True):
            judge(f"{length} ps", pieces, whole)
