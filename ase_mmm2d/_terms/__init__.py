"""The short-range terms, in eV and Å: a file for each, or for close relatives. Private."""
