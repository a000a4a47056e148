"""This folder finds the pairs within a cutoff, whatever is then summed over them.

Read in this order: `cell_list` sorts sites and ghosts into bins, `search` finds the pairs in them,
and `neighbour_list` keeps those over many steps. `blocks` sorts them by kind, and `pair_loop` has
the steps that all loops over pairs share. Sites come to the domains through `staging`, and their
sums go back through `outboxes`.
"""
