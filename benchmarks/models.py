"""Whole models for timing. Those from GROMACS need `GMX`, which names that program.

Each has about the tolerance at which its Coulomb forces err by 1e-4 of their size.
"""

import copy
import functools
import gzip
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from ase import Atoms

from ase_mmm2d import from_gromacs, intramolecular_pairs, repeat_slab, restore, terms

from . import peer_gromacs
from .films import frame, with_model


def imported(name, folder):
    """OPLS-AA with rigid bonds to hydrogen. The folder gets GROMACS's files."""
    inputs = Path(__file__).with_name("all_atom")
    Path(folder, "conf.gro").write_bytes(gzip.decompress((inputs / f"{name}.gro.gz").read_bytes()))
    shutil.copy(inputs / f"{name}.top", Path(folder, "topol.top"))
    shutil.copy(inputs / f"{name}.mdp", Path(folder, "grompp.mdp"))
    peer_gromacs.gmx(folder, "grompp -maxwarn 2")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the note on the import
        return from_gromacs(Path(folder, "topol.tpr"))


@functools.cache
def _imported(name):
    with tempfile.TemporaryDirectory() as folder:
        return imported(name, folder)


def all_atom(name, **options):
    atoms = copy.deepcopy(_imported(name))
    atoms.calc.set(**options)
    return atoms


def film(name, repeats=1, **options):
    return with_model(frame(name).repeat((repeats, repeats, 1)), tolerance=9e-4, **options)


def four_site_water(**options):
    """The oxygen's charge sits off its atom, as in TIP4P."""
    atoms = film("water-4k", **options)
    atoms.calc.set(virtual_sites=(np.arange(len(atoms)).reshape(-1, 3), (0.9, 0.05, 0.05)))
    return atoms


def water_with_shells(**options):
    """Each oxygen has a stiff shell. That is no model of water, but costs as much as one."""
    atoms = film("water-4k", **options)
    calculator, cores = atoms.calc, np.arange(0, len(atoms), 3)
    pairs = np.column_stack((cores, len(atoms) + np.arange(len(cores))))
    molecules = np.append(np.arange(len(atoms)) // 3, cores // 3)
    atoms += Atoms(np.zeros_like(cores), atoms.positions[cores], masses=np.full(len(cores), 3.0))
    calculator.set(
        charges={"O": -0.3476, "H": 0.4238, "X": -0.5},
        exclusions=intramolecular_pairs(molecules),
        short_range=[*calculator.parameters["short_range"], terms.HarmonicBonds(pairs, 30.0, 0.0)],
    )
    atoms.calc = calculator
    return atoms


def capacitor(**options):
    """Brine between graphene, repeated 2 × 2, with the tolerance that is stored."""
    atoms = repeat_slab(restore(frame("capacitor")), (2, 2))
    atoms.calc.set(**options)
    return atoms


MODELS = {
    "water-1k": functools.partial(film, "water-1k"),
    "water-4k": functools.partial(film, "water-4k"),
    "water-16k": functools.partial(film, "water-4k", 2),
    "salt-10k": functools.partial(film, "salt-10k"),
    "four-site": four_site_water,
    "shells": water_with_shells,
    "stress": functools.partial(film, "water-4k"),  # which is asked for in every step
    "capacitor": capacitor,
    "slit": functools.partial(all_atom, "slit", tolerance=7e-4),
    "ethanol": functools.partial(all_atom, "ethanol", tolerance=3e-4),
}
