"""`from_openmm`.

Start with `load_system`, the only module here that works without OpenMM. `forces` translates each
force, and `conversion` has OpenMM judge the result.
"""
