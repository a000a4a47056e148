"""Pair terms, and the machinery that they share."""
