"""Terms over listed atoms: bonds, angles, torsions and 1–4 pairs.

`listed` has what they share. Each other file has a term's record and its kernel.
"""
