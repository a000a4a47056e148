"""`ase-mmm2d profile`."""

import argparse
import contextlib
import math
import sys
from pathlib import Path

import numpy as np

from .._ase.calculator import MMM2DCalculator
from .._files.frames import parse_index
from .._files.reader import SlabFile
from .._files.wrapping import Hints
from .._files.writer import replacing
from .._runtime.errors import SlabError
from .._slab.frame import Frame
from .._values.words import counted
from . import common, options

_MARGIN = 3.0  # Å of vacuum that is shown on an open side
_MOST_BINS = 10**6
_PICTURES = (".png", ".pdf", ".svg")


def run(arguments: argparse.Namespace) -> int:
    index = parse_index(arguments.index)
    suffix = Path(arguments.output or "").suffix.lower()
    if arguments.output and suffix not in (".csv", *_PICTURES):
        raise SlabError(f"Cannot write {arguments.output}: use .csv, {', '.join(_PICTURES)}.")
    if not 0 < arguments.bin_width < math.inf:
        raise SlabError(f"--bin-width must be positive, not {arguments.bin_width}.")
    output = replacing(arguments.output) if arguments.output else contextlib.nullcontext()
    with common.open_input(arguments) as file, output as draft:
        low, high = arguments.range or _span(arguments, file, index)
        table, frames = _average(arguments, file, index, _edges(low, high, arguments.bin_width))
        if suffix in _PICTURES:
            title = f"{Path(file.name).name}, mean of {counted(frames, 'frame')}"
            _plot(table, title, str(draft))
        else:
            header = "height_angstrom,charge_density_e_per_angstrom3,potential_volt"
            np.savetxt(draft or sys.stdout, table, "%.10g", ",", header=header, comments="")
    return 0


def _span(arguments: argparse.Namespace, file: SlabFile, index: int | slice) -> tuple[float, float]:
    """From wall to wall, or a little beyond the charges of all frames."""
    low, high = math.inf, -math.inf
    next(file.frames(index))
    given = (
        (file.stored_options or {}) if arguments.stored_options else {}
    ) | options.plain_options(arguments)
    lower, upper, _ = Hints.of(given)
    if math.isinf(upper - lower):
        responds = bool(arguments.electrode or given.keys() & {"electrodes", "equilibrate"})
        for atoms in common.with_progress(file.frames(index), file, index):
            heights = (
                atoms.positions[(atoms.get_initial_charges() != 0) | responds]
                @ Frame(atoms).axes[2]
            )
            low = heights.min(initial=low)
            high = heights.max(initial=high)
        if low > high:
            raise SlabError(f"{file.name}: no atom is charged, so give the heights with --range.")
    # A charge beyond a lone wall is the calculator's to name, so the span must stay in order.
    return (
        lower if math.isfinite(lower) else min(low, upper) - _MARGIN,
        upper if math.isfinite(upper) else max(high, lower) + _MARGIN,
    )


def _edges(low: float, high: float, width: float) -> np.ndarray:
    if not low < high or (high - low) / width > _MOST_BINS:
        raise SlabError(
            f"The heights from {low:g} to {high:g} Å must rise, and make at most {_MOST_BINS} "
            "bins. Change --range or --bin-width."
        )
    return np.linspace(low, high, max(1, round((high - low) / width)) + 1)


def _average(
    arguments: argparse.Namespace, file: SlabFile, index: int | slice, edges: np.ndarray
) -> tuple[np.ndarray, int]:
    """Rows of height, charge density and potential; and the number of frames."""
    centres = (edges[1:] + edges[:-1]) / 2
    density = np.zeros_like(centres)
    potential = np.zeros_like(centres)
    frames = 0
    calculator = MMM2DCalculator()
    for atoms in common.with_progress(file.frames(index), file, index):
        with common.in_frame(file, common.frame_number(index, frames)):
            calculator.parameters = options.frame_options(arguments, file, atoms)
            potential += calculator.get_potential_profile(atoms, centres)
        heights, charges = common.solved_charges(calculator, atoms)
        volumes = Frame(atoms).lattice.area * np.diff(edges)
        density += np.histogram(heights, edges, weights=charges)[0] / volumes
        frames += 1
    return np.column_stack((centres, density / frames, potential / frames)), frames


def _plot(table: np.ndarray, title: str, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    upper.plot(table[:, 0], table[:, 1], drawstyle="steps-mid")
    lower.plot(table[:, 0], table[:, 2], color="C1")
    upper.set(ylabel="Charge density (e/Å³)", title=title.replace("$", r"\$"))
    lower.set(ylabel="Mean potential (V)", xlabel="Height (Å)")
    for panel in (upper, lower):
        panel.grid(alpha=0.3)
    figure.savefig(path, dpi=130)
