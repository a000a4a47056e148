"""Checks of single values. Each takes a name and a value, and gives the value in its plain form."""

import contextlib
import difflib
import math
import numbers
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from .._runtime.errors import SlabError

_FLOAT = np.dtype(float)  # quicker to compare with than a type
LARGEST_COORDINATE = 1e9  # Å; a double resolves 1e-7 Å there
_SHORTEST_LENGTH = 1e-9  # Å
_LARGEST_NUMBER = 1e50  # products of a few then stay finite
PerAtom = dict[str, float] | str | np.ndarray  # by type, an array's name, or the values


def suggestion(word: Any, known: list[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), list(by_lower_case), 1, 0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def first_where(mask: np.ndarray) -> int | None:
    """The first place at which a mask holds, for an error to name."""
    return int(mask.argmax()) if mask.any() else None


def as_sequence(value: object) -> Sequence[object]:
    """Take None as an empty list, and anything but a list or a tuple as a list of one."""
    if value is None:
        return ()
    return value if isinstance(value, tuple | list) else (value,)


def finite(name: str, value: Any) -> float:
    if not (type(value) is float or is_real(value := scalar(value))) or not abs(value) < math.inf:
        raise SlabError(f"{name} must be a finite number, not {value!r}.")
    if abs(value) > _LARGEST_NUMBER:
        raise _too_large(name)
    return float(value)


def _too_large(name: str) -> SlabError:
    return SlabError(
        f"{name} is beyond {_LARGEST_NUMBER:g}, the limit of any number. Check its unit."
    )


def length(name: str, value: object) -> float:
    """Check a length, whose high powers must neither overflow nor vanish."""
    if not _SHORTEST_LENGTH <= (number := positive(name, value)) <= LARGEST_COORDINATE:
        raise SlabError(
            f"{name} must be from {_SHORTEST_LENGTH:g} to {LARGEST_COORDINATE:g} Å, not {number:g}."
        )
    return number


def positive(name: str, value: Any) -> float:
    if (number := finite(name, value)) <= 0:
        raise SlabError(f"{name} must be positive, not {value!r}.")
    return number


def not_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise SlabError(f"{name} must be at least 0, not {value!r}.")
    return number


def optional_count(name: str, value: Any, most: float = math.inf) -> int | None:
    if (value := scalar(value)) is None:
        return None
    if not is_real(value) or not 1 <= value <= min(most, _LARGEST_NUMBER) or value != int(value):
        span = f"from 1 to {most}" if most < math.inf else "from 1 up"
        raise SlabError(
            f"{name} must be a whole number {span}, or None to have it chosen; not {value!r}."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value := scalar(value), int) or value not in (0, 1):
        raise SlabError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def axis_flags(name: str, value: object) -> tuple[bool, ...]:
    """True or False for each of x, y and z."""
    flags = np.array(value, dtype=object)
    if flags.shape != (3,):
        raise SlabError(f"{name} must be True or False for each of x, y and z, not {value!r:.60}.")
    return tuple(flag(name, entry) for entry in flags)


def real_array(name: str, value: Any, expected: str) -> np.ndarray:
    """A copy of `value` as finite doubles; `expected` says what the user should have given."""
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise SlabError(f"{name} must be {expected}, not {value!r:.80}.")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        where = str(list(index)) if index else ""
        raise SlabError(f"{name}{where} is {array[index]}, but must be a finite number.")
    array = array.astype(float, copy=False)
    if np.abs(array).max(initial=0.0) > _LARGEST_NUMBER:
        raise _too_large(name)
    return array


def type_name(name: str, value: object) -> str:
    """Types are names or whole numbers, and 1 is the same as "1"."""
    value = scalar(value)
    if isinstance(value, str) or (is_real(value) and float(value).is_integer()):
        return str(value if isinstance(value, str) else int(value))
    raise SlabError(f"{name} has the key {value!r:.60}, but a type is a name or a whole number.")


def by_type(name: str, value: Mapping[object, object]) -> dict[str, float]:
    checked = {type_name(name, key): finite(f"{name}[{key!r}]", value[key]) for key in value}
    if len(checked) < len(value):
        raise SlabError(f"{name} lists a type twice, as a number and as a name. Keep one.")
    return checked


def charges(name: str, value: object) -> PerAtom | None:
    """Accept None, a dict by type, an array's name, or one number for each atom."""
    if value is None or (isinstance(value, str) and value and "=" not in value):
        return value and str(value)
    if isinstance(value, Mapping):
        return by_type(name, value)
    expected = (
        "a dict by type such as {'Na': 1, 'Cl': -1}, an array's name, or one number for each atom"
    )
    array = real_array(name, value, expected)
    if array.ndim != 1:
        raise SlabError(f"{name} must be {expected}, not an array of shape {array.shape}.")
    return array


def per_atom(name: str, value: object) -> PerAtom | float:
    """Accept what `charges` does except None, or one number for all atoms."""
    if value is None or is_real(scalar(value)):
        return finite(name, value)
    checked = charges(name, value)
    assert checked is not None
    return checked


def index_rows(name: str, value: object, width: int) -> np.ndarray:
    """Atom indices, (M, width), distinct within each row."""
    rows = {1: "a list", 2: "pairs", 3: "triples", 4: "quads"}[width]
    expected = f"{rows} of atom indices, of shape (M, {width})"
    if isinstance(value, Set):
        value = sorted((sorted(row) if isinstance(row, Set) else row for row in value), key=repr)
    array = real_array(name, value, expected)
    if array.size and (array.ndim != 2 or array.shape[1] != width):
        raise SlabError(f"{name} must be {expected}, not an array of shape {array.shape}.")
    array = array.reshape(-1, width)
    for fault, bad in (
        ("has an index that is not a whole number", array != np.rint(array)),
        ("has an index out of range; atoms count from 0", (array < 0) | (array >= 2**31)),
        ("pairs an atom with itself", np.diff(np.sort(array, axis=1), axis=1) == 0),
    ):
        if bad.any():
            n = int(bad.any(axis=1).argmax())
            raise SlabError(f"{name}[{n}] = ({', '.join(f'{i:.15g}' for i in array[n])}) {fault}.")
    return array.astype(np.int64)


def mask_length(value: object) -> int | None:
    """The length of a boolean mask, or None if the value is no mask."""
    with contextlib.suppress(TypeError, ValueError):
        if (array := np.asarray(value)).dtype == bool and array.ndim == 1:
            return len(array)
    return None


def atom_list(name: str, value: object) -> np.ndarray:
    """Atom indices in the given order, from a list of them or a mask."""
    if isinstance(value, Set):
        value = sorted(value)
    if mask_length(value) is not None:
        return np.flatnonzero(np.asarray(value))
    array = real_array(name, value, "a list of atom indices, or a mask")
    if array.ndim != 1:
        raise SlabError(
            f"{name} must be a list of atom indices, not an array of shape {array.shape}."
        )
    indices = index_rows(name, array[:, None], 1).ravel()
    if indices.max(initial=0) < 2 and len(set(indices)) < len(indices):
        raise SlabError(
            f"{name}: there is nothing but 0 and 1, which as indices would be those two atoms. "
            "For a mask, give True and False, as with np.asarray(mask, bool)."
        )
    return indices


def atom_set(name: str, value: object) -> np.ndarray:
    """Atom indices in rising order and without repeats, from a list of them or a mask."""
    indices = atom_list(name, value)
    return indices if (np.diff(indices) > 0).all() else np.unique(indices)


def mask_fits(name: str, size: int | None, count: int) -> None:
    if size not in (None, count):
        raise SlabError(
            f"{name} was given a mask for {size} atoms, but there are {count}. Make the mask "
            "from these atoms, or give indices."
        )


def within(name: str, indices: np.ndarray | int, count: int) -> None:
    if (last := int(np.max(indices, initial=-1))) >= count:
        raise SlabError(
            f"{name} has the index {last}, which is out of range for {count} atoms. After adding "
            "or removing atoms, set the indices anew."
        )


def one_or_each(
    name: str, value: object, count: int, least: float = -math.inf
) -> float | np.ndarray:
    expected = f"one number, or {count} of them"
    array = real_array(name, value, expected)
    if array.shape not in ((), (count,)):
        raise SlabError(f"{name} must be {expected}, not an array of shape {array.shape}.")
    if (array < least).any():
        raise SlabError(f"{name} must be at least {least:g}, not {array.min():g}.")
    return array if array.ndim else float(array)


def choice(name: str, value: object, known: tuple[str | None, ...]) -> None:
    if not isinstance(value, str | None) or value not in known:
        raise SlabError(
            f"{name} must be one of {', '.join(map(repr, known))}, not {value!r}."
            + suggestion(value, [word for word in known if word])
        )


def shares(name: str, value: object) -> float | np.ndarray:
    expected = "a number from 0 to 1, or one for each excluded pair"
    array = real_array(name, value, expected)
    if array.ndim > 1 or (array < 0).any() or (array > 1).any():
        raise SlabError(f"{name} must be {expected}, not {value!r:.80}.")
    return array if array.ndim else float(array)


def plain(array: np.ndarray) -> np.ndarray:
    """The array as writable doubles in C order, which the kernels are compiled for."""
    if array.flags.carray and array.dtype == _FLOAT:
        return array
    return np.array(array, dtype=float, order="C")
