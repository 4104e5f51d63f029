"""A study's description, and how it is carried out."""
