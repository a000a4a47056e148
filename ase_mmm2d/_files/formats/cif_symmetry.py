"""A CIF's symmetry operations, and the atoms that they make of its sites."""

import contextlib
import re

import numpy as np
from ase.io.cif import CIFBlock, old_spacegroup_names
from ase.spacegroup.spacegroup import Spacegroup, SpacegroupError, parse_sitesym

from ..._runtime.errors import SlabError

Operations = tuple[np.ndarray, np.ndarray]  # rotations (N, 3, 3) and translations (N, 3)

_LISTS = (
    "space_group_symop_operation_xyz",
    "space_group_symop.operation_xyz",
    "symmetry_equiv_pos_as_xyz",
)
_NUMBERS = "space_group_it_number", "space_group.it_number", "symmetry_int_tables_number"
_SYMBOLS = "space_group_name_h-m_alt", "space_group.name_h-m_alt", "symmetry_space_group_name_h-m"
_HALL_SYMBOLS = "space_group_name_hall", "space_group.name_hall", "symmetry_space_group_name_hall"
_ORIGINS = "symmetry_space_group_setting", "space_group_it_coordinate_system_code"
_MONOCLINIC = range(3, 16)
_SAME_PLACE = 0.1  # Å; 1/3 may have few digits


def _values(block: CIFBlock, tags: tuple[str, ...]) -> list[str]:
    """The values of the first of these tags that has any."""
    for tag in tags:
        value = block.get(f"_{tag}", [])
        values = [str(entry).strip() for entry in (value if isinstance(value, list) else [value])]
        if values := [text for text in values if text not in ("", "?", ".")]:
            return values
    return []


def operations_of(block: CIFBlock) -> Operations:
    """The symmetry operations. A list wins over a symbol, which leaves setting and origin open."""
    if listed := _values(block, _LISTS):
        rotations, translations = parse_sitesym(listed)
        if (bad := np.flatnonzero(np.abs(np.linalg.det(rotations)).round() != 1)).size:
            raise SlabError(f"{listed[bad[0]]!r} is no symmetry operation, such as -x,y+1/2,z.")
        return rotations, translations
    number, symbol, hall, origin = (
        "".join(_values(block, tags)[:1]) for tags in (_NUMBERS, _SYMBOLS, _HALL_SYMBOLS, _ORIGINS)
    )
    if not number and not symbol and hall.replace(" ", "") in ("", "P1"):
        number = "1"
    name, _, suffix = symbol.partition(":")
    origin = suffix.strip() if suffix.strip().isdecimal() else origin
    # A Hall symbol names a setting, which a bare number would get wrong.
    is_unread = not symbol and hall.replace(" ", "") not in ("", "P1", "-P1")
    groups = [] if is_unread else _settings(number, name.strip(), block.get_cell().array)
    if len(groups) > 1 and (groups[0].no in _MONOCLINIC or origin in ("1", "2")):
        groups = [groups[origin == "2"]]
    if len(groups) != 1:
        cause = "has two origins" if groups else "is in no setting that is known to fit the cell"
        raise SlabError(
            f"it lists no symmetry operations, and the group {symbol or hall or number!r} {cause}. "
            "Save it with its operations, or in P 1."
        )
    rotations, translations = zip(*groups[0].get_symop(), strict=True)
    return np.array(rotations), np.array(translations)


def _settings(number: str, symbol: str, cell: np.ndarray) -> list[Spacegroup]:
    """The space groups in ASE's tables that have this symbol and the symmetry of this cell."""
    symbol = old_spacegroup_names.get(symbol.replace(" ", ""), symbol)
    short = re.sub(r"^(\w) 1 (\S+) 1$", r"\1 \2", symbol)
    metric, groups = cell @ cell.T, []
    for setting in (1, 2):
        with contextlib.suppress(SpacegroupError):
            group = Spacegroup(int(number) if number else short, setting)
            turned = np.einsum("nji,jk,nkl->nil", group.rotations, metric, group.rotations)
            is_named = not symbol or _essence(short) == _essence(group.symbol)
            if is_named and np.allclose(turned, metric, rtol=0, atol=2e-3 * metric.max()):
                groups.append(group)
    return groups


def _essence(symbol: str) -> str:
    """What a group's full and short symbols share, and its settings do not."""
    words = re.sub(r"(?<=\w)\s+[HR]$", "", symbol.replace("_", ""))
    return re.sub(r"\d+/|[\s-]", "", words).lower()


def orbit(site: np.ndarray, operations: Operations, cell: np.ndarray) -> np.ndarray:
    """The distinct places in the cell to which the operations take a site, as fractions."""
    places = (operations[0] @ site + operations[1]) % 1 % 1  # the first may round up to 1
    steps = places[:, None] - places
    is_same = np.linalg.norm((steps - np.rint(steps)) @ cell, axis=2) < _SAME_PLACE
    return places[~np.tril(is_same, -1).any(axis=1)]
