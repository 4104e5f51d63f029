"""Fitting a model's parameters to scans."""
