"""From ASE's atoms to the engine's arrays, and back to eV and Å.

Start with `slab`, which adds up `coulomb` and `short_range`. `prepared` is the immutable system
that follows from the options, the cell and the types. `shared` has all that MPI ranks agree on.
"""
