"""Copies of arrays as bytes, which are the quickest to make and to compare."""

import numpy as np

Frozen = tuple[bytes | list[object], np.dtype, tuple[int, ...]]


def freeze(array: np.ndarray) -> Frozen:
    return array.tolist() if array.dtype.hasobject else array.tobytes(), array.dtype, array.shape


def is_unchanged(frozen: Frozen, array: np.ndarray) -> bool:
    """To the last bit."""
    contents, kind, shape = frozen
    if shape != array.shape or kind != array.dtype:
        return False
    if type(contents) is not bytes:
        return contents == array.tolist()
    return contents.startswith(np.ascontiguousarray(array))  # type: ignore[arg-type]


def thaw(frozen: Frozen) -> np.ndarray:
    contents, kind, shape = frozen
    if isinstance(contents, list):
        return np.array(contents, dtype=object)
    return np.ndarray(shape, kind, bytearray(contents))
