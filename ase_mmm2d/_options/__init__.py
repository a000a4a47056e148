"""The calculator's options, as one validated and immutable record.

Start with `record`. `electrodes` and `parts` check the two options that are lists of objects, and
`validators` the others.
"""
