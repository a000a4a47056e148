"""The short-range terms, in eV and Å: a file for each, or for close relatives.

Start with `term`, the base of the public records, and `bound`, which says what a term gives once it
knows its atoms. `bonded/bonds` is the shortest example.
"""
