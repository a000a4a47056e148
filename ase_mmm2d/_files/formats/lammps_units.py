"""LAMMPS's unit styles and boxes, which its data files and dumps share."""

from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from .source import VELOCITIES, Source, fault


class Units(NamedTuple):
    """The units of one of LAMMPS's styles, expressed in ASE's."""

    length: float
    time: float
    charge: float = 1.0
    mass: float = 1.0


_GRAM, _PS = 1e-3 * units.kg, 1000 * units.fs
STYLES = {
    "metal": Units(1.0, _PS),
    "real": Units(1.0, units.fs),
    "nano": Units(10.0, 1000 * _PS, 1.0, 1e-18 * _GRAM),
    "micro": Units(1e4, 1e6 * _PS, 1e-12 * units.C, 1e-12 * _GRAM),
    "si": Units(1e10, 1e12 * _PS, units.C, units.kg),
    "cgs": Units(1e8, 1e12 * _PS, units.C / 2997924580, _GRAM),
    "electron": Units(units.Bohr, 1.03275 * units.fs),
    "lj": Units(1.0, 1.0),
}


def units_of(style: str | None, line: int, source: Source) -> Units:
    if style is not None and style not in STYLES:
        raise fault(line, f"LAMMPS has no units {style!r}, only {', '.join(STYLES)}")
    if style == "lj":
        source.say(
            "its units are lj, which have no scale. Lengths are read as Å, masses as u and "
            "charges as e."
        )
    return STYLES[style or "metal"]


def set_velocities(atoms: Atoms, velocities: np.ndarray, scale: Units) -> None:
    atoms.arrays[VELOCITIES] = velocities * (scale.length / scale.time)


def restricted_cell(lows: np.ndarray, highs: np.ndarray, tilts: list[float]) -> np.ndarray:
    cell = np.diag(highs - lows)
    cell[1, 0], cell[2, 0], cell[2, 1] = tilts
    return cell
