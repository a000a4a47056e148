"""How a script that was killed goes on. Start with `journal`; `restart_file` has the format."""
