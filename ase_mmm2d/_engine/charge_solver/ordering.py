"""Orders sites from coarse to fine, and finds each one's nearest predecessors."""

import math

import numpy as np

from ..._geometry.lattice import Lattice, offset
from ..._runtime.jit import kernel

_RADIUS = 3  # the column of a block's radius, after its centre


def coarse_to_fine(lattice: Lattice, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Order the sites so that each is the furthest from all before it. Give that distance."""
    from scipy.spatial import cKDTree  # slow to import

    count = len(sites)
    compact = cKDTree(sites[:, :3]).indices  # so that a run of sites fills a small box
    size = math.ceil(math.sqrt(count) / 2)
    places = sites[compact]
    starts = np.arange(0, count, size)
    low, high = (pick.reduceat(places[:, :3], starts) for pick in (np.minimum, np.maximum))
    blocks = np.column_stack(((low + high) / 2, np.linalg.norm(high - low, axis=1) / 2))
    order, spacings = np.empty(count, dtype=np.int64), np.empty(count)
    work = np.full(count, np.inf), starts.copy()
    _order(lattice, np.concatenate((places, blocks)), size, work, order, spacings)
    return compact[order], spacings


@kernel
def _order(
    lattice: Lattice,
    rows: np.ndarray,
    size: int,
    work: tuple[np.ndarray, np.ndarray],
    order: np.ndarray,
    spacings: np.ndarray,
) -> None:
    """Pick the furthest site again and again, and keep each site's distance to the picked ones.

    `rows` has the sites, and then the bounding spheres of blocks of `size` sites. A block is
    skipped if the new site is too far away to lower any distance in it.
    """
    distances, furthest = work
    count = len(order)
    chosen = 0
    for n in range(count):
        order[n], spacings[n], distances[chosen] = chosen, distances[chosen], -1.0
        following = chosen
        for block in range(len(furthest)):
            x, y, z = offset(lattice, rows, chosen, count + block)
            reach = distances[furthest[block]] + rows[count + block, _RADIUS]
            if x * x + y * y + z * z <= reach * reach or block == chosen // size:
                furthest[block] = block * size
                for i in range(block * size, min(count, (block + 1) * size)):
                    x, y, z = offset(lattice, rows, chosen, i)
                    distances[i] = min(distances[i], math.sqrt(x * x + y * y + z * z))
                    if distances[i] > distances[furthest[block]]:
                        furthest[block] = i
            if distances[furthest[block]] > distances[following]:
                following = furthest[block]
        chosen = following


def predecessors(
    lattice: Lattice, sites: np.ndarray, spacing: float, first: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """List each site from `first` on, and up to `count` of the nearest sites before it.

    Gives their numbers, filled up with −1, and the places of their images, (sites, count + 1, 3).
    No site is further than `spacing` from one of those before `first`.
    """
    from scipy.spatial import cKDTree

    places, origins = lattice.surroundings(sites, min(lattice.ly, 6 * spacing))
    own = np.arange(first, len(sites))[:, None]
    tried = min(len(places), math.ceil(1.1 * count * len(sites) / first))
    found = cKDTree(places).query(sites[first:, :3], tried)[1]
    is_later = origins[found] >= own
    picks = is_later.argsort(axis=1, kind="stable")[:, :count]
    found, missing = np.take_along_axis(found, picks, 1), np.take_along_axis(is_later, picks, 1)
    numbers = np.hstack((own, np.where(missing, -1, origins[found])))
    return numbers, np.concatenate((sites[first:, None, :3], places[found]), axis=1)
