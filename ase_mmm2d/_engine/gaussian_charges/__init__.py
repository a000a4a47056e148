"""Gaussian clouds, ρ ∝ exp(−r²/w²), as a short-range correction to point charges.

`interaction` has the formula for one pair, and `overlaps` finds the pairs that need it.
"""
