"""The stochastic optimiser that calibration and design share."""
