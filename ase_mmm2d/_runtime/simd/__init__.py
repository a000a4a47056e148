"""Explicit vectors of doubles or of singles for Numba kernels.

LLVM's own vectoriser gives up on loops whose polynomial degree is only known at run time, so the
kernels say what a vector is. A vector has `LANES` lanes, or twice as many after `join`; LLVM maps
it to whatever registers the processor has. The operators + - * / < >= and & work lane by lane, and
stretch scalars. A vector has the precision of the array that it is loaded from, so one kernel
serves both, and Numba compiles the one that it is given.

Each function's Python body states its meaning and runs when the JIT is off.
"""

# ruff: noqa: F401

from .blocks import (
    ALL_LANES,
    FAR,
    Columns,
    add_to_block,
    far_unless,
    fetch_block,
    load_block,
    lookup,
    mask_of,
)
from .lists import (
    LONGEST_SINGLE_OFFSET,
    add_totals,
    append_lanes,
    difference,
    put_place,
)
from .lowering import EVERY_LANE, HAS_AVX512, LANES, Vector
from .memory import Precision, Scratch, aligned_copy, aligned_zeros
from .operations import (
    bits,
    choose,
    first_lane,
    floor,
    greatest,
    halves,
    in_precision_of,
    is_single,
    item,
    join,
    keep,
    lane_numbers,
    lanes_of,
    load,
    load_quartet,
    load_record,
    load_tile,
    load_tiles,
    load_wide,
    maximum,
    minimum,
    multiply_add,
    poll,
    power_of_two,
    reciprocal,
    rint,
    rsqrt,
    splat,
    splat_like,
    sqrt,
    store,
    swap_pairs,
    total,
)
from .rows import (
    Rows,
    add_records,
    in_batches,
    listed_rows,
    load_indices,
    load_records,
    load_rows,
    run_of_rows,
    store_rows,
)
from .tiles import QUARTET, TILE, TILES_AT_ONCE, repeated_columns
