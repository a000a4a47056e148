"""The topology that goes beside an XTC or DCD file, which hold nothing but positions."""

from typing import NamedTuple

import numpy as np

from .._geometry.connected import molecule_labels


class PsfTopology(NamedTuple):
    names: list[str]
    types: list[str]
    charges: np.ndarray
    masses: np.ndarray
    bonds: np.ndarray


def psf_text(topology: PsfTopology) -> str:
    """In the extended format with types as words. Each bonded molecule is a residue."""
    count, bonds = len(topology.masses), topology.bonds + 1
    residues = molecule_labels(topology.bonds, count) + 1
    lines = ["PSF EXT XPLOR", "", f"{1:10d} !NTITLE", " REMARKS written by ase-mmm2d", ""]
    lines.append(f"{count:10d} !NATOM")
    for n, (name, kind, charge, mass) in enumerate(zip(*topology[:4], strict=True)):
        lines.append(
            f"{n + 1:10d} SLAB     {residues[n]:<8d} MOL      {_word(name):<8} {_word(kind):<6} "
            f"{charge:14.8f}{mass:14.6f}{0:8d}"
        )
    lines += ["", f"{len(bonds):10d} !NBOND: bonds"]
    for first in range(0, len(bonds), 4):
        lines.append("".join(f"{it:10d}" for it in bonds[first : first + 4].ravel()))
    for section in ("NTHETA: angles", "NPHI: dihedrals", "NIMPHI: impropers"):
        lines += ["", f"{0:10d} !{section}", ""]
    return "\n".join(lines) + "\n"


def _word(text: str) -> str:
    return "_".join(text.split()) or "X"
