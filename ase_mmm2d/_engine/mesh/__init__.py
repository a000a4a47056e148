"""The mesh method: Ewald summation, with a pair sum in real space and the smooth rest on a grid.

Start with `step`, which is one evaluation. `ewald_splitting`, `window` and `influence` are its
tables, and `tuning` chooses the cutoff and the grid for a tolerance.
"""
