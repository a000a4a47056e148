"""From an OpenMM system to atoms with their calculator and constraints."""

import importlib.util
from collections.abc import Iterable

from ase import Atoms

from ..._ase.calculator import MMM2DCalculator
from ..._runtime.errors import SlabError
from ..report import Report


def from_openmm(
    system: object,
    positions: object,
    topology: object = None,
    *,
    normal: str | None = None,
    ignore: Iterable[str] | str = (),
    rejoin: bool | None = None,
    **options: object,
) -> Atoms:
    """An OpenMM `System` as atoms with their calculator and constraints.

    `positions` are as OpenMM has them, or `Atoms`. A `topology` gives elements and names. `normal`
    is the axis to open, or else that with the widest vacuum; `rejoin` is as for `read_slab`.
    `ignore` names forces to go without. `options` are the calculator's, and override what was read.
    """
    if importlib.util.find_spec("openmm") is None:
        raise SlabError(
            "from_openmm needs OpenMM: pip install openmm, or install this package with its "
            "extra: pip install '.[openmm]'."
        )
    from .conversion import convert

    report = Report("The OpenMM system", ignore)
    report.note(
        "The integrator, which is no part of a System. For one: Langevin(atoms, 2 * units.fs, "
        "temperature_K=300, friction=0.001 / units.fs, fixcm=False)"
    )
    atoms, found = convert(system, positions, topology, normal, rejoin, report)
    atoms.calc = MMM2DCalculator()
    atoms.calc.set(**found | options)
    report.tell()
    return atoms
