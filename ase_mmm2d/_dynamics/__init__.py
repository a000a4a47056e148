"""Runs: what steps them, holds their tension, writes them down and lets them go on from a file.

Start with `slab_dynamics`, and then `integrator`.
"""
