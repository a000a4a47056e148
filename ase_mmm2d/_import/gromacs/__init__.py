"""`from_gromacs`.

Start with `load_run`. `program` calls gmx, and `dump` parses what it prints of a run file.
`topology` lays the molecules out, `force_field` and `mdp` translate, and `judge` compares energies.
"""
