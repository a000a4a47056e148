"""Binds the short-range terms to the types and the exclusions of some atoms."""

import itertools
import warnings

import numpy as np

from .._geometry.exclusions import distinct_exclusions
from .._geometry.neighbours.kept import KeptLists
from .._options.record import Options
from .._runtime.errors import SlabError
from .._terms import bound as contract
from .._terms.bonded.listed import Springs
from .._terms.pair import summation as pairs
from .._terms.pair.pair_term import PairTerm
from .._terms.pair.table import potential_of
from .._terms.soft_walls import SoftWall
from .._terms.term import (
    HarmonicAngles,
    HarmonicBonds,
    HarmonicWall,
    LennardJones93Wall,
    Term,
    Wall,
)
from .._values import checks
from .._values.per_atom import Types


def bind(term: Term, options: Options, types: Types, seen: set[str]) -> contract.BoundTerm | None:
    """The engine's term, or None if it is zero. `seen` has all types that the atoms have had."""
    _check_types(term, types, seen)
    if isinstance(term, PairTerm):
        return _pairs(term, options, types)
    if isinstance(term, Wall):
        return _wall(term, types)
    assert isinstance(term, HarmonicBonds | HarmonicAngles)
    if isinstance(term, HarmonicBonds):
        atoms, rest = np.array(term.pairs), term.length
    else:
        atoms, rest = np.array(term.triples), np.radians(term.degrees)
    checks.within(term.name, atoms, len(types.codes))
    return Springs(atoms, np.full(len(atoms), term.k), np.full(len(atoms), rest))


def _check_types(term: Term, types: Types, seen: set[str]) -> None:
    """A table by element may cover more than the atoms; any other unknown name is a slip."""
    named = term._types()
    for key in sorted(named - seen) if len(types.codes) else ():
        if types.array_name:
            raise SlabError(
                f"{term.name} has the type {key!r}, but the array {types.array_name!r} holds "
                f"{', '.join(types.names)}.{checks.suggestion(key, types.names)} Correct it, or "
                "leave it out."
            )
        for name in [it for it in types.names if it not in named and it[0] == key[0]][:1]:
            warnings.warn(
                f"{term.name} lists {key}, which no atom is, and not {name}. Is that a slip?",
                stacklevel=2,
            )
    groups = term._pairs() if isinstance(term, PairTerm) else [(key,) for key in named]
    if groups and len(types.codes) and not any(seen.issuperset(group) for group in groups):
        raise SlabError(
            f"{term.name} matches no {'pair' if isinstance(term, PairTerm) else 'atom'}: it lists "
            f"{', '.join('-'.join(group) for group in groups)}, and the atoms are "
            f"{', '.join(types.names)}. Correct the term, or leave it out."
        )


def _pairs(term: PairTerm, options: Options, types: Types) -> pairs.PairSum | None:
    potentials, pieces, numbers = list[pairs.Potential](), [pairs.NO_PIECES], {}
    for pair, values in term._pairs().items():
        if not set(types.names).issuperset(pair):
            continue
        potential, own = potential_of(term, pair, values)
        if own.any() or potential.a or potential.c12 or potential.c6 or potential.c8:
            numbers[pair] = len(potentials)
            potentials.append(potential._replace(first_piece=sum(map(len, pieces))))
            pieces.append(own)
    if not potentials:
        return None
    # Atoms of other types take no part, and cost nothing.
    kinds = {name: n for n, name in enumerate(sorted(set(itertools.chain(*numbers))))}
    rows = np.full((len(kinds), len(kinds)), -1)
    for (first, second), number in numbers.items():
        rows[kinds[first], kinds[second]] = rows[kinds[second], kinds[first]] = number
    of_atoms = types.spread(dict(kinds), -1).astype(np.int64)
    members = np.flatnonzero(of_atoms >= 0)
    scales = options.exclusion_scales if term.exclusion_scales is None else term.exclusion_scales
    exclusions = distinct_exclusions(options.exclusions, scales)
    cutoff = max(potential.cutoff for potential in potentials)
    lists = KeptLists(members, of_atoms[members], rows, cutoff, exclusions)
    return pairs.PairSum(term.name, lists, potentials, np.concatenate(pieces))


def _wall(term: Wall, types: Types) -> SoftWall:
    def spread(value: object) -> np.ndarray:
        return (
            types.spread(value, 0.0)
            if isinstance(value, dict)
            else np.full(len(types.codes), value)
        )

    inward = 1.0 if term.side == "lower" else -1.0
    if isinstance(term, HarmonicWall):
        return SoftWall(term.height, inward, 0.0, spread(term.k), np.zeros(0))
    assert isinstance(term, LennardJones93Wall)
    sigmas = spread(term.sigma)
    return SoftWall(term.height, inward, term.cutoff, spread(term.epsilon) * (sigmas > 0), sigmas)
