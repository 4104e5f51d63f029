"""Isotropic materials, and the constitutive laws that the solvers evaluate."""
