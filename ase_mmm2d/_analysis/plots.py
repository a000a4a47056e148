"""Pictures of profiles and of a capacitor's charge."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from ase import units

from .table import AMPERE_PER_SQUARE_METRE, METRE_PER_SECOND, ProfileTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TYPES = 8  # in a panel; the rarer ones are left to the table
_ATOMIC_SIZE = 3.0  # Å
_SOLID_CONTRAST = 3.0  # of a type's density over that smoothed over an atom's size
_DILUTE = 0.15  # of the commonest type's density
_MOLAR = units.mol / 1e27  # in 1/Å³
_CLEAR_SIGNAL = 3.0  # the mean square of a curve over that of its errors
_MOST_POINTS = 4000  # of a series in time


class _Panel(NamedTuple):
    label: str
    curves: dict[str, np.ndarray]  # each has a row of values, and one of their standard errors
    has_spikes: bool = True  # in a solid, which must not set the scale
    least: float = -np.inf  # that any band reaches


def _new_figure(width: float, height: float, title: str) -> "Figure":
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(_plain(title), fontsize=13)
    return figure


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def plot_profiles(table: ProfileTable, path: Path) -> None:
    """Draw the profiles. Solid layers are grey bands, and dilute types get their own panel."""
    density = table.density or {}
    solids = _solid_types(table.heights, density)
    in_solid = _within_solids(table.heights, density, solids)
    curves = _with_errors(table)
    fluids = {name: curve for name, curve in (curves.density or {}).items() if name not in solids}
    panels = _density_panels(fluids)
    panels.append(_Panel("Charge density (e/Å³)", {"": curves.charge_density}))
    panels.append(_Panel("Mean potential (V)", {"": curves.potential}, has_spikes=False))
    if curves.orientation is not None:
        cosines = np.where(_is_filled(table) & (table.orientation != 0), curves.orientation, np.nan)
        panels.append(_Panel("Water's ⟨cos θ⟩", {"": cosines}, has_spikes=False))
    if curves.pressures:
        normal, tangential = (pressure / units.bar for pressure in curves.pressures)
        panels.append(_Panel("Pressure (bar)", {"normal": normal, "tangential": tangential}))
    for label, vectors, unit in (
        ("Flow (m/s)", curves.velocity, METRE_PER_SECOND),
        ("Current (A/m²)", curves.current_density, AMPERE_PER_SQUARE_METRE),
    ):
        if vectors is not None and (flows := _flows(vectors / unit, _is_filled(table))):
            panels.append(_Panel(label, flows, has_spikes=False))

    columns = 2 if len(panels) > 3 else 1
    rows = -(-len(panels) // columns)
    figure = _new_figure(3.5 + 3.5 * columns, 1.0 + (1.7 + 0.4 * columns) * rows, table.title)
    grid = list(figure.subplots(rows, columns, sharex=True, squeeze=False).flat)
    if len(grid) > len(panels):
        grid.pop().remove()
    shown = _worth_showing(table)
    for axes, panel in zip(grid, panels, strict=True):
        panel = panel._replace(
            curves={name: curve[:, shown] for name, curve in panel.curves.items()}
        )
        solid_label = ", ".join(solids[:_MOST_TYPES]) if axes is grid[0] else ""
        _draw(axes, panel, table.heights[shown], in_solid[shown], solid_label)
    for axes in grid[-columns:]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("Height (Å)", fontsize=12)
    figure.savefig(path, dpi=150)


def _with_errors(table: ProfileTable) -> ProfileTable:
    """Stack each profile on its errors, which are NaN if the table has none."""

    def stacked(values: Any, errors: Any) -> Any:
        if isinstance(values, dict):
            return {name: stacked(values[name], errors and errors[name]) for name in values}
        if values is None or isinstance(values, tuple):
            return values and tuple(map(stacked, values, errors or (None, None)))
        return np.array([values, np.full_like(values, np.nan) if errors is None else errors])

    names = ProfileTable._fields[1 : ProfileTable._fields.index("errors")]
    errors = {name: getattr(table.errors, name, None) for name in names}
    return table._replace(**{name: stacked(getattr(table, name), errors[name]) for name in names})


def _solid_types(heights: np.ndarray, density: dict[str, np.ndarray]) -> list[str]:
    """List the types in sharp layers that would dwarf a fluid, if there is a fluid."""
    if len(heights) < 2:
        return []
    width = min(len(heights), max(1, round(_ATOMIC_SIZE / (heights[1] - heights[0]))))
    layered = []
    for name, values in density.items():
        smooth = np.convolve(values, np.ones(width) / width, "same")
        if values @ values > _SOLID_CONTRAST * (values @ smooth):
            layered.append(name)
    fluid_peaks = [values.max() for name, values in density.items() if name not in layered]
    return [name for name in layered if density[name].max() > max(fluid_peaks, default=np.inf)]


def _within_solids(
    heights: np.ndarray, density: dict[str, np.ndarray], solids: list[str]
) -> np.ndarray:
    """Mark the solids' layers, and the empty gaps between the layers of one wall."""
    in_solid = np.zeros(len(heights), dtype=bool)
    for name in solids:
        in_solid |= density[name] > 1e-3 * density[name].max()
    for low, high in itertools.pairwise(np.flatnonzero(in_solid)):
        is_empty = not any(values[low + 1 : high].any() for values in density.values())
        in_solid[low:high] |= is_empty and heights[high] - heights[low] < 2 * _ATOMIC_SIZE
    return in_solid


def _density_panels(curves: dict[str, np.ndarray]) -> list[_Panel]:
    density = {name: curve[0] for name, curve in curves.items()}
    commonest = sorted(density, key=lambda name: -density[name].sum())
    usual = {
        name: values @ values / values.sum() for name, values in density.items() if values.any()
    }
    least = _DILUTE * max(usual.values(), default=0.0)
    dilute = [name for name in commonest if usual.get(name, 0.0) < least]
    dense = [name for name in commonest if name not in dilute]
    panels = [
        _Panel("Density (1/nm³)", {name: 1000 * curves[name] for name in dense[:_MOST_TYPES]}),
        _Panel(
            "Concentration (mol/L)", {name: curves[name] / _MOLAR for name in dilute[:_MOST_TYPES]}
        ),
    ]
    return [panel._replace(has_spikes=False, least=0.0) for panel in panels if panel.curves]


def _draw(
    axes: "Axes", panel: _Panel, heights: np.ndarray, in_solid: np.ndarray, solid_label: str
) -> None:
    axes.axhline(0, color="0.8", linewidth=0.8)
    for name, curve in panel.curves.items():
        _draw_curve(axes, heights, curve[0], curve[1], _plain(name), panel.least)
    # A bin beside a layer has a share of its forces.
    near_solid = np.convolve(in_solid, np.ones(3))[1:-1] > 0
    if near_solid.any():
        axes.fill_between(
            heights,
            0,
            1,
            where=list(near_solid),
            transform=axes.get_xaxis_transform(),
            color="0.75",
            linewidth=0,
            label=_plain(solid_label),
        )
        fluid = np.concatenate([curve[0, ~near_solid] for curve in panel.curves.values()] + [[0.0]])
        fluid = fluid[np.isfinite(fluid)]
        if panel.has_spikes and (margin := 0.1 * np.ptp(fluid)):
            axes.set_ylim(fluid.min() - margin, fluid.max() + margin)
    _finish(axes, panel.label)
    if count := len(axes.get_legend_handles_labels()[1]):
        columns = min(count, 5)
        axes.legend(frameon=False, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 0.97))


def _draw_curve(
    axes: "Axes",
    places: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    label: str = "",
    least: float = -np.inf,
) -> None:
    """Draw a line, in a band of one standard error to each side."""
    [line] = axes.plot(places, values, label=label, linewidth=1.4)
    band = np.maximum(values - errors, least), values + errors
    axes.fill_between(places, *band, color=line.get_color(), alpha=0.3, linewidth=0)


def _finish(axes: "Axes", label: str) -> None:
    axes.set_ylabel(label, fontsize=11)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)


def plot_charges(charges: np.ndarray, title: str, path: Path) -> None:
    """Draw the charges in time, where a drift shows, beside their histogram and a Gaussian."""
    figure = _new_figure(8.0, 3.6, title)
    course, spread = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    stride = 1 + len(charges) // _MOST_POINTS
    course.plot(np.arange(len(charges))[::stride], charges[::stride], linewidth=0.8)
    course.axhline(charges.mean(), color="C1")
    course.set_xlabel("Sample", fontsize=11)
    if (deviation := charges.std()) > 1e-9:
        spread.hist(charges, 30, density=True, orientation="horizontal", alpha=0.6)
        reduced = np.linspace(-4, 4, 100)
        gaussian = np.exp(-(reduced**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        spread.plot(gaussian, charges.mean() + deviation * reduced, color="C1")
    spread.set_xlabel("Probability (1/e)", fontsize=11)
    _finish(course, "Charge of the second electrode (e)")
    _finish(spread, "")
    figure.savefig(path, dpi=150)


def plot_spectrum(
    angular_frequencies: np.ndarray, values: np.ndarray, errors: np.ndarray, path: Path
) -> None:
    """Draw the real part of a capacitance in µF/cm², and its loss, against the frequency."""
    figure = _new_figure(7.0, 4.2, "")
    axes, order = figure.subplots(), angular_frequencies.argsort()
    terahertz = angular_frequencies[order] / (2 * np.pi) * 1000 * units.fs
    values, errors = values[order], errors[order]
    axes.axhline(0, color="0.8", linewidth=0.8)
    _draw_curve(axes, terahertz, values.real, errors.real, "real part")
    _draw_curve(axes, terahertz, -values.imag, errors.imag, "− imaginary part (loss)")
    if terahertz[0] > 0:
        axes.set_xscale("log")
    axes.set_xlabel("Frequency ω/2π (THz)", fontsize=11)
    axes.legend(frameon=False)
    _finish(axes, "Capacitance (µF/cm²)")
    figure.savefig(path, dpi=150)


def _worth_showing(table: ProfileTable) -> slice:
    """Choose the heights to show, so that an evaporated atom does not squeeze the film."""
    if not table.density or not (total := np.sum(list(table.density.values()), axis=0)).any():
        return slice(None)
    filled = table.heights[total > 0.01 * np.average(total, weights=total)]
    margin = 3 + 0.1 * np.ptp(filled)
    return slice(*table.heights.searchsorted([filled[0] - margin, filled[-1] + margin]))


def _is_filled(table: ProfileTable) -> np.ndarray:
    """Mark the bins with enough atoms for a mean over them."""
    total = np.sum([0 * table.heights, *(table.density or {}).values()], axis=0)
    return total > 0.1 * np.median(total[total > 0]) if total.any() else total > 0


def _flows(vectors: np.ndarray, is_filled: np.ndarray) -> dict[str, np.ndarray]:
    """Pick those components of (2, bins, 3) that stand out of their noise."""
    flows = {}
    for axis, curve in zip("xyz", vectors.transpose(2, 0, 1), strict=True):
        values, errors = curve[:, is_filled]
        if len(values) < 5:
            continue
        noise = np.median(np.abs(np.diff(values)))  # from bin to bin
        spread = np.ptp(np.percentile(values, [10, 90]))
        is_smooth = spread > 6 * noise or np.median(np.abs(values)) > 10 * noise
        if is_smooth or values @ values > _CLEAR_SIGNAL * (errors @ errors):
            flows[axis] = np.where(is_filled, curve, np.nan)
    return flows
