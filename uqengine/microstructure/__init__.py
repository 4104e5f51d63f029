"""Random models of materials: structures, noise, their level sets, and descriptors."""
