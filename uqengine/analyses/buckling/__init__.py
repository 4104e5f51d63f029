"""Linear buckling."""
