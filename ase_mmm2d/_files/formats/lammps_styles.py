"""Which column of a data file's Atoms section is which."""

from collections.abc import Iterator

import numpy as np

from ..._values.checks import first_where
from .source import Block, fault

# After the atom's id. A dot is a column of no use here; `flag` and `spin` are whole numbers.
_STYLES = {
    "full": "mol type q x y z",
    "molecular": "mol type x y z",
    "charge": "type q x y z",
    "atomic": "type x y z",
    "dipole": "type q x y z mux muy muz",
    "electron": "type q spin . x y z",
    "wavepacket": "type q spin . flag . . x y z",
    "dielectric": "mol type q x y z . . . . . . . .",
    "dielectric, as in the manual": "type q x y z . . . . . . . .",
    "sphere": "type diameter density x y z",
}
_GUESSED = list(_STYLES.values())
_STYLES |= dict.fromkeys(("bond", "angle"), _STYLES["molecular"]) | {
    "amoeba": _STYLES["full"],
    "ellipsoid": "type flag density x y z",
    "body": "type flag . x y z",
    "line": "mol type flag density x y z",
    "tri": "mol type flag density x y z",
    "bpm/sphere": "mol type diameter density x y z",
    "peri": "type . density x y z",
    "dpd": "type . x y z",
    "mdpd": "type . x y z",
    "edpd": "type . . x y z",
    "sph": "type . . . x y z",
    "spin": "type x y z . . . .",
}
_WHOLE = {"id", "mol", "type", "flag", "spin", "ix", "iy", "iz"}
_HYBRID = ["id", "type", "x", "y", "z"]


def _named(comment: str, width: int) -> list[str] | None:
    """The columns that the section's comment names, if it does."""
    style, *parts = [word.removesuffix("/kk") for word in comment.lower().split()] or [""]
    if style != "hybrid":
        return ["id", *_STYLES[style].split()] if style in _STYLES else None
    if not parts or not set(parts) <= set(_STYLES):
        return _HYBRID + [f"column{n + 1}" for n in range(5, width)]
    names = list(_HYBRID)
    for part in parts:
        names += [name for name in _STYLES[part].split() if name == "." or name not in names]
    return names


def _layouts(names: list[str], table: np.ndarray, types: int) -> Iterator[dict[str, np.ndarray]]:
    for extended in (names, [*names, "ix", "iy", "iz"]):
        if len(extended) == table.shape[1]:
            columns = dict(zip(extended, table.T, strict=True))
            whole = all(
                (columns[name] == np.rint(columns[name])).all() for name in _WHOLE & {*columns}
            )
            if whole and columns["type"].min() >= 1 and columns["type"].max() <= types:
                yield columns


def _may_be_hybrid(columns: dict[str, np.ndarray], table: np.ndarray) -> bool:
    """A hybrid's rows can pass for another style's; then its x is taken for the charge."""

    def are_neutral(values: np.ndarray) -> bool:
        return bool(abs(values.sum()) <= 1e-3 * np.abs(values).sum())

    return (
        "mol" not in columns
        and not are_neutral(columns.get("q", np.zeros(1)))
        and any(column.any() and are_neutral(column) for column in table.T[5:])
    )


def atom_columns(
    block: Block, table: np.ndarray, comment: str, types: int, has_bonds: bool
) -> dict[str, np.ndarray]:
    """The columns by name: in the comment's style if the rows fit it, or else in one that does."""
    width = table.shape[1]
    if (names := _named(comment, width)) and width in (len(names), len(names) + 3):
        columns = dict(zip([*names, "ix", "iy", "iz"], table.T, strict=False))
        if (row := first_where((columns["type"] < 1) | (columns["type"] > types))) is not None:
            raise block.row_fault(
                row, f"the type is {columns['type'][row]:g}, of {types} atom types"
            )
        return columns
    for style in _GUESSED:
        if "mol" in style or not has_bonds:
            for columns in _layouts(["id", *style.split()], table, types):
                if _may_be_hybrid(columns, table):
                    raise block.row_fault(
                        0,
                        f"the columns may be `id {style}`, whose charges are not neutral, or a "
                        "hybrid's. Name the style, as in `Atoms # charge` or `Atoms # hybrid "
                        "sphere charge`",
                    )
                return columns
    raise fault(
        block.first + block.rows()[0],
        f"rows of {width} values with {types} atom types fit no atom style. Name the style, as in "
        "`Atoms # full` or `Atoms # hybrid sphere charge`",
    )
