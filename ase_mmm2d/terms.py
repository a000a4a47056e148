"""Short-range terms, for the calculator's `short_range`. Each is a plain record of parameters."""

from ._terms.pair.pair_term import BornMayerHuggins, Buckingham, LennardJones, PairTable
from ._terms.term import HarmonicAngles, HarmonicBonds, HarmonicWall, LennardJones93Wall

__all__ = [
    "BornMayerHuggins",
    "Buckingham",
    "HarmonicAngles",
    "HarmonicBonds",
    "HarmonicWall",
    "LennardJones",
    "LennardJones93Wall",
    "PairTable",
]
