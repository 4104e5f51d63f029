"""The FFT solver on a GPU."""
