"""The units of GROMACS and OpenMM, which are kJ/mol, nm and ps, in ASE's."""

from ase import units

KJ, NM, PS = units.kJ / units.mol, 10.0, 1000 * units.fs
