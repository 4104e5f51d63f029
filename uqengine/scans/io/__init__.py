"""Opening and writing image files."""
