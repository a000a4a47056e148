"""From a GROMACS run file to atoms with their calculator, constraints and dynamics."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from ase import Atoms

from ..._ase.calculator import MMM2DCalculator
from ..._files.cell import axis_named
from ..._files.wrapping import Hints
from ..._runtime.errors import SlabError
from ..._slab.vacuum import OpenAxis
from ..report import Report
from ..run_settings import Start, read_start
from ..slab_model import net_charge_options, open_box, with_tails
from . import mdp
from .dump import Dump
from .force_field import ForceField
from .judge import Judge, Parts
from .program import gmx
from .topology import Particles

_TOLERANCE = 1e-4  # eV/Å; finer than GROMACS's usual mesh, and enough for long dynamics


def from_gromacs(
    run_file: str | os.PathLike[str],
    *,
    normal: str | None = None,
    ignore: Iterable[str] | str = (),
    rejoin: bool | None = None,
    start: Start | None = None,
    **options: object,
) -> Atoms:
    """The simulation of a GROMACS run file. GROMACS checks the result.

    The program is the one that the environment variable GMX names, or else gmx. Nothing is written
    beside the file. One warning lists what is worth knowing.

    Parameters
    ----------
    run_file : str or Path
        A .tpr file, as from ``gmx grompp``.
    normal : {"x", "y", "z"}, optional
        The axis to open. By default z for ``pbc = xy`` or ``ewald-geometry = 3dc``, and otherwise
        the one with the widest vacuum.
    ignore : iterable of str
        What to go without, as the error lists it.
    rejoin : bool, optional
        As for `read_slab`.
    start : Atoms, str or Path, optional
        Positions, velocities and a cell, in place of the file's.
    **options
        The calculator's. They override what was read.

    Returns
    -------
    Atoms
        ``info["dynamics"]`` has the arguments for `SlabDynamics`, and ``info["steps"]`` the
        length of the run. The site of four-site water is no atom.

    Examples
    --------
    >>> import os, subprocess
    >>> from pathlib import Path
    >>> from ase_mmm2d import from_gromacs
    >>> includes = '#include "oplsaa.ff/forcefield.itp"\\n#include "oplsaa.ff/spce.itp"\\n'
    >>> molecules = "[system]\\nfilm\\n[molecules]\\n"
    >>> length = Path("topol.top").write_text(includes + molecules)
    >>> length = Path("grompp.mdp").write_text("coulombtype = pme\\nnsteps = 500\\n")
    >>> fill = "solvate -cs spc216 -box 2.2 2.2 2.2 -p topol.top -o cube.gro"
    >>> for words in fill, "editconf -f cube.gro -box 2.2 2.2 6 -o conf.gro", "grompp":
    ...     command = [os.environ.get("GMX", "gmx"), *words.split()]
    ...     done = subprocess.run(command, check=True, capture_output=True)
    >>> atoms = from_gromacs("topol.tpr")
    >>> atoms.pbc.tolist(), atoms.info["steps"]
    ([True, True, False], 500)
    """
    path = Path(run_file).resolve()
    if path.suffix != ".tpr":
        raise SlabError(
            f"from_gromacs reads a run file, and {path.name} is none. Make one first: "
            "gmx grompp -f run.mdp -c conf.gro -p topol.top -o run.tpr"
        )
    if not path.is_file():
        raise SlabError(f"There is no run file {run_file}.")
    report = Report(path.name, ignore)
    with tempfile.TemporaryDirectory() as folder:
        dump = Dump(gmx(Path(folder), "dump", "-s", str(path)))
        particles = Particles(dump)
        atoms = particles.atoms(read_start(start))
        field = ForceField(dump, particles, report)
        mdp.check_options(dump, bool(particles.charges.any()), report)
        axis, bonds = _open_axis(atoms, dump, normal), field.bonds()
        if dump.word("pbc") == "xy":
            atoms.pbc = True, True, False
        else:
            open_box(atoms, axis, bonds, rejoin, Hints(), report)
        judge = Judge(path, dump, particles, Path(folder))
        found = _model(atoms, dump, particles, field, judge, report)
    atoms.calc = MMM2DCalculator()
    atoms.calc.set(**found | options)
    report.tell()
    return atoms


def _open_axis(atoms: Atoms, dump: Dump, normal: str | None) -> int:
    is_open = dump.word("pbc") == "xy"
    if normal is None:
        return 2 if is_open or dump.word("ewald-geometry") == "3dc" else OpenAxis.guess(atoms).axis
    if is_open and axis_named(normal) != 2:
        raise SlabError(f"The run file has pbc = xy, so its normal is z, and not {normal}.")
    return axis_named(normal)


def _model(
    atoms: Atoms, dump: Dump, particles: Particles, field: ForceField, judge: Judge, report: Report
) -> dict[str, object]:
    """The calculator's options. The atoms get their constraints and their dynamics."""
    pairs, scales = field.exclusions()
    options: dict[str, object] = {"types": "type", "tolerance": _TOLERANCE}
    options |= {"exclusions": pairs, "exclusion_scales": scales}
    options |= net_charge_options(atoms.get_initial_charges(), report)
    if 0 < (permittivity := dump.number("epsilon-r")) < np.inf:
        options["permittivity"] = permittivity
    else:
        options["charges"] = np.zeros(len(atoms))
    if len(particles.built):
        options["virtual_sites"] = particles.triples, particles.weights
    options["external_field"], pushes = mdp.outer_forces(dump, particles, atoms, report)
    pair_terms, walls = field.pair_terms(), field.walls(atoms)
    is_judged = dump.word("vdw-type") == "cut-off"
    judged = [*pair_terms, *walls] if is_judged else []
    parts = Parts(judged, field.bonded_terms(), field.one_four_terms(), field.restraints(atoms))
    atoms.set_constraint([*field.constraints(), *mdp.frozen(dump, particles)])
    mdp.read_dynamics(dump, particles, atoms, report)
    report.refuse_what_lacks()
    if judge.is_able:
        judge.compare(atoms, options, parts)
    else:
        report.note("The energies are not checked, since mdrun -rerun refuses this run file.")
    atoms.set_positions(atoms.positions)
    atoms.set_momenta(atoms.get_momenta())
    if dump.word("DispCorr") != "no" or not is_judged:
        pair_terms = with_tails(pair_terms, report)
    others = [*parts.bonded, *parts.one_four, *walls, *parts.restraints, *pushes]
    return options | {"short_range": [*pair_terms, *others]}
