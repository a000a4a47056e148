"""MMM2D: the near formula between neighbouring slices, and the far formula between the rest.

Start with `plan`. The kernels are in `near` and `far`, and the error bounds in `bounds`.
"""
