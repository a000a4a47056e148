"""The constraints, from ASE's interface down to their kernels.

`bonds` has `RigidBonds`, and `plates` has `RigidPlate` and `FixVelocity`. `constraint_set` tells
other layers what all the atoms' constraints do together, be they ASE's or ours.
"""
