"""The constraints, from ASE's contract down to their kernels. Private."""
