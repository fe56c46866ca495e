"""Compiles numeric loops with numba, for the simulator and the solvers alike."""
