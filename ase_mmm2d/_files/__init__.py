"""Reading the files that users bring, and writing results without risk to them.

Start with `reader`, which has `read_slab`. It picks a parser from `formats`, adds the `topology`
and the charges, and undoes the `wrapping` along the open axis.
"""
