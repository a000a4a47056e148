"""Slab electrostatics on plain arrays, in Gaussian units (e and Å).

Start with `contract`, which says what the two methods, `mmm2d` and `mesh`, take and give. `planner`
picks one. `solver` adds exclusions, image charges in `walls`, and `gaussian_charges`. On top of it,
`charge_solver` finds the charges of electrodes.
"""
