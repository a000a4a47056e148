"""A film of rock salt with (100) faces: its relaxation, and its phonons."""

import tempfile

import numpy as np
import salt
from ase import Atoms, units
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS
from ase.phonons import Phonons
from common import is_quick, save
from matplotlib.figure import Figure

from ase_mmm2d import phonon_band_structure, repeat_slab

layers, points = (2, 40) if is_quick(__doc__) else (4, 300)

# 1. The film
spacing = 2.82
places = [
    (*[(layer + is_chlorine) % 2 * spacing / 2**0.5] * 2, layer * spacing)
    for layer in range(layers)
    for is_chlorine in (0, 1)
]
atoms = Atoms("NaCl" * layers, places, cell=[spacing * 2**0.5] * 3, pbc=(True, True, False))
atoms.center(vacuum=10, axis=2)
atoms.calc = salt.calculator(tolerance=1e-9)

# 2. Relaxing
BFGS(FrechetCellFilter(atoms, mask=[1, 1, 0, 0, 0, 0]), logfile=None).run(fmax=1e-5)
print(f"Na-Cl in the plane {atoms.cell[0, 0] / 2**0.5:.3f} Å")
print(f"At the surface, Cl is {atoms.positions[-1, 2] - atoms.positions[-2, 2]:.4f} Å above Na")


# 3. The phonons
def phonons_in(size, **options):
    calculator = repeat_slab(atoms, (size, size)).calc
    return Phonons(atoms, calculator, supercell=(size, size, 1), delta=1e-3, **options)


path = atoms.cell.bandpath("MGX", points, pbc=atoms.pbc)
bands = phonon_band_structure(phonons_in(5), path).energies[0] / units.invcm
check = phonon_band_structure(phonons_in(7), path).energies[0] / units.invcm
with tempfile.TemporaryDirectory() as folder:  # for comparison, ASE alone
    alone = phonons_in(5, name=folder)
    alone.run()
    alone.read()
plain = alone.get_band_structure(path, verbose=False).energies[0] / units.invcm

# 4. The results
print(f"Highest frequency {bands.max():.2f} ± {np.abs(bands - check).max():.3f} cm⁻¹")
print(f"Without the long-range part, off by up to {np.abs(plain - check).max():.1f} cm⁻¹")
distances, ticks, names = path.get_linear_kpoint_axis()
figure = Figure(figsize=(7, 4.6), layout="constrained")
axes = figure.subplots()
axes.plot(distances, plain, color="C1", linewidth=0.9)[0].set_label("ASE alone")
axes.plot(distances, bands, color="C0", linewidth=1.3)[0].set_label("phonon_band_structure")
axes.set_xticks(ticks, [name.replace("G", "Γ") for name in names])
axes.set(ylabel="Wavenumber (cm⁻¹)", xlim=(0, distances[-1]), ylim=(0, None))
axes.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
save(figure, "salt_phonons.png")
