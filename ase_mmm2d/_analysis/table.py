"""Profiles as a table, or as a plot."""

from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
from ase import units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURES = (".png", ".pdf", ".svg")
MILLINEWTON_PER_METRE = 1e-3 * units.J / units.m**2
_METRE_PER_SECOND = units.m / units.second
_MOST_TYPES = 10  # in a plot; the rarer ones are left to the table


class ProfileTable(NamedTuple):
    """In ASE's units. What is None is left out."""

    heights: np.ndarray
    charge_density: np.ndarray
    potential: np.ndarray
    density: dict[str, np.ndarray] | None = None
    velocity: np.ndarray | None = None
    pressures: tuple[np.ndarray, np.ndarray] | None = None  # normal, tangential
    title: str = ""


def write_csv(table: ProfileTable, file: Path | IO[str]) -> None:
    columns = {
        "height_angstrom": table.heights,
        "charge_density_e_per_angstrom3": table.charge_density,
        "potential_volt": table.potential,
    }
    for name, values in (table.density or {}).items():
        columns[f"density_{name.replace(',', '_')}_per_angstrom3"] = values
    if table.velocity is not None:
        for axis, values in zip("xyz", table.velocity.T, strict=True):
            columns[f"velocity_{axis}_m_per_s"] = values / _METRE_PER_SECOND
    if table.pressures:
        columns["normal_pressure_bar"] = table.pressures[0] / units.bar
        columns["tangential_pressure_bar"] = table.pressures[1] / units.bar
    rows = np.column_stack(list(columns.values()))
    np.savetxt(file, rows, "%.10g", ",", header=",".join(columns), comments="", encoding="utf-8")


def plot(table: ProfileTable, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import

    shown = _worth_showing(table)
    curves: dict[str, dict[str, np.ndarray]] = {}
    if density := table.density:
        commonest = sorted(density, key=lambda name: -density[name].sum())[:_MOST_TYPES]
        curves["Density (1/nm³)"] = {name: 1000 * density[name] for name in commonest}
    curves["Charge density (e/Å³)"] = {"": table.charge_density}
    curves["Mean potential (V)"] = {"": table.potential}
    if table.pressures:
        normal, tangential = (it / units.bar for it in table.pressures)
        curves["Pressure (bar)"] = {"normal": normal, "tangential": tangential}
    if flows := _flows(table):
        curves["Flow (m/s)"] = flows

    columns = 2 if len(curves) == 4 else 1
    rows = len(curves) // columns
    figure = Figure(
        figsize=(3.5 + 3.5 * columns, 1.2 + (1.6 + 0.8 * (columns - 1)) * rows),
        layout="constrained",
    )
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for panel, (label, lines) in zip(panels.flat, curves.items(), strict=True):
        _draw(panel, label, table.heights[shown], {name: it[shown] for name, it in lines.items()})
    for panel in panels[-1]:
        panel.set_xlabel("Height (Å)", fontsize=12)
    figure.suptitle(table.title.replace("$", r"\$"), fontsize=13)
    figure.savefig(path, dpi=150)


def _draw(panel: "Axes", label: str, heights: np.ndarray, lines: dict[str, np.ndarray]) -> None:
    panel.axhline(0, color="0.8", linewidth=0.8)
    for name, values in lines.items():
        panel.plot(heights, values, label=name.replace("$", r"\$"), linewidth=1.8)
    panel.set_ylabel(label, fontsize=12)
    panel.margins(x=0)
    panel.spines[["top", "right"]].set_visible(False)
    if any(lines):
        panel.legend(frameon=False, ncols=1 + len(lines) // 5)


def _worth_showing(table: ProfileTable) -> slice:
    """An atom that has evaporated must not squeeze the film into a corner."""
    if not table.density or not (total := np.sum(list(table.density.values()), axis=0)).any():
        return slice(None)
    filled = table.heights[total > 0.01 * np.average(total, weights=total)]
    margin = 3 + 0.1 * np.ptp(filled)
    return slice(*table.heights.searchsorted([filled[0] - margin, filled[-1] + margin]))


def _flows(table: ProfileTable) -> dict[str, np.ndarray]:
    """The components that stand out of their noise from bin to bin."""
    if table.velocity is None or not table.density:
        return {}
    total = np.sum(list(table.density.values()), axis=0)
    is_filled = total > 0.1 * np.median(total[total > 0]) if total.any() else total > 0
    flows = {}
    for axis, values in zip("xyz", table.velocity.T / _METRE_PER_SECOND, strict=True):
        filled = values[is_filled]
        if len(filled) > 4 and np.median(np.abs(filled)) > 4 * np.median(np.abs(np.diff(filled))):
            flows[axis] = np.where(is_filled, values, np.nan)
    return flows
