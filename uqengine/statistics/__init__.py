"""Estimators over result datasets."""
