"""The command line. Its flags are the interface; the modules are private.

Start with `main`. `arguments` lists the flags, and `energy` and `profile` are the two commands.
"""
