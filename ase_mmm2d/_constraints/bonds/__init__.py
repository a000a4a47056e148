"""`RigidBonds`: SETTLE for triangles, rigid bodies, and SHAKE and RATTLE for the rest.

Start with `constraint`, which is ASE's interface. `clusters` sorts the bonds by the solver that
suits them, and `molecules` calls those solvers.
"""
