"""The height of a film that drifts, and that may have lost some molecules."""

import numpy as np

_LAYER = 5.0  # Å
_LEAST_SHARE = 0.1


def centre_of_film(heights: np.ndarray, masses: np.ndarray) -> float:
    """The centre of mass, without the vapour and the few molecules that have left."""
    median = np.sort(heights)[len(heights) // 2]
    places = np.floor((heights - median) / _LAYER + 0.5)
    layers, counts = np.unique(places, return_counts=True)
    is_dense = counts >= _LEAST_SHARE * counts.max()
    layers, counts = layers[is_dense], counts[is_dense]
    # Dense layers that touch are one piece, such as a film or an electrode.
    pieces = np.cumsum(np.diff(layers, prepend=layers[0]) > 1)
    sizes = np.bincount(pieces, counts)
    layers = layers[sizes[pieces] >= _LEAST_SHARE * sizes.max()]
    is_inside = (places >= layers[0] - 1) & (places <= layers[-1] + 1)
    return float(np.average(heights[is_inside], weights=masses[is_inside]))
