"""Reading, segmenting, examining and writing voxel images."""
