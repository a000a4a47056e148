"""Constant-potential electrodes and charge equilibration (QEq): charges that minimise the energy.

Start with `minimiser`. It predicts the charges from their `history`, and `correction` improves them
by conjugate gradients, with a sparse `preconditioner`.
"""
