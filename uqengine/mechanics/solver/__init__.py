"""The small-strain FFT solvers."""
