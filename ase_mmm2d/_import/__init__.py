"""Simulations of other codes, which read their own input and then judge ours. Private."""
