"""Finding the pairs within a cutoff, whatever is then summed over them."""
