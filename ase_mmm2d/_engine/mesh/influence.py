"""The smooth potential between two planes of the grid, for each wave vector in the plane.

Cut off at |z| = H and repeated every 2H, the far formula's kernel has the transform

    4π/k² (1 − e^(−k∥ H) cos k_z H),   and −2πH² at k = 0,

and it is exact for every pair within H − r_c. Times ψ(k r_c/c) and over the window's Ŵ², it is
turned back along z into a table against z − z'. Walls add their shifted images to that table, and
their mirrored images make a second one, against z + z'.
"""

import copy
import functools

import numpy as np
import scipy.fft

from ..._runtime.simd import Precision
from ..contract import Problem
from ..walls import Ladder
from .ewald_splitting import EwaldSplitting
from .tuning import MeshSettings

WAVE_Q, WAVE_ROW, WAVE_KX, WAVE_KY, WAVE_AMPLITUDE = range(5)  # columns of `Influence.waves`

_CHUNK = 1 << 16  # table entries at a time, to keep temporaries in the cache
_TINY = 1e-40  # Im f(x + i tiny)/tiny is f'(x) to round-off, with no difference taken


class Influence:
    """Tabulates the influence function for each wave vector within the band.

    `waves` has one of each ±k: its index q, its row of the tables, kx, ky and amplitude.

    Those of index p run from wave_starts[p] to wave_starts[p + 1]. `tables` is (1 or 2, rows,
    2 lags + 1); the middle column is for z − z' = 0, and for z + z' = twice `middle_plane`.
    """

    def __init__(
        self,
        problem: Problem,
        settings: MeshSettings,
        split: EwaldSplitting,
        *,
        lags: int,
        middle_plane: int,
        precision: Precision,
    ) -> None:
        lattice, walls, self._precision = problem.lattice, problem.walls, precision
        counts, spacing, band = settings.counts, settings.spacing, settings.band
        self._spacing, self._lags, self._band, self._psi = spacing, lags, band, split.psi
        self._walls, self.middle_plane = walls, middle_plane
        indices, vectors = (np.vstack(([0, 0], array)) for array in lattice.wave_vectors(band))
        squared = np.square(vectors).sum(axis=1)
        # Waves of one length, to round-off, share a row.
        keys = np.rint(squared * (2.0**46 / band**2))
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        self._squared = squared[first]
        damping = settings.in_plane.transform(2 * np.pi * indices / counts).prod(axis=1)
        amplitude = 1 / (lattice.area * damping**2)
        self.waves = np.column_stack((indices[:, 1], rows, vectors, amplitude))
        self.greatest_p = int(indices[-1, 0])
        self.wave_starts = indices[:, 0].searchsorted(np.arange(self.greatest_p + 2))
        # Each p but the first has two transforms, whatever its number of waves.
        transforms = np.maximum(2 * np.arange(self.greatest_p + 2) - 1, 0)
        self._work = self.wave_starts + 0.4 * transforms * counts[1]
        self._borders: dict[int, list[int]] = {}

        theta = np.pi * np.arange(int(band * spacing * lags / np.pi) + 1) / lags
        self._kz, self._signs = theta / spacing, (-1.0) ** np.arange(len(theta))
        self._z_scale = 1 / (spacing * settings.along_z.transform(theta) ** 2)
        self.tables = self._tabulate(slope=False)

    def share(self, part: int, parts: int) -> range:
        """Give the indices p of one part, which has about an equal share of the work."""
        if parts not in self._borders:
            wanted = np.linspace(0, self._work[-1], parts + 1)
            self._borders[parts] = np.abs(self._work[:, None] - wanted).argmin(axis=0).tolist()
        return range(*self._borders[parts][part : part + 2])

    @functools.cached_property
    def slopes(self) -> np.ndarray:
        """The tables' derivative by k∥², which only the virial needs."""
        return self._tabulate(slope=True)

    @functools.cached_property
    def by_strain(self) -> list["Influence"]:
        """These are its derivatives −δ_ab T − 2 k_a k_b dT/dk² by the strains xx, yy and xy."""
        rows = self.waves[:, WAVE_ROW].astype(int)
        kx, ky = self.waves[:, WAVE_KX, None], self.waves[:, WAVE_KY, None]
        derivatives = []
        for delta, product in ((1.0, kx * kx), (1.0, ky * ky), (0.0, kx * ky)):
            twin = copy.copy(self)
            twin.waves = self.waves.copy()
            twin.waves[:, WAVE_ROW] = np.arange(len(rows))
            tables = -delta * self.tables[:, rows] - 2 * product * self.slopes[:, rows]
            twin.tables = np.ascontiguousarray(tables, self._precision)
            derivatives.append(twin)
        return derivatives

    def _tabulate(self, slope: bool) -> np.ndarray:
        lags = self._lags
        tables = np.empty(
            (2 if self._walls else 1, len(self._squared), 2 * lags + 1), self._precision
        )
        offsets = np.arange(-lags, lags + 1)
        step = _CHUNK // lags + 1
        for start in range(0, tables.shape[1], step):
            in_plane = self._squared[start : start + step, None] + (_TINY * 1j if slope else 0)
            squared = in_plane + self._kz**2
            within = squared.real <= self._band**2 * (1 + 1e-12)
            psi = np.zeros_like(squared)
            psi[within] = self._psi(2 * squared[within] / self._band**2 - 1)
            for mirrored, table in enumerate(tables):
                cos, sin, tilt = self._series(in_plane, bool(mirrored))
                terms = cos * psi, sin * psi, tilt * psi[:, :1]
                cos, sin, tilt = (term.imag / _TINY if slope else term for term in terms)
                values = scipy.fft.irfft((cos - 1j * sin) * self._z_scale, 2 * lags)
                table[start : start + step] = values[:, offsets] + tilt * offsets * self._spacing
        return tables

    def _series(self, in_plane: np.ndarray, mirrored: bool) -> list[np.ndarray]:
        """Give the cos and sin terms of one table's kernel f(u), and the tilt that is not in them.

        Each charge w at u gives −f'' + k∥² f = 4π w δ, so the terms follow from the charges within
        ±H and the steps of f and f' between the two ends. Taking a line out of f removes the first
        step, which would ring, and the window reproduces lines exactly.
        """
        height = self._lags * self._spacing
        kz = self._kz
        flat = in_plane.real == 0
        k = np.sqrt(np.where(flat, 1.0, in_plane))
        squared = in_plane + kz**2
        origin = squared.real == 0
        squared[origin] = 1.0
        cos, sin, tilt = np.zeros_like(squared), np.zeros_like(squared), np.zeros_like(k)
        if not mirrored:
            echo = np.where(flat, 1.0, np.exp(-k * height)) * self._signs
            cos += np.where(origin, -2 * np.pi * height**2, 4 * np.pi * (1 - echo) / squared)
        ladders = self._walls.ladders() if self._walls else []
        for ladder in ladders:
            if (ladder.mirror < 0) != mirrored:
                continue
            places, weights, step, bend = self._ends(ladder, k, flat)
            phases = places[:, None] * kz
            even = (4 * np.pi * weights @ np.cos(phases) + self._signs * bend) / squared
            cos += np.where(origin, -2 * np.pi * weights @ (height - places) ** 2, even)
            sawtooth = self._signs * step * in_plane * np.append(0.0, 1 / kz[1:])
            sin += ladder.direction * (4 * np.pi * weights @ np.sin(phases) + sawtooth) / squared
            tilt += ladder.direction * step / (2 * height)
        return [cos, sin, tilt]

    def _ends(self, ladder: Ladder, k: np.ndarray, flat: np.ndarray) -> list[np.ndarray]:
        """Give a ladder's rungs within H, turned to run upwards, and the steps of f and f' at ±H.

        For k∥ = 0 a rung gives −4π max(0, u − u_rung), which vanishes between the walls.
        """
        walls, height = self._walls, self._lags * self._spacing
        assert walls is not None
        middle = (1 - ladder.mirror) * self.middle_plane * self._spacing
        first = ladder.direction * (ladder.offset - middle)
        rungs = np.arange(int(walls.rungs_within(np.array(first), height)) + 1)
        places, weights = first + walls.period * rungs, ladder.weight * walls.round_trip**rungs
        outside = weights[-1] * np.exp(-k * max(places[-1] - height, 0.0)) * walls.ladder_sum(k)
        places, weights = places[:-1], weights[:-1]
        at_top = (np.exp(-k * (height - places)) * weights).sum(axis=1, keepdims=True)
        at_bottom = (np.exp(-k * (height + places)) * weights).sum(axis=1, keepdims=True)
        at_bottom = at_bottom + outside * np.exp(-2 * k * height)
        step = np.where(flat, -2 * weights @ (height - places), (at_top + outside - at_bottom) / k)
        bend = np.where(flat, -2 * weights.sum(), outside - at_top - at_bottom)
        return [places, weights, 2 * np.pi * step, 2 * np.pi * bend]
