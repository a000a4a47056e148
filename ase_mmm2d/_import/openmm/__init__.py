"""`from_openmm`. Its modules need OpenMM, all but `load_system`."""
