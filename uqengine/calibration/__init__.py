"""Choosing a model's parameters, to fit scans or to meet a design: the objectives, and their one optimiser."""
