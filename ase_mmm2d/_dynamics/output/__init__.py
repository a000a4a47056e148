"""What a run writes besides its restart file. Start with `run_output`."""
