"""Voxel grids: their lengths, boundaries, connected components, and resampling."""
