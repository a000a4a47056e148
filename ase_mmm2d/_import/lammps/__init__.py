"""`from_lammps`."""
