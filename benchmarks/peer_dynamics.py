"""Dynamics of the films in LAMMPS and OpenMM, at 2 fs on one thread.

Each function gives the first frame's forces and a function that advances some steps. The copies
of the film are `gap` Å apart, the splitting parameter is `split`/`cutoff`, and the mesh's step is
`spacing` over that. With short=False the forces are Coulomb's alone.
"""

import tempfile
from pathlib import Path

import numpy as np
from ase import Atoms, units
from scipy.fft import next_fast_len
from scipy.special import erfc

from examples import salt
from tests.ewald import COULOMB

from .films import CHARGES, CUTOFF, EPSILON, SIGMA, charges, is_water
from .peers import new_lammps

KJ = units.kJ / units.mol
# The fastest found whose Coulomb forces have a relative error of at most 1e-4.
SETTINGS = {
    "salt-1k": {"lammps": (11, 39.7, 0.48, 3.1, 7), "openmm": (11, 39.7, 0.29, 3.1)},
    "salt-10k": {"lammps": (11, 84, 0.46, 3.1, 7), "openmm": (11, 84, 0.3, 3.1)},
    "water-1k": {"lammps": (9, 29.5, 0.39, 3.1, 5), "openmm": (9, 29.5, 0.39, 3.1)},
    "water-4k": {"lammps": (9, 48, 0.52, 3.1, 7), "openmm": (9, 48, 0.37, 3.1)},
}


def _salt_potential(pair, r):
    """V and dV/dr, unshifted."""
    a, rho, sigma, c, d = salt.PARAMETERS[pair]
    wall = a * np.exp((sigma - r) / rho)
    return wall - c / r**6 - d / r**8, -wall / rho + 6 * c / r**7 + 8 * d / r**9


def box_and_mesh(atoms, gap, step):
    box = np.array([*atoms.cell.lengths()[:2], np.ptp(atoms.positions[:, 2]) + gap])
    return box, [next_fast_len(max(8, int(np.ceil(side / step))), True) for side in box]


def _data_file(atoms, kinds, low, high):
    water, count, (lx, ly, _) = is_water(atoms), len(atoms), atoms.cell.lengths()
    lines = ["film", "", f"{count} atoms", "2 atom types"]
    if water:
        lines += [
            f"{2 * count // 3} bonds",
            f"{count // 3} angles",
            "1 bond types",
            "1 angle types",
        ]
    lines += [f"0 {lx} xlo xhi", f"0 {ly} ylo yhi", f"{low} {high} zlo zhi", "", "Atoms", ""]
    for i, (symbol, (x, y, z)) in enumerate(zip(atoms.symbols, atoms.positions, strict=True)):
        molecule = i // 3 + 1 if water else ""
        lines.append(f"{i + 1} {molecule} {kinds.index(symbol) + 1} {CHARGES[symbol]} {x} {y} {z}")
    lines += ["", "Velocities", ""]
    velocities = atoms.get_velocities() * 1000 * units.fs
    lines += [f"{i + 1} {x} {y} {z}" for i, (x, y, z) in enumerate(velocities)]
    if water:
        lines += ["", "Bonds", ""]
        lines += [
            f"{b + 1} 1 {b // 2 * 3 + 1} {b // 2 * 3 + 2 + b % 2}" for b in range(2 * count // 3)
        ]
        lines += ["", "Angles", ""]
        lines += [f"{m + 1} 1 {3 * m + 2} {3 * m + 1} {3 * m + 3}" for m in range(count // 3)]
    return "\n".join(lines) + "\n"


def _salt_tables(folder, kinds, cutoff, gewald, short):
    """A table of the whole pair potential is LAMMPS's fastest way, and has the shifted force."""
    script, r = ["pair_style table linear 4000 pppm"], np.sqrt(np.linspace(1.5**2, cutoff**2, 4000))
    for pair in salt.PARAMETERS:
        (value, slope), (end, end_slope) = _salt_potential(pair, r), _salt_potential(pair, CUTOFF)
        strength, inside = (
            COULOMB * CHARGES[pair[0]] * CHARGES[pair[1]],
            short * (r <= CUTOFF + 1e-9),
        )
        screened = strength * erfc(gewald * r) / r
        energy = screened + inside * (value - end - end_slope * (r - CUTOFF))
        force = (screened + strength * 2 * gewald / np.pi**0.5 * np.exp(-((gewald * r) ** 2))) / r
        rows = np.column_stack(
            (1 + np.arange(4000), r, energy, force - inside * (slope - end_slope))
        )
        path, header = f"{folder}/{''.join(pair)}", f"T\nN 4000 RSQ 1.5 {cutoff}\n"
        np.savetxt(path, rows, "%d %.15g %.15g %.15g", header=header, comments="")
        script.append(
            f"pair_coeff {kinds.index(pair[0]) + 1} {kinds.index(pair[1]) + 1} {path} T {cutoff}"
        )
    return script


def lammps(atoms, cutoff, gap, spacing, split, order, short=True):
    water, gewald, run = is_water(atoms), split / cutoff, new_lammps()
    box, mesh = box_and_mesh(atoms, gap, spacing / gewald)
    low, high = atoms.positions[:, 2].min() - 2, atoms.positions[:, 2].max() + 2
    kinds = ["O", "H"] if water else ["Na", "Cl"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").write_text(_data_file(atoms, kinds, low, high))
        script = ["units metal", f"atom_style {'full' if water else 'charge'}", "boundary p p f"]
        script += ["atom_modify map array", f"read_data {folder}/data"]
        script += [f"mass {n + 1} {Atoms(it).get_masses()[0]}" for n, it in enumerate(kinds)]
        if water:
            style = "lj/cut/coul/long" + "/opt" * run.has_style("pair", "lj/cut/coul/long/opt")
            script += [f"pair_style {style} {CUTOFF} {cutoff}", "pair_coeff * * 0 1"]
            script += [f"pair_coeff 1 1 {EPSILON * short} {SIGMA}", "special_bonds lj/coul 0 0 0"]
            script += ["bond_style zero", "bond_coeff 1 1.0"]
            script += ["angle_style zero", "angle_coeff 1 109.47122063449069"]
        else:
            script += _salt_tables(folder, kinds, cutoff, gewald, short)
        run.commands_list(script)
    run.commands_string(f"""neighbor 1.0 bin
        neigh_modify every 1 delay 0 check yes
        kspace_style pppm 1e-4
        kspace_modify slab {box[2] / (high - low)} order {order} diff ik gewald {gewald}
        kspace_modify mesh {mesh[0]} {mesh[1]} {mesh[2]}
        timestep 0.002
        run 0 post no""")
    forces = np.reshape(run.gather_atoms("f", 1, 3), (-1, 3))
    run.commands_string(f"""fix move all nve
        fix keep all wall/reflect zlo EDGE zhi EDGE
        {"fix rigid all shake 1e-6 50 0 b 1 a 1" if water else ""}
        thermo_style custom step
        run 0 post no""")
    return forces, lambda steps: run.command(f"run {steps} pre no post no")


def _openmm_salt(mm, atoms):
    """The three pairs' parameters as parabolas in the number of chloride ions."""
    rows = [
        (a * np.exp(sigma / rho), c, d, *_salt_potential(pair, CUTOFF))
        for pair, (a, rho, sigma, c, d) in salt.PARAMETERS.items()
    ]
    text = f"{1 / KJ}*(A*exp(-x/{salt.RHO})-C/x^6-D/x^8-E-F*(x-{CUTOFF}))"
    for name, (x, y, z) in zip("ACDEF", np.transpose(rows), strict=True):
        text += f";{name}={x}+k*({-1.5 * x + 2 * y - 0.5 * z}+k*({0.5 * x - y + 0.5 * z}))"
    force = mm.CustomNonbondedForce(text + ";x=10*r;k=t1+t2")
    force.addPerParticleParameter("t")
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(CUTOFF / 10)
    for number in atoms.numbers:
        force.addParticle([float(number == 17)])
    return force


def openmm(atoms, cutoff, gap, spacing, split, short=True):
    """It has no slab correction, so Yeh and Berkowitz's is a force between two centroids."""
    import openmm as mm

    q, (box, mesh) = charges(atoms), box_and_mesh(atoms, gap, spacing * cutoff / split)
    system, plain = mm.System(), mm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*np.diag(box / 10))
    plain.setNonbondedMethod(plain.PME)
    plain.setCutoffDistance(cutoff / 10)
    plain.setUseDispersionCorrection(False)
    plain.setPMEParameters(10 * split / cutoff, *mesh)
    for number, mass, charge in zip(atoms.numbers, atoms.get_masses(), q, strict=True):
        system.addParticle(mass)
        plain.addParticle(charge, SIGMA / 10, EPSILON / KJ * bool(short and number == 8))
    system.addForce(plain)
    for o in range(0, len(atoms), 3) if is_water(atoms) else ():
        for i, j, length in (
            (o, o + 1, 0.1),
            (o, o + 2, 0.1),
            (o + 1, o + 2, 0.1 * (8 / 3) ** 0.5),
        ):
            plain.addException(i, j, 0, 1, 0)
            system.addConstraint(i, j, length)
    if short and not is_water(atoms):
        system.addForce(_openmm_salt(mm, atoms))
    strength = 200 * np.pi * COULOMB / KJ * q[q > 0].sum() ** 2 / box.prod()
    slab = mm.CustomCentroidBondForce(2, f"{strength}*(z1-z2)^2")
    for side in (q > 0, q < 0):
        slab.addGroup(np.flatnonzero(side).tolist(), np.abs(q[side]).tolist())
    slab.addBond([0, 1], [])
    system.addForce(slab)
    integrator = mm.VerletIntegrator(0.002)
    context = mm.Context(system, integrator, mm.Platform.getPlatformByName("CPU"), {"Threads": "1"})
    context.setPositions(atoms.positions / 10)
    context.setVelocities(atoms.get_velocities() * 100 * units.fs)
    forces = context.getState(getForces=True).getForces(asNumpy=True)._value * KJ / 10
    return forces, lambda steps: context.getIntegrator().step(steps)


PEERS = {"lammps": lammps, "openmm": openmm}
