"""The kernels of the FFT solver."""
