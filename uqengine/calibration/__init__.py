"""Fitting a model to scans."""
