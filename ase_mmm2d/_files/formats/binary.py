"""DCD, XTC, TRR and AMBER's trajectories, through chemfiles: their positions and cells."""

import functools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms

from ..._runtime.errors import SlabError
from .source import LazyFrame, Source

if TYPE_CHECKING:
    import chemfiles


def frames(kind: str, source: Source) -> Iterator[LazyFrame]:
    try:
        import chemfiles
    except ImportError:
        raise SlabError(f"reading {kind} needs chemfiles: pip install chemfiles") from None

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they repeat the errors
        try:
            trajectory = chemfiles.Trajectory(str(source.path), "r", kind)
            count = trajectory.nsteps
        except chemfiles.ChemfilesError as error:
            raise SlabError(f"cannot be read as {kind} ({error}).") from None
    with trajectory:
        for step in range(count):
            yield functools.partial(_atoms, trajectory, step)


def _atoms(trajectory: "chemfiles.Trajectory", step: int) -> Atoms:
    import chemfiles

    try:
        frame = trajectory.read_step(step)
    except chemfiles.ChemfilesError as error:
        raise SlabError(f"frame {step} cannot be read ({error}).") from None
    cell = np.array(frame.cell.matrix).T
    return Atoms(
        np.zeros(len(frame.atoms), dtype=int), frame.positions, cell=cell, pbc=cell.any(axis=1)
    )
