"""Checking a study, and laying out its groups of results before anything is written."""
