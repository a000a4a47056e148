"""The list of pairs that the pair kernels find touching."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.jit import inlined

NO_CONTACTS = np.zeros((0, 2), dtype=np.int64)
LARGEST_CONTACT_RADIUS = 0.5  # Å; subtracting 1/r from further out loses no digits that matter
_SPARE_PAIRS = 1 << 21


class ContactLog(NamedTuple):
    pairs: np.ndarray  # (capacity, 2)
    tally: np.ndarray  # (1,): it goes on counting when the log is full


@inlined
def is_full(log: ContactLog) -> bool:
    return log.tally[0] > len(log.pairs)


@inlined
def note_contact(log: ContactLog, i: int, j: int) -> None:
    if log.tally[0] < len(log.pairs):
        log.pairs[log.tally[0], 0], log.pairs[log.tally[0], 1] = i, j
    log.tally[0] += 1


def most_contacts(sites: int) -> int:
    return 32 * sites + _SPARE_PAIRS


def some_of_too_many(contacts: np.ndarray) -> np.ndarray:
    """Give a few of the pairs of a heap that is too dense to list, and (-1, -1) to mark that."""
    return np.vstack((contacts[:4096], (-1, -1)))


def with_contact_log(sites: int, run: Callable[[ContactLog], None]) -> np.ndarray:
    """Call run(log) with a log large enough, and return the touching pairs (i, j).

    `run` may give up once the log is full.
    """
    capacity, limit = sites + 64, most_contacts(sites)
    while True:
        log = ContactLog(np.empty((capacity, 2), dtype=np.int64), np.zeros(1, dtype=np.int64))
        run(log)
        count = log.tally.item()
        if count <= capacity:
            return log.pairs[:count] if count else NO_CONTACTS
        if capacity == limit:
            return some_of_too_many(log.pairs)
        capacity = min(8 * capacity, limit)


def renumbered(contacts: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Turn contacts between sorted entries into contacts between their sites. The mark −1 stays."""
    return np.where(contacts < 0, contacts, origins[contacts])
