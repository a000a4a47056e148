"""Copies of arrays as bytes, which are the quickest to make and to compare."""

import numpy as np

Frozen = tuple[bytes | list[object], np.dtype, tuple[int, ...]]
_WORTH_SPARING_A_COPY = 2000  # numbers


def freeze(array: np.ndarray) -> Frozen:
    return array.tolist() if array.dtype.hasobject else array.tobytes(), array.dtype, array.shape


def is_unchanged(frozen: Frozen, array: np.ndarray) -> bool:
    """To the last bit."""
    if array.size < _WORTH_SPARING_A_COPY or array.dtype.kind not in "if":
        return frozen == freeze(array)
    contents, kind, shape = frozen
    if (kind, shape) != (array.dtype, array.shape) or not isinstance(contents, bytes):
        return False
    return contents.startswith(np.ascontiguousarray(array).data)


def thaw(frozen: Frozen) -> np.ndarray:
    contents, kind, shape = frozen
    if isinstance(contents, list):
        return np.array(contents, dtype=object)
    return np.ndarray(shape, kind, bytearray(contents))
