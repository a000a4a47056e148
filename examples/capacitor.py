"""Molten NaCl between two gold electrodes of atoms: charge against voltage, and its pattern."""

import numpy as np
import salt
from ase import units
from ase.build import fcc111
from ase.constraints import FixAtoms
from ase.md.langevin import Langevin
from common import is_quick, save
from matplotlib.figure import Figure

from ase_mmm2d import Electrode, MMM2DCalculator, Profiles, terms

quick = is_quick(__doc__)
(cells, plate), steps = (
    ((2, 2, 3), (4, 6, 2)) if quick else ((4, 4, 5), (9, 10, 3)),
    300 if quick else 5000,
)

lower = fcc111("Au", plate, a=4.08, orthogonal=True)
lower.positions[:, 2] -= lower.positions[:, 2].max()
ions = salt.slab(cells, a=6.3)
gap = len(ions) / 0.031 / lower.cell.area(2) + 2.5  # for the density of the melt
ions.set_cell([*lower.cell.lengths()[:2], ions.cell[2, 2]], scale_atoms=True)
z = ions.positions[:, 2]
ions.positions[:, 2] = 2.8 + (z - z.min()) / np.ptp(z) * (gap - 5.6)
upper = lower.copy()
upper.positions[:, 2] = gap - upper.positions[:, 2]
atoms = lower + upper + ions
plates = np.arange(2 * len(lower)).reshape(2, -1)
atoms.set_constraint(FixAtoms(plates.ravel()))

on_gold = terms.LennardJones({("Au", "Na"): (0.05, 2.6), ("Au", "Cl"): (0.05, 3.0)}, 9.0, "force")
atoms.calc = MMM2DCalculator(
    charges=salt.CHARGES,
    widths={"Au": 0.55},
    short_range=[salt.short_range(9.0), on_gold],  # the latter is a toy model
    tolerance=1e-3,
)
thermostat = {"temperature_K": 1300, "friction": 0.005 / units.fs, "fixcm": False}
dynamics = Langevin(atoms, 4 * units.fs, rng=np.random.default_rng(0), **thermostat)

voltages, densities = [0.0, 1.0, 2.0, 3.0], []
print("voltage (V)   charge (µC/cm²)")
for voltage in voltages:
    atoms.calc.set(electrodes=[Electrode(plates[0], 0.0), Electrode(plates[1], potential=voltage)])
    dynamics.run(steps // 3)
    profiles = Profiles(atoms, bin_width=0.2, pressure=False)
    for _ in range(steps // 5):
        dynamics.run(5)
        profiles()
    on_upper = profiles.charge_density[profiles.heights > gap - 0.3].sum() * 0.2  # e/Å²
    densities.append(on_upper * 1e22 / units.C)
    print(f"{voltage:11.1f} {densities[-1]:17.2f}")
print(f"Each of the two interfaces has {2 * np.polyfit(voltages, densities, 1)[0]:.1f} µF/cm²")

figure = Figure(figsize=(9, 3.8), layout="constrained")
curve, surface = figure.subplots(1, 2)
curve.plot(voltages, densities, "o-")
curve.set(xlabel="Voltage (V)", ylabel="Charge on the upper electrode (µC/cm²)")
atoms.wrap()
x, y, z = atoms.positions.T
facing, near = np.isclose(z, gap), (z > gap - 3.6) & (z < gap - 1)
charges = atoms.get_charges()
most = np.abs(charges[facing]).max()
dots = surface.scatter(
    x[facing], y[facing], 330, charges[facing], cmap="RdBu_r", vmin=-most, vmax=most
)
for symbol, marker in (("Na", "+"), ("Cl", "_")):
    chosen = near & (atoms.symbols == symbol)
    surface.scatter(x[chosen], y[chosen], 70, "black", marker=marker)
surface.set(xlabel="x (Å)", ylabel="y (Å)", aspect=1, title="Its surface, and the nearest ions")
figure.colorbar(dots, label="Induced charge (e)")
save(figure, "capacitor.png")
