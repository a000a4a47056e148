"""Tells a file's format, and finds its parser."""

import functools
import importlib.util
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ase.io.formats import UnknownFileTypeError, filetype, ioformats

from ..._runtime.errors import SlabError
from ..._values.checks import suggestion
from . import (
    binary,
    cif,
    dl_poly,
    from_ase,
    gromacs,
    lammps_data,
    lammps_dump,
    mol2,
    pdb,
    psf,
    xyz,
)
from .source import LazyFrame, Source

Parser = Callable[[Source], Iterator[LazyFrame]]
IF_COMPRESSED = "If it is compressed, end its name with .gz, .bz2 or .xz."

# These read the file itself, however it is saved. Names are ASE's, if it has any.
STREAMING: dict[str, Parser] = {
    "lammps-data": lammps_data.frames,
    "lammps-dump-text": lammps_dump.frames,
    "gromacs": gromacs.frames,
    "dlp-history": dl_poly.history_frames,
    "dlp4": dl_poly.config_frames,
    "proteindatabank": pdb.pdb_frames,
    "pqr": pdb.pqr_frames,
    "mol2": mol2.frames,
    "psf": psf.frames,
    "xyz": xyz.plain_frames,
    "extxyz": xyz.extended_frames,
}
_OTHERS: dict[str, Parser] = {"cif": cif.frames}
_OTHERS |= {kind: functools.partial(binary.frames, kind.upper()) for kind in ("dcd", "xtc", "trr")}
_OTHERS["amber-netcdf"] = functools.partial(binary.frames, "Amber NetCDF")
_SUFFIXES = {
    "ncdf": "amber-netcdf",
    "gro": "gromacs",
    "pdb": "proteindatabank",
    "ent": "proteindatabank",
    "data": "lammps-data",
    "lammpstrj": "lammps-dump-text",
}
_SUFFIXES |= {name: name for name in ("pqr", "mol2", "psf", *_OTHERS)}
_UNREAD = {
    "tpr",
    "top",
    "itp",
    "cpt",
    "edr",
    "tng",
    "prmtop",
    "parm7",
    "rst7",
    "restart",
    "gsd",
    "h5md",
    "mmtf",
}


def parser_of(format: str) -> Parser:
    return (
        STREAMING.get(format) or _OTHERS.get(format) or functools.partial(from_ase.frames, format)
    )


def check_format(format: object) -> None:
    known = sorted({*STREAMING, *_OTHERS, *(name for name, io in ioformats.items() if io.can_read)})
    if format not in known:
        raise SlabError(f"There is no reader for the format {format!r}.{suggestion(format, known)}")


def format_by_content(name: str, head: str) -> str | None:
    """The file's format, or None to let ASE guess it. `head` is empty for a binary file."""
    suffix = Path(name).suffix[1:].lower()
    if head.lstrip().startswith("ITEM: ") and "ITEM: TIMESTEP" in head:
        return "lammps-dump-text"
    if re.search(r"\n\s*\d+\s+atoms\b", head) and re.search(r"xlo\s+xhi|avec", head):
        return "lammps-data"
    if re.search(r"^timestep(\s+\d+){4}", head, re.MULTILINE) or (
        name.startswith("HISTORY") and not suffix
    ):
        return "dlp-history"
    if suffix in ("xyz", "extxyz"):
        described = re.search(r"(?i:lattice|properties|pbc)\s*=|VEC1", head) or head.count("\n") < 2
        return "extxyz" if described else "xyz"
    if suffix in ("nc", "netcdf") and not importlib.util.find_spec("netCDF4"):
        return "amber-netcdf"  # ASE, which also reads elements from these, needs that module
    if suffix in _UNREAD:
        raise SlabError(
            f"nothing here reads .{suffix} files. Convert it with its own program, to a LAMMPS "
            "data file, .gro, .pdb, .pqr, .psf, .mol2 or extended xyz."
        )
    return _SUFFIXES.get(suffix) or ("dlp4" if name in ("CONFIG", "REVCON") else None)


def format_by_ase(path: Path, is_text: bool) -> str:
    try:
        format = filetype(str(path))
    except UnknownFileTypeError:
        format = ""
    if format not in ioformats or not ioformats[format].can_read:
        advice = f"Convert it, to extended xyz for one. {IF_COMPRESSED}"
        if is_text:
            advice = "If it is one that the manual lists, name it with format= (--format)."
        raise SlabError(f"the format is not recognised. {advice}")
    return format
