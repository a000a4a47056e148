"""Observers whose sums go into the restart file of the dynamics that they are attached to."""

from typing import Any

Sums = dict[str, Any]  # arrays, and whatever JSON holds


class Resumable:
    """The keys of the sums are a stored format."""

    def _sums(self) -> Sums:
        raise NotImplementedError

    def _resume(self, sums: Sums) -> None:
        raise NotImplementedError


def sums_of(observer: Resumable) -> Sums:
    return observer._sums()


def resume(observer: Resumable, sums: Sums) -> None:
    observer._resume(sums)
