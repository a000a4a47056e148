"""OpenMM's quantities as plain numbers, in its own units: nm, ps and kJ/mol."""

from collections.abc import Callable, Sequence

import numpy as np
from openmm import unit


def bare(value: object) -> np.ndarray:
    """The numbers of a quantity in OpenMM's own units."""
    if isinstance(value, unit.Quantity):
        value = value.value_in_unit_system(unit.md_unit_system)
    elif isinstance(value, Sequence) and any(isinstance(item, unit.Quantity) for item in value):
        value = [bare(item) for item in value]
    return np.array(value, dtype=float)


def table_of(count: int, row_at: Callable[[int], Sequence[object]], width: int) -> np.ndarray:
    """The rows of a force. They come in OpenMM's units, and converting each would take seconds."""
    rows = [[getattr(entry, "_value", entry) for entry in row_at(n)] for n in range(count)]
    return np.array(rows, dtype=float).reshape(count, width)
