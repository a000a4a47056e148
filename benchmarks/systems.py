"""The benchmark systems: shuffled ±1 charges on jittered simple cubic sites 3 Å apart."""

import numpy as np
from ase import Atoms

SITES = {
    "cube-8": (2, 2, 2),
    "cube-64": (4, 4, 4),
    "cube-150": (5, 5, 6),
    "cube-216": (6, 6, 6),
    "cube-1k": (10, 10, 10),
    "cube-3k": (14, 14, 14),
    "cube-10k": (22, 22, 22),
    "cube-30k": (31, 31, 32),
    "cube-100k": (46, 46, 46),
    "cube-1M": (100, 100, 100),
    "column-1k": (3, 3, 112),
    "film-1k": (16, 16, 4),
    "film-10k": (50, 50, 4),
    "film-100k": (158, 158, 4),
    "film-1M": (500, 500, 4),
}


def build(name: str) -> Atoms:
    counts = SITES[name]
    rng = np.random.default_rng(0)
    sites = np.indices(counts).reshape(3, -1).T
    positions = 3.0 * (sites + 0.5 + rng.uniform(-0.3, 0.3, sites.shape))
    charges = rng.permutation(np.resize([1.0, -1.0], len(sites)))
    return Atoms(
        numbers=np.where(charges > 0, 11, 17),
        positions=positions,
        charges=charges,
        cell=3.0 * np.array(counts),
        pbc=(True, True, False),
    )
