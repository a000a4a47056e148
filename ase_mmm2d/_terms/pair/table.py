"""Potentials that are given at points."""

import numpy as np

from ..._runtime.errors import SlabError
from ..._values import checks
from .pair_term import PairTerm
from .potential import Curve, Potential

_MOST_PIECES = 1 << 14  # for a table whose points are not evenly spaced


class PairTable(PairTerm):
    """A pair potential that is given at points, and interpolated by a cubic spline.

    Parameters
    ----------
    parameters : dict
        (r, energy) in Å and eV for each pair of types, with r rising. A table must reach its
        cutoff, and a pair of atoms below its start is an error.
    cutoff, shift, exclusion_scales
        As for `LennardJones`.

    Examples
    --------
    >>> from ase import Atoms
    >>> from ase_mmm2d import MMM2DCalculator, terms
    >>> atoms = Atoms("Ar2", [(0, 0, 0), (0, 0, 2)], cell=[30, 30, 0])
    >>> atoms.pbc = True, True, False
    >>> term = terms.PairTable({("Ar", "Ar"): ([1, 2, 3, 4], [9, 4, 1, 0])}, cutoff=4.0)
    >>> calculator = MMM2DCalculator(charges={"Ar": 0}, short_range=[term])
    >>> round(calculator.get_potential_energy(atoms), 4)  # eV
    4.0
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        for pair, (r, _) in self._pairs().items():
            if not r[0] < self._cutoff_of(pair) <= r[-1] * (1 + 1e-12):
                raise SlabError(
                    f"PairTable[{pair}] runs from {r[0]:g} to {r[-1]:g} Å, which does not cover "
                    f"the cutoff of {self._cutoff_of(pair):g} Å. Extend it, or change the cutoff."
                )

    def _checked(self, label: str, value: object) -> np.ndarray:
        expected = "(r, energy), two lists of equal length with at least 4 points"
        table = checks.real_array(label, value, expected)
        if table.ndim != 2 or len(table) != 2 or table.shape[1] < 4:
            raise SlabError(f"{label} must be {expected}, not an array of shape {table.shape}.")
        if table[0, 0] < 0 or (np.diff(table[0]) <= 0).any():
            raise SlabError(f"The distances of {label} must rise, and not be negative. Sort them.")
        table.flags.writeable = False
        return table

    def _curve(self, values: np.ndarray, cutoff: float) -> Curve:
        """Resample to even pieces, so the kernel needs no search. One lies past the cutoff."""
        from scipy.interpolate import CubicHermiteSpline, CubicSpline  # slow to import

        r, energy = values
        spline = CubicSpline(r, energy)
        steps = np.diff(r)
        step = (r[-1] - r[0]) / len(steps)
        if np.ptp(steps) > 1e-6 * step:
            step = max(steps.min() / 8, (cutoff - r[0]) / _MOST_PIECES)
        nodes = r[0] + step * np.arange(int((cutoff - r[0]) / step) + 3)
        even = CubicHermiteSpline(np.arange(len(nodes)), spline(nodes), step * spline(nodes, 1))
        return Curve(Potential(cutoff, least=r[0], per_piece=1 / step), even.c.T)
