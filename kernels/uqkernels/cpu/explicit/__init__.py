"""The kernels of the explicit solver. `uqkernels.explicit` describes their arrays."""
