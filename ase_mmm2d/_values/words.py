"""Numbers and lists in messages."""

from collections.abc import Sequence

import numpy as np


def counted(count: int, noun: str) -> str:
    """'1 pair', or '2 pairs'."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def first_few(items: Sequence[object] | np.ndarray, most: int) -> str:
    """'3, 4', or '3, 4, 5 and 2 more'."""
    listed = ", ".join(map(str, items[:most]))
    return f"{listed} and {len(items) - most} more" if len(items) > most else listed


def name_atoms(indices: np.ndarray) -> str:
    """'atom 3', or 'atoms 3, 4, 5, 6, 7 and 2 more'."""
    return f"{'atom' if len(indices) == 1 else 'atoms'} {first_few(indices, 5)}"
