"""Materials, loads, and the FFT solvers that give a voxel image's response."""
