"""Copies that tell whether a value has changed. Bytes are the quickest to make and to compare."""

import numbers
import os
from collections.abc import Mapping, Set

import numpy as np

Frozen = tuple[bytes | list[object], np.dtype, tuple[int, ...]]


def freeze(array: np.ndarray) -> Frozen:
    return array.tolist() if array.dtype.hasobject else array.tobytes(), array.dtype, array.shape


def is_unchanged(frozen: Frozen, array: np.ndarray) -> bool:
    """Whether the array is as it was frozen, to the last bit."""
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


def identity(thing: object) -> tuple[int, object]:
    """What equals a later `identity` of this very object, and of no other."""
    return id(thing), thing


def fingerprint(value: object) -> object:
    """What equals a later `fingerprint` of the value, unless that has been edited at any depth.

    An object that cannot be copied, or an array that cannot be edited, counts by its identity.
    """
    if isinstance(value, np.ndarray):
        is_fixed = (flags := value.flags).owndata and not flags.writeable
        return (id(value), value) if is_fixed or value.dtype.hasobject else freeze(value)
    if isinstance(value, list | tuple):
        return [*map(fingerprint, value)]
    if isinstance(value, Mapping):
        return {key: fingerprint(entry) for key, entry in value.items()}
    if isinstance(value, numbers.Number | np.generic | str | bytes | Set | os.PathLike | None):
        return repr(value)  # NaN then equals itself
    return identity(value)
