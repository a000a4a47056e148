"""LAMMPS's text dumps, of the styles atom and custom."""

import functools
from collections.abc import Iterator

import numpy as np
from ase import Atoms

from ..._values.checks import first_where
from . import elements
from .lammps_units import restricted_cell, set_velocities, units_of
from .source import Block, LazyFrame, Source, count_in, fault, order_by_id, with_arrays

_WORDS = ("element", "typelabel")  # and `type`, with `dump_modify types labels`
_COORDINATES = ("", "s", "u", "su")
_BOX_LINES = 3


def frames(source: Source) -> Iterator[LazyFrame]:
    style = source.units
    items = dict[str, Block]()
    with source.lines() as lines:
        while heading := lines.next_filled():
            words = heading.lines[0].split()
            if words[0] != "ITEM:" or len(words) < 2:
                raise fault(
                    heading.first, "`ITEM:` should come here; there may be more rows than atoms"
                )
            if words[1] != "ATOMS":
                values = lines.take(_BOX_LINES if words[1] == "BOX" else 1)
                items[words[1]] = item = Block(heading.first, [*heading.lines, *values.lines])
                if words[1] == "UNITS":  # only the first frame has them
                    units_of(style := item.words(1, 1, "the units")[0], item.first + 1, source)
                continue
            if missing := {"NUMBER", "BOX"} - items.keys():
                needed = min(missing)
                raise fault(heading.first, f"the frame has no ITEM: {needed} before its atoms")
            number = items["NUMBER"]
            rows = lines.atom_lines(
                count_in(number, 1, number.words(1, 1, "the number of atoms")[0])
            )
            yield functools.partial(_atoms, items, words[2:], rows, style, source)
            items = {}
        if items:
            raise fault(lines.count, "the file ends too early, before ITEM: ATOMS")


def _box(block: Block) -> tuple[np.ndarray, np.ndarray, list[bool]]:
    """The cell vectors, their origin, and which of them are periodic."""
    words = block.lines[0].split()[3:]
    flags = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    pbc = [flag == "pp" for flag in flags] if len(flags) == 3 else [True] * 3
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    if len(block.words(1, width, "a box's bounds")) != width:
        raise fault(block.first + 1, f"a box of this kind has {width} numbers in a line")
    rows = np.array([block.numbers(n + 1, width, "a box's bounds") for n in range(3)])
    if width == 4:
        return rows[:, :3], rows[:, 3], pbc
    xy, xz, yz = rows[:, 2] if width == 3 else (0.0, 0.0, 0.0)
    # The bounds are of a box around the tilted cell.
    lows = rows[:, 0] - (min(0, xy, xz, xy + xz), min(0, yz), 0)
    highs = rows[:, 1] - (max(0, xy, xz, xy + xz), max(0, yz), 0)
    if (highs < lows).any():
        raise fault(block.first, "a box's upper bound is below its lower one")
    return restricted_cell(lows, highs, [xy, xz, yz]), lows, pbc


def _columns(names: list[str], block: Block) -> dict[str, np.ndarray]:
    if not block.lines:
        return dict.fromkeys(names, np.zeros(0))
    first = block.lines[0].split()
    if len(first) != len(names):
        raise fault(
            block.first, f"ITEM: ATOMS names {len(names)} columns, and this row has {len(first)}"
        )
    is_text = [
        n in _WORDS or (n == "type" and not word[0].isdigit())
        for n, word in zip(names, first, strict=True)
    ]
    if not any(is_text) and "n" not in "".join(block.lines):  # no nan or inf in a column of no use
        return dict(zip(names, block.table().T, strict=True))
    columns = {}
    for name, text, words in zip(
        names, is_text, zip(*block.split().values(), strict=True), strict=True
    ):
        try:
            columns[name] = np.array(words, dtype=str if text else float)
        except ValueError:
            columns[name] = np.array([block.number(n, word) for n, word in enumerate(words)])
    return columns


def _positions(
    columns: dict[str, np.ndarray],
    cell: np.ndarray,
    origin: np.ndarray,
    kinds: tuple[str, ...],
    block: Block,
) -> np.ndarray:
    """Cartesian positions. Each axis takes the first of these kinds of column that it has."""
    chosen = [next((a + kind for kind in kinds if a + kind in columns), None) for a in "xyz"]
    if None in chosen:
        raise fault(
            block.first - 1,
            f"there is no column for {'xyz'[chosen.index(None)]}, only {', '.join(columns)}",
        )
    given = np.column_stack([columns[name] for name in chosen if name])
    is_scaled = np.array(["s" in str(name) for name in chosen])
    if not is_scaled.any():
        return given
    # In a tilted box, each Cartesian coordinate depends on several scaled ones.
    mixed = np.where(is_scaled, np.eye(3), cell)
    if not np.linalg.det(mixed):
        raise fault(block.first - 1, "the box is flat, so its scaled coordinates give no positions")
    fractions = (given - origin * ~is_scaled) @ np.linalg.inv(mixed)
    return np.where(is_scaled, fractions @ cell + origin, given)


def _atoms(
    items: dict[str, Block], names: list[str], block: Block, style: str | None, source: Source
) -> Atoms:
    scale = units_of(style, 1, source)
    cell, origin, pbc = _box(items["BOX"])
    if not names:  # dumps from before 2009
        names = ["id", "type", "xs", "ys", "zs"]
    columns = _columns(names, block)
    places = {axis + kind for axis in "xyz" for kind in _COORDINATES}
    for name in [*(places | {"q", "mass", "vx", "vy", "vz"}) & columns.keys()]:
        if (row := first_where(~np.isfinite(columns[name]))) is not None:
            raise block.row_fault(
                row, f"{name} is {columns[name][row]}, as when a run has exploded"
            )
    positions = _positions(columns, cell, origin, _COORDINATES, block)
    arrays = {name: values for name, values in columns.items() if name not in places}
    for key, name in (("id", "id"), ("type", "type"), ("mol", "mol-id")):
        if key in arrays and arrays[key].dtype.kind == "f":
            arrays[name] = block.integers(arrays.pop(key), f"the {key}")
    unwrapped = _positions(columns, cell, origin, _COORDINATES[::-1], block)
    if {"ix", "iy", "iz"} <= arrays.keys():
        arrays["image_flags"] = np.column_stack([arrays.pop("i" + axis) for axis in "xyz"])
    elif (
        np.linalg.det(cell)
        and (flags := np.rint((unwrapped - positions) @ np.linalg.inv(cell))).any()
    ):
        arrays["image_flags"] = flags
    arrays["positions"] = positions * scale.length
    for key, name, unit in (("q", "initial_charges", scale.charge), ("mass", "masses", scale.mass)):
        if key in arrays:
            arrays[name] = arrays.pop(key) * unit
    arrays["numbers"] = _elements(arrays, cell * scale.length, style, source)
    order = order_by_id(block, arrays["id"]) if "id" in arrays else np.arange(len(positions))
    atoms = Atoms(cell=cell * scale.length, celldisp=origin * scale.length, pbc=pbc)
    with_arrays(atoms, arrays, order)
    if {"vx", "vy", "vz"} <= arrays.keys():
        set_velocities(atoms, np.column_stack([atoms.arrays.pop("v" + a) for a in "xyz"]), scale)
    if style:
        atoms.info["units"] = style
    if step := items.get("TIMESTEP"):
        atoms.info["timestep"] = step.integer(1, step.words(1, 1, "the time step")[0])
    return atoms


def _elements(
    arrays: dict[str, np.ndarray], cell: np.ndarray, style: str | None, source: Source
) -> np.ndarray:
    """The atomic numbers. The atoms' names are added to `arrays` on the way."""
    for key in ("typelabel", "type", "element"):
        if key in arrays and arrays[key].dtype.kind == "U":
            arrays["name"] = arrays[key] if key == "type" else arrays.pop(key)
    # Unless it is told the elements, LAMMPS writes C for every type.
    if "name" in arrays and (arrays["name"] == "C").all() and len({*arrays.get("type", ())}) > 1:
        source.say("every type has the element C, which is LAMMPS's default. It is not taken.")
        del arrays["name"]
    if "name" in arrays:
        return elements.from_names(arrays["name"], arrays["positions"], cell)
    if "masses" in arrays and style != "lj":
        return elements.from_masses(arrays["masses"])
    return np.zeros(len(arrays["positions"]), dtype=int)
