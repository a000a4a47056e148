"""What a run file's .mdp options mean: frozen atoms, outer forces, and the dynamics."""

import math
import re

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian, FixConstraint

from ... import terms
from ..._dynamics.thermostat import Thermostat
from ..._terms.term import Term
from ..report import Report
from ..run_settings import BAROSTAT, RunSettings
from ..units import NM, PS
from .dump import Dump, vectors
from .topology import Particles

# Options that act on the atoms, and the values that they may have here.
_ALLOWED = {
    "pbc": "xyz|xy",
    "vdw-type": "cut-off",
    "free-energy": "no",
    "swapcoords": "no",
    "cos-acceleration": "0",
    "comm-mode": "none|linear.*",
    "integrator": "md|md-vv|md-vv-avek|sd|steep|cg|l-bfgs",
    "tcoupl": "no|berendsen|v-rescale|nose-hoover",
} | dict.fromkeys(("mts", "pull", "awh", "rotation", "QMMM", "simulated-tempering"), "false")


def check_options(dump: Dump, has_charges: bool, report: Report) -> None:
    for name, pattern in _ALLOWED.items():
        if (value := dump.word(name)) and not re.fullmatch(pattern, value):
            report.lack(f"{name} = {value}", name)
    if has_charges and not re.match("pme|ewald|p3m", value := dump.word("coulombtype")):
        report.lack(f"coulombtype = {value} (if it is ignored, Coulomb is exact)", "coulombtype")
    if dump.word("pcoupl") != "no":
        report.lack(f"pcoupl = {dump.word('pcoupl')} ({BAROSTAT})", "pcoupl")
    if vectors(dump.parameters, "deform").any():
        report.lack("deform", "deform")
    for module in re.findall(r"([\w-]+):\n *active *= true", dump.parameters):
        report.lack(f"{module}-active = true", module)


def frozen(dump: Dump, particles: Particles) -> list[FixConstraint]:
    numbers = dump.groups("Freeze")[1][particles.real]
    masks = (np.reshape(dump.word("nfreeze").split(), (-1, 3)) == "y")[numbers]
    made: list[FixConstraint] = []
    for mask in np.unique(masks[masks.any(axis=1)], axis=0):
        members = np.flatnonzero((masks == mask).all(axis=1))
        made.append(FixAtoms(members) if mask.all() else FixCartesian(members, mask))
    return made


def outer_forces(
    dump: Dump, particles: Particles, atoms: Atoms, report: Report
) -> tuple[float, list[Term]]:
    """The field along the normal, and a term for the rest of it and for any acceleration."""
    rows = re.findall(r"E0 *= (\S+)\s+omega *= (\S+)\s+t0.*\s+sigma *= (\S+)", dump.parameters)
    strengths, frequencies, widths = np.array(rows or np.zeros((3, 3)), dtype=float).T
    varies = (strengths != 0) & ((frequencies != 0) | (widths != 0))
    if varies.any():
        report.lack("an electric field that varies in time", "electric-field")
    field = np.where(varies, 0.0, strengths / NM)
    along_normal = float(field[~atoms.pbc][0])
    if along_normal and dump.word("ewald-geometry") != "3dc":
        report.note(
            "The field along the normal is that in the vacuum here. In a periodic box it was the "
            "mean over the box, which is less where the slab is polarised."
        )
    charges = particles.charges[particles.real]
    np.add.at(
        charges, particles.triples, particles.charges[particles.built, None] * particles.weights
    )
    forces = np.outer(charges, field * atoms.pbc)
    if (accelerations := dump.numbers("acc").reshape(-1, 3)).any():
        own = accelerations[dump.groups("Acc")[1][particles.real]]
        forces += atoms.get_masses()[:, None] * own * NM / PS**2
    pushed = np.flatnonzero(forces.any(axis=1))
    return along_normal, [terms.ConstantForce(pushed, forces[pushed])] if len(pushed) else []


def read_dynamics(dump: Dump, particles: Particles, atoms: Atoms, report: Report) -> None:
    integrator, steps = dump.word("integrator"), int(dump.number("nsteps"))
    is_dynamics = integrator.startswith(("md", "sd"))
    if not is_dynamics:
        report.note(f"integrator = {integrator} is no dynamics. Use one of ASE's optimisers.")
    elif steps < 0:
        report.note('The run has no end, so info["steps"] is 0. Choose a number.')
    settings = RunSettings(atoms, PS * dump.number("dt"), max(steps, 0) * is_dynamics, report)
    if is_dynamics:
        _add_thermostats(dump, particles, settings, report)
    if is_dynamics and dump.word("comm-mode").startswith("linear"):
        settings.remove_drift[:] = True, True, not dump.number("nwall")
        if len(dump.groups("VCM")[0]) > 1:
            report.lack("comm-grps (drift is removed from all moving atoms together)", "comm-grps")
    settings.store()


def _add_thermostats(
    dump: Dump, particles: Particles, settings: RunSettings, report: Report
) -> None:
    coupling = "sd" if dump.word("integrator") == "sd" else dump.word("tcoupl")
    kinds = {"sd": "langevin", "nose-hoover": "nose-hoover"}
    kind = (kinds | {"v-rescale": "bussi", "berendsen": "bussi"}).get(coupling)
    if coupling == "berendsen":
        report.note("Berendsen's thermostat becomes Bussi's, which has canonical fluctuations.")
    names, numbers = dump.groups("T-Coupling")
    rows = zip(names, dump.numbers("ref-t"), dump.numbers("tau-t"), strict=False)
    for n, (name, kelvin, time) in enumerate(rows if kind else ()):
        if time <= 0:
            continue
        if kind == "nose-hoover":  # GROMACS gives the period of its oscillation
            time = max(time / (2 * math.pi), 2 * dump.number("dt"))
        kelvin, ramp = _annealing(dump, n, report) or (kelvin, None)
        thermostat = Thermostat(kelvin, PS * time, str(kind), ramp=ramp)
        settings.add(thermostat, numbers[particles.real] == n, f"tc-grps {name}", "tc-grps")


def _annealing(dump: Dump, group: int, report: Report) -> tuple[float, tuple[float, float]] | None:
    kind = dump.word("annealing").split()[group]
    if kind == "no":
        return None
    times, kelvins = (dump.numbers(f"annealing-{key} [{group}]") for key in ("time", "temp"))
    if kind != "single" or len(times) != 2 or times[0] != dump.number("tinit"):
        report.lack("annealing that is more than one ramp from the start", "annealing")
        return None
    return kelvins[0], (kelvins[1], PS * (times[1] - times[0]))
