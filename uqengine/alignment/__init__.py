"""Finding a lattice in a raw scan, and cutting out its whole cells."""
