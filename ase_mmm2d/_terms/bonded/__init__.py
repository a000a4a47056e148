"""Terms over listed atoms, and the machinery that they share."""
