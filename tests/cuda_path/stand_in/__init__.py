"""A strict stand-in for CuPy that runs the product's CUDA text on the host."""
