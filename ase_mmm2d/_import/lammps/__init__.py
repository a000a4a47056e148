"""`from_lammps`.

Start with `load_script`. LAMMPS runs in a child `process`, to which `reading` feeds the `script`
one command at a time. The other files each translate one kind of style or fix.
"""
