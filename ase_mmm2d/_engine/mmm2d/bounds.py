"""Bounds on what the cutoffs of the near and the far formula leave out, for any lattice."""

import math

import numpy as np

from ..._geometry.lattice import Lattice


def _covering_radius(lattice: Lattice) -> float:
    """No wave vector is further than this from the reciprocal lattice: half a brick's diagonal."""
    return math.pi * math.hypot(1 / lattice.lx, 1 / lattice.ly)


def _shortest_wave(lattice: Lattice) -> float:
    """No k ≠ 0 is shorter: those with p = 0 are multiples of b*, the rest have kx ≥ 2π/lx."""
    return 2 * math.pi / max(lattice.lx, lattice.ly)


def _far_prefactor(lattice: Lattice, cutoff: float, distance: float) -> float:
    delta = _covering_radius(lattice)
    shell = 0.5 * ((cutoff + delta) ** 2 - max(cutoff - delta, 0.0) ** 2)
    field = shell + (cutoff + delta) / distance + 1 / distance**2
    return field * max(1.0, 1 / max(cutoff, _shortest_wave(lattice)))


def far_error(lattice: Lattice, cutoff: float, distance: float) -> float:
    """Bound on the field's length and on the potential (per Å) of the terms with k > cutoff.

    Between π(t − δ)² A/4π² and π(t + δ)² A/4π² wave vectors are shorter than t, δ being the
    covering radius. Summing (2π/A) Σ e^(−k d) by parts with these counts gives

        e^(−K d) [((K + δ)² − max(K − δ, 0)²)/2 + (K + δ)/d + 1/d²]

    for |z| ≥ d; the potential's terms are smaller by 1/k.
    """
    return math.exp(-cutoff * distance) * _far_prefactor(lattice, cutoff, distance)


def far_cutoff(lattice: Lattice, distance: float, error: float) -> float:
    """Give a cutoff, close to the least, whose `far_error` is below `error`."""
    cutoff = 0.0
    while (
        needed := math.log(_far_prefactor(lattice, cutoff, distance) / error) / distance
    ) > cutoff:
        # From zero, the potential's factor 1/k is at its worst and would overshoot.
        cutoff = needed + 0.02 / distance if cutoff else 0.5 * needed + 1e-3 / distance
    return cutoff


def bessel_terms(lattice: Lattice, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Choose the terms (p, l), l ≠ 0, of the Bessel sum that leave less than `error`.

    With |y| ≤ ly/2, term (p, l) has an argument of at least w = ω_p (|l| − ½) ly > 2, where
    K₀(w) < K₁(w) < 1.1 e^(−w). So the term and its derivatives are below
    4.4 max(1, ω_p) e^(−w)/lx. Beyond w = 60 all terms together are far below round-off.
    """
    step = 2 * math.pi * lattice.ly / lattice.lx
    rows = int(60 / step) + 1
    p, row = np.divmod(np.arange(2 * rows * rows), rows)
    p, row = p + 1, row + 1
    omega = 2 * np.pi * p / lattice.lx
    sizes = 4.4 * np.maximum(1.0, omega) * np.exp(-step * p * (row - 0.5)) / lattice.lx
    smallest_first = np.argsort(sizes)
    kept = smallest_first[2 * np.cumsum(sizes[smallest_first]) > error]
    return np.tile(p[kept], 2), np.concatenate((row[kept], -row[kept]))


def polygamma_terms(lattice: Lattice, depth: float, error: float) -> tuple[int, int]:
    """N_ψ, and how many terms of the polygamma sum leave less than `error` for |z| ≤ depth.

    With N_ψ ≥ 2ρ/lx + 1 the terms alternate and fall at least fourfold, so the first one left out
    is the bound. Term n and its gradient are below 8 (n + 1) 4^−n max(1, 1/lx)/lx.
    """
    first_smooth = math.ceil(math.hypot(lattice.ly, 2 * depth) / lattice.lx) + 1
    scale = 8 * max(1.0, 1 / lattice.lx) / lattice.lx
    terms = 1
    while scale * (terms + 1) * 0.25**terms > error:
        terms += 1
    return first_smooth, terms
