"""Which planes of the grid hold any sites in this step.

The planes lie at whole multiples of their spacing, wherever the slab is, so the energy depends on
the positions alone. They are stored in blocks of LANES, and empty blocks are not.
"""

import math

import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.simd import LANES
from ..contract import Problem


class GridPlanes:
    """Kind 0 is the targets, and kind 1 the sources.

    Plane n lies at z = (first_plane + n) × spacing, and a site's first plane is the whole part of
    z × per_plane + plane_offset. A kind's block b, planes LANES b onward, is stored in slot
    slots[kind, b], and slot s holds block blocks[s]. The targets have the first `target_slots`.
    """

    def __init__(
        self, problem: Problem, heights: tuple[float, float], spacing: float, width: int
    ) -> None:
        """`heights` leave the images out, which are in the pair loop but not on the grid."""
        lowest, top = heights
        self.on_grid = len(problem.sites) - problem.images
        # The margin keeps rounding from putting a site below the first plane.
        self.first_plane = math.floor(lowest / spacing - 1e-6) + 1 - width // 2
        self.per_plane, self.plane_offset = 1 / spacing, 1.0 - width // 2 - self.first_plane
        count = int(top / spacing + self.plane_offset + width + 1) // LANES + 1
        self.slots = np.zeros((2, count), dtype=np.int64)
        blocks = np.zeros(2 * count, dtype=np.int64)
        self.target_slots = self.slot_count = self._number(problem.targets, 0, width, blocks, 0)
        if len(sources := problem.sites[len(problem.targets) : self.on_grid]):
            self.slot_count = self._number(sources, 1, width, blocks, self.target_slots)
        self.blocks = blocks[: self.slot_count]
        # The heights at which a target may be, if none of its blocks is left out.
        is_unbroken = self.blocks[self.target_slots - 1] == self.target_slots - 1
        room = self.target_slots * LANES - width + 1 if is_unbroken else 0
        floor = -self.plane_offset * spacing
        self.unbroken_range = floor + 1e-6 * spacing, floor + (room - 1e-6) * spacing

    def _number(
        self, sites: np.ndarray, kind: int, width: int, blocks: np.ndarray, slot: int
    ) -> int:
        mapping = self.per_plane, self.plane_offset
        return _occupy(sites, mapping, width, self.slots[kind], blocks, slot)


@kernel
def _occupy(
    sites: np.ndarray,
    mapping: tuple[float, float],
    width: int,
    slots: np.ndarray,
    blocks: np.ndarray,
    slot: int,
) -> int:
    """Give the blocks that the sites touch a slot each, from `slot` on. Returns the next one."""
    per_plane, plane_offset = mapping
    for i in range(len(sites)):
        plane = np.uintp(sites[i, 2] * per_plane + plane_offset)
        slots[plane // np.uintp(LANES)] = 1
        slots[(plane + np.uintp(width // 2)) // np.uintp(LANES)] = 1
        slots[(plane + np.uintp(width - 1)) // np.uintp(LANES)] = 1
    for block in range(len(slots)):
        if slots[block]:
            slots[block], blocks[slot] = slot, block
            slot += 1
    return slot
