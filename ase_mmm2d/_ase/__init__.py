"""ASE's calculator interface, and nothing else.

Start with `calculator`. `snapshot` notices changes of the atoms, and `sampler` evaluates for an
observer without disturbing the run.
"""
