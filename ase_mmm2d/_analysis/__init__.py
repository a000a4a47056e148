"""Observers that measure over a run.

Start with `profiles`. `pressure` gives each atom's share of the pressure, `correlated` the standard
error of a mean, and `table` writes the results.
"""
