"""ASE's calculator interface, and nothing else.

Start with `calculator`. `index_watch` and `run_watch` refuse the atoms and the integrators with
which it would be wrong.
"""
