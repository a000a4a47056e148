"""Refusals of the engine, which the layer above puts into the user's units and words."""

import numpy as np

from .._runtime.errors import SlabError


class AccuracyError(SlabError):
    """The accuracy asked for is beyond the method.

    The engine knows no units, so it reports `least`, the best it can do in e²/Å², and the
    caller words the message.
    """

    def __init__(self, method: str, least: float) -> None:
        super().__init__(method, least)
        self.method = method
        self.least = least
        self.is_magnified = False  # by soft responsive charges


class CoincidenceError(SlabError):
    """Pairs of sites, (M, 2), lie on top of each other; the caller knows their atoms."""

    def __init__(self, pairs: np.ndarray) -> None:
        super().__init__(pairs)
        self.pairs = pairs


class NoMinimumError(SlabError):
    """The energy falls without end as charge moves onto or off a responsive site."""

    def __init__(self, site: int) -> None:
        super().__init__(site)
        self.site = site


class SingularError(SlabError):
    """Clouds overlap so far that round-off decides how they share their charge."""
