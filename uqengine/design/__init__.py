"""Choosing a model's parameters so that its parts do best, on average or in their worst cases."""
