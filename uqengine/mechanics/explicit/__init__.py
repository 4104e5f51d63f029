"""Crushing between platens, by explicit dynamics at finite strain with self-contact."""
