"""A model with nothing to fit: new samples from the pieces of the scans."""
