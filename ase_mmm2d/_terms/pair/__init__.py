"""Pair potentials with a cutoff.

Start with `pair_term`, which turns parameters by type into a `potential` for each pair of types.
`summation` adds those up over a neighbour list, with the kernel in `tile_sum` and the formulas in
`curves`. `tail` is the long-range correction for a slab.
"""
