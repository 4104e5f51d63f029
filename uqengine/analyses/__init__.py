"""What can be computed for an image."""
