"""Checking a part against the yield surface of its material."""
