"""What Coulomb's sum and the short-range terms share.

Start with `lattice`, which has the periodic cell and the minimum image. `neighbours` finds the
pairs within a cutoff, and `exclusions` lists those that do not count.
"""
