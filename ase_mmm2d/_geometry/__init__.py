"""What Coulomb and the terms share: the lattice, nearest images and neighbours. Private."""
