"""Checks of a scan's quality, and the uncertainty of its solid fraction."""
