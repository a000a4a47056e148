"""Runs: what steps them, holds their tension, and lets them go on from a file.

Start with `slab_dynamics`.
"""
