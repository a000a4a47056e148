"""The engine's refusals, in the user's units and words."""

import math

import numpy as np

from .._engine.refusals import AccuracyError, CoincidenceError, NoMinimumError, SingularError
from .._geometry.lattice import COINCIDENT
from .._options.record import Options
from .._runtime.errors import SlabError

OF_THE_ENGINE = AccuracyError, CoincidenceError, NoMinimumError, SingularError

_TOO_SOFT = (
    "The clouds are so wide for their spacing that moving charge among them costs almost "
    "nothing, which magnifies round-off. Narrow the widths, or give a hardness."
)


def in_words(error: SlabError, options: Options, unit: float) -> SlabError:
    """Reword an error of the engine. `unit` turns its least error into the least tolerance."""
    if isinstance(error, AccuracyError):
        name = "tolerance" if options.pairwise_error is None else "pairwise_error"
        least = error.least * unit
        digit = 10.0 ** math.floor(math.log10(least))
        return SlabError(
            f"{name}={getattr(options, name):g} is lost in round-off for this system. The "
            f"least that method {error.method!r} can reach is "
            f"{name}={math.ceil(least / digit) * digit:.0e}."
            + (f" {_TOO_SOFT}" if error.is_magnified else "")
        )
    if isinstance(error, CoincidenceError):
        pairs = np.unique(error.pairs[:1000], axis=0)
        named = ", ".join(f"{i} and {j}" for i, j in pairs[:5]) + ", and more" * (len(pairs) > 5)
        return SlabError(
            f"Charged atoms coincide (within {COINCIDENT:g} Å, counting periodic images): atoms "
            f"{named}. Their energy is infinite. Remove the duplicates or move them apart; for a "
            "core and its shell, list the pair in exclusions with a scale of 0."
        )
    if isinstance(error, NoMinimumError):
        return SlabError(
            "The energy has no minimum: it falls without end as charge moves to or from atom "
            f"{error.site}. That atom is too soft for how near it is to others, or to a wall. "
            "Raise the hardness, or give widths, with which clouds in open space always have one."
        )
    return SlabError(f"The responsive charges do not converge. {_TOO_SOFT}")


def probe_on_a_charge(error: CoincidenceError, probed: np.ndarray | None) -> SlabError:
    """Word the error for a point, or for one of the uncharged atoms `probed`."""
    point, atom = error.pairs[0]
    which, fix = f"Point {point}", "leave `points` out for the values at the atoms"
    if probed is not None:
        which, fix = f"Uncharged atom {probed[point]}", "exclude the pair"
    return SlabError(
        f"{which} coincides with charged atom {atom} (counting periodic images), where "
        f"the potential is infinite. Move it, or {fix}."
    )
