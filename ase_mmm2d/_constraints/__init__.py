"""The constraints, from ASE's interface down to their kernels.

`bonds` has `RigidBonds`, and `driven` has `RigidPlate` and `FixVelocity`. `inventory` tells other
layers what any constraint holds, be it ASE's or ours.
"""
