"""Whole models, which are atoms with their calculator and constraints.

`restore` makes one from a stored frame, and `repeat_slab` makes a larger one.
"""
