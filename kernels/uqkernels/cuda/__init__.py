"""CUDA twins of the CPU kernels, compiled by NVRTC and launched through CuPy."""
