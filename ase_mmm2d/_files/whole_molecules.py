"""Puts the molecules that a periodic border has cut together again."""

import numpy as np

from .formats.molecule_ids import bonded_molecules


def steps_to_make_whole(bonds: np.ndarray, fractions: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """By how many periods each atom moves; `fractions` are its place along the period.

    Of a molecule's pieces, the largest stays, or else that whose image `flags` are nearest to
    zero. One that is bonded all the way round cannot be whole, and stays.
    """
    crossings = np.rint(fractions[bonds[:, 0]] - fractions[bonds[:, 1]]).astype(int)
    pieces = bonded_molecules(bonds[crossings == 0], len(fractions))
    links: dict[int, set[tuple[int, int]]] = {}
    for (first, second), step in zip(
        pieces[bonds[crossings != 0]].tolist(), crossings[crossings != 0].tolist(), strict=True
    ):
        links.setdefault(first, set()).add((second, step))
        links.setdefault(second, set()).add((first, -step))

    sizes, remoteness = np.bincount(pieces), np.bincount(pieces, np.abs(flags))
    steps, done = np.zeros(len(sizes), dtype=int), set[int]()
    for anchor in sorted(links, key=lambda piece: (-sizes[piece], remoteness[piece])):
        if anchor not in done:
            found = _follow(links, anchor)
            done.update(found)
            if all(found[b] == found[a] + step for a in found for b, step in links[a]):
                steps[list(found)] = list(found.values())
    return steps[pieces]


def _follow(links: dict[int, set[tuple[int, int]]], anchor: int) -> dict[int, int]:
    """The step of every piece that is linked to one which stays."""
    found, waiting = {anchor: 0}, [anchor]
    while waiting:
        piece = waiting.pop()
        for other, step in links[piece]:
            if other not in found:
                found[other] = found[piece] + step
                waiting.append(other)
    return found
