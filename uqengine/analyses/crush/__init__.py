"""The virtual compression test."""
