"""The multiaxial yield surface of a material, and the cap that buckling puts on it."""
