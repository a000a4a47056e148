"""Constant-potential electrodes and charge equilibration (QEq): charges that minimise the energy.

Start with `minimiser`. It predicts the charges from their `history`, and `trials` evaluates them.
`correction` improves them by conjugate gradients, with a sparse `preconditioner` and within their
`groups`. A small correction gets a rough `change_field`.
"""
