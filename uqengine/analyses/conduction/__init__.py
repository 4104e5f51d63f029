"""Thermal and electrical conduction."""
