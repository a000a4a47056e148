"""From ASE's atoms to the engine's arrays, and back to eV and Å.

Start with `context`, through which every evaluation goes. It holds the immutable `system` and its
`working_state`, which adds up `coulomb` and `short_range`. `shared` has what MPI ranks agree on.
"""
